"""From a solved motion to keys, props and layers."""
