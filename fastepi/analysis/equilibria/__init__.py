"""Finding, refining and classifying equilibria."""
