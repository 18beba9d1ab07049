"""A character's surface."""
