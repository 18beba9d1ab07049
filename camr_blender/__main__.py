"""`python -m camr_blender`, the same as `camr`."""

from .cli import console

console()
