"""Numerical checks of the steps that global-stability proofs are made of."""
