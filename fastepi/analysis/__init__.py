"""Questions asked of a model: thresholds, equilibria, stability."""
