"""Layer 5: the verdict, input-to-state safety, sweeps and margins."""
