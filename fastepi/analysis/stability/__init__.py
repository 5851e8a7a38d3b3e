"""Where trajectories end up: attractors, their basins, and verdicts on global stability."""
