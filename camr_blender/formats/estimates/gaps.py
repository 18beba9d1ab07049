"""Frames on which an estimator saw nothing."""

import numpy as np

from ...common.size_limits import MOST_FRAMES, check_size
from ...humanoid.repair.mends import frames_text
from ...humanoid.repair.tracks import runs
from ...humanoid.types import Array

FRAME_KEYS = ("frame_ids", "frame_idx", "frame")


def on_frames(values: Array, numbers: Array | None) -> Array:
    """With NaN on the frames that rising frame `numbers` skip."""
    if numbers is None or numbers.shape != (len(values),) or not (np.diff(numbers.astype(float)) >= 1).all():
        return values
    check_size("The take", int(min(numbers[-1] - numbers[0] + 1, 1e15)), MOST_FRAMES, "frames", "Split it.")
    rows = (numbers - numbers[0]).astype(int)
    spread = np.full((rows[-1] + 1, *values.shape[1:]), np.nan)
    spread[rows] = values
    return spread


def bridged(track: Array, name: str) -> Array:
    """[F, N] with straight lines across its gaps."""
    seen, frames = np.isfinite(track).all(1), np.arange(len(track))
    if not seen.any():
        raise ValueError(f"its {name} is missing on every frame")
    return np.column_stack([np.interp(frames, frames[seen], column[seen]) for column in track.T])


def gap_notes(missing: Array) -> list[str]:
    spans = [[run[0] + 1, run[-1] + 1] for run in runs(missing)]
    return [f"Values were missing on the file's {frames_text(spans)}, and were bridged."] if spans else []
