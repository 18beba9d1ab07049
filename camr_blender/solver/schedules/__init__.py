"""The order of work, as lists of stages."""
