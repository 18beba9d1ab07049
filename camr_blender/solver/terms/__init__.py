"""The energy: one kind of residual to a module. `energy` lists them."""
