"""Integration of many trajectories at once."""
