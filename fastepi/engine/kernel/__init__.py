"""The kernel: one loop that steps a trajectory in each SIMD lane, staged from its parts."""
