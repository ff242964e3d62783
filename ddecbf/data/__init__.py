"""Layer 5: tables of counts, as they are published and as people save them."""
