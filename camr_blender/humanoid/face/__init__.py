"""Faces: what blend shapes mean, and how one face's motion becomes another's."""
