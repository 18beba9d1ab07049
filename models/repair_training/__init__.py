"""Trains the two networks that repair rough motion."""
