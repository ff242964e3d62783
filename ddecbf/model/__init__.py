"""Layer 1: expressions, control-affine systems, their histories and the catalogue."""
