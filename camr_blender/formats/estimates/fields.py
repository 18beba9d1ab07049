"""The arrays of one dictionary in a file."""

import math
from typing import Any

import numpy as np

from ...common.size_limits import MOST_BYTES
from ...humanoid.types import Array

BARE = ""  # the key of an array that has none
_RATE_KEYS = ("mocapframerate", "framerate", "fps")
_MOST_AXES = 5


def plain_key(key: Any) -> str:
    return str(key).lower().replace("_", "")


def _is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, list) and not value) or getattr(value, "size", 1) == 0


def _shape_of(value: Any) -> tuple[int, ...] | None:
    """Of nested lists of numbers, going by their first members."""
    lengths: list[int] = []
    while isinstance(value, list) and len(lengths) < _MOST_AXES:
        lengths.append(len(value))
        value = next((each for each in value if not _is_empty(each)), None)
    is_numeric = isinstance(value, int | float) or (isinstance(value, np.ndarray) and value.dtype.kind in "fiu")
    return (*lengths, *np.shape(value)) if is_numeric else None


def numbers(value: Any) -> Array | None:
    """Also from nested lists, in which an empty member is a frame that was lost. None for anything else."""
    if (shape := _shape_of(value)) is None or not 0 < math.prod(shape) <= MOST_BYTES // 4:
        return None
    if not isinstance(value, list):
        return np.asarray(value)
    try:
        return np.array([np.full(shape[1:], np.nan) if _is_empty(each) else each for each in value], float)
    except (TypeError, ValueError, OverflowError):
        return None


class Fields:
    """By keys in which case and underscores do not count."""

    def __init__(self, content: dict[Any, Any]) -> None:
        self.values = {plain_key(key): value for key, value in content.items()}

    def has(self, *keys: str) -> bool:
        return all(plain_key(key) in self.values for key in keys)

    def first(self, *keys: str) -> Array | None:
        return next((found for key in keys if (found := numbers(self.values.get(plain_key(key)))) is not None), None)

    @property
    def fps(self) -> float | None:
        rate = self.first(*_RATE_KEYS)
        return float(rate.flat[0]) if rate is not None and 1 <= rate.flat[0] <= 10_000 else None
