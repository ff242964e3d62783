"""Layer 6: figures, text and HTML."""
