"""Puts the solver's packages into a folder of the add-on's own. Blender's packages are never touched."""
