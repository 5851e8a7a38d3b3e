"""The shapes that regions are made of, and uniform points in them."""
