"""Contacts, penetration, slide and jerk, for the report."""
