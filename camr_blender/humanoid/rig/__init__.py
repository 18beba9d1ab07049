"""Reads a rig as a body, and poses its bones."""
