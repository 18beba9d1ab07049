"""One performance as a file has it, before its conventions are settled."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...errors import RetargetError
from ...humanoid.types import Array

Points = dict[str, Array]
_RATE_KEYS = ("mocapframerate", "framerate", "fps")


class NoMotion(RetargetError):
    """The file may be sound, but is none of motion."""


@dataclass(frozen=True)
class Take:
    """Points are named as the standard skeleton's joints, or as in `bodies`. Missing values are NaN."""

    layout: str  # as the report calls it
    body: Points  # [3] each, in cm in standard space: a typical body of this layout in the reference pose
    points: Points = field(default_factory=dict)  # [F, 3] each, in the file's space
    turns: Points = field(default_factory=dict)  # [F, 3, 3] from a T pose with Y up that faces +Z, to the file's space
    travel: Array | None = None  # [F, 3] of the pelvis, if there are no points
    usual_up: str = "y"
    usual_fps: float = 30.0
    fps: float | None = None  # if the file says
    units: str | None = None
    notes: tuple[str, ...] = ()


def numbers(value: Any) -> Array | None:
    """Also from a list of one array for each frame. None for anything else."""
    if isinstance(value, list) and value and all(isinstance(each, np.ndarray) for each in value):
        value = np.array(value) if len({each.shape for each in value}) == 1 else None
    is_numeric = isinstance(value, int | float) or (isinstance(value, np.ndarray) and value.dtype.kind in "fiu")
    return np.asarray(value) if is_numeric and np.size(value) else None


class Fields:
    """A dictionary's arrays, by keys in which case and underscores do not count."""

    def __init__(self, content: dict[Any, Any]) -> None:
        self.values = {str(key).lower().replace("_", ""): value for key, value in content.items()}

    def first(self, *keys: str) -> Array | None:
        return next((found for key in keys if (found := numbers(self.values.get(key))) is not None), None)

    @property
    def fps(self) -> float | None:
        rate = self.first(*_RATE_KEYS)
        return float(rate.flat[0]) if rate is not None and 1 <= rate.flat[0] <= 10_000 else None
