"""Blender's actions, bones, meshes and layers, alike in every version."""
