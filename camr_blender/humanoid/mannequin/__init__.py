"""Generated bodies, and a performance for them."""
