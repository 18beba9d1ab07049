"""The terms that the solver minimises, one to a module."""
