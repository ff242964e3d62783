"""Layer 3: the whole closed loop as one value, its file form, and the bundled scenarios."""
