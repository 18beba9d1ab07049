"""Scenery, props and partners, as further links in the default method."""
