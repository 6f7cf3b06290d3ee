"""Lines as people name them."""
