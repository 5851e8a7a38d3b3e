"""Fitting a model to data: the likelihood, its maximum, and how far the data determine it."""
