"""Layer 1: expressions, systems, their histories and the catalogue."""
