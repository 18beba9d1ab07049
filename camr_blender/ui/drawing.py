"""Flat shapes in a region's pixels."""

from collections.abc import Sequence

import bpy
import gpu
import numpy as np
from gpu_extras.batch import batch_for_shader

Point = Sequence[float]
Colour = Sequence[float]
OUTLINE = (0.02, 0.02, 0.02, 0.9)
_CIRCLE = np.exp(2j * np.pi * np.arange(24) / 24)


def pixel() -> float:
    return float(bpy.context.preferences.system.ui_scale) or 1.0


def _polygon(corners: Sequence[complex], colour: Colour) -> None:
    shader, fan = gpu.shader.from_builtin("UNIFORM_COLOR"), [(0, at, at + 1) for at in range(1, len(corners) - 1)]
    batch = batch_for_shader(shader, "TRIS", {"pos": [(each.real, each.imag) for each in corners]}, indices=fan)
    gpu.state.blend_set("ALPHA")
    shader.uniform_float("color", colour)
    batch.draw(shader)
    gpu.state.blend_set("NONE")


def dot(centre: Point, radius: float, colour: Colour) -> None:
    for size, fill in ((radius + 1.5, OUTLINE), (radius, colour)):
        _polygon((complex(*centre) + pixel() * size * _CIRCLE).tolist(), fill)


def line(start: Point, end: Point, width: float, colour: Colour) -> None:
    first, last = complex(*start), complex(*end)
    if first != last:
        aside = 0.5j * width * pixel() * (last - first) / abs(last - first)
        _polygon([first - aside, last - aside, last + aside, first + aside], colour)
