"""File formats as plain data, without Blender."""
