"""Gauss-Newton steps over all frames at once."""
