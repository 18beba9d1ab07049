"""Runs the solver in another process."""
