"""Branches of equilibria in one parameter, and the points where their stability changes."""
