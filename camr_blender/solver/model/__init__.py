"""Skeletons as values."""
