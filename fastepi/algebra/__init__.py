"""Expression graphs: building, differentiating and evaluating them."""
