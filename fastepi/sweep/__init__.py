"""Parameter sweeps: designs, stores and sensitivity."""
