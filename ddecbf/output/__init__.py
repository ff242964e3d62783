"""Layer 4: output folders, in which ddecbf replaces its own files and no others."""
