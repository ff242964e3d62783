"""Layer 4: assembly, the compile cache, stepping and dense output. Only this layer imports jitcdde."""
