"""Takes jitter out, with a network that sets the gains of a filter bank."""

from collections.abc import Iterator

import numpy as np

from ..rotations import rotate, unit
from ..skeleton import BODY_JOINTS
from ..types import Array
from . import bands
from .network import FPS, REACH, Weights, run_network
from .quaternions import turned
from .tracks import at_times, smoothed, smoothstep

LEVEL_FRAMES = 96  # over which the noise is taken to stay the same
PIECE_WINDOWS = 16
FINGER_FRAMES = 1.5


def _stride(fps: float) -> int:
    return max(1, round(fps / FPS - 0.01))


def coarser(track: Array, fps: float) -> Array:
    """At about 30 frames a second, as the means of whole numbers of frames."""
    stride = min(_stride(fps), len(track))
    return np.asarray(track[: len(track) // stride * stride].reshape(-1, stride, *track.shape[1:]).mean(1))


def pieces_of(count: int, fps: float) -> Iterator[tuple[slice, slice]]:
    """The frames to denoise at once, and those of them to keep. They join exactly, for their windows coincide."""
    margin = LEVEL_FRAMES * _stride(fps)
    for start in range(0, count, length := PIECE_WINDOWS * margin):
        yield slice(max(start - 2 * margin, 0), start + length + 2 * margin), slice(start, min(start + length, count))


def denoised_at_rate(quaternions: Array, root: Array, sharpness: float, weights: Weights) -> tuple[Array, Array]:
    """Of the 22 body joints, at about 30 frames a second."""

    def work(span: slice) -> Array:
        split = bands.split_bands(quaternions[span], root[span])
        outputs = run_network(weights, bands.band_features(split, np.array(sharpness)))
        gains = outputs.reshape(len(outputs), bands.LIMBS.size, -1, 3)[:, bands.SLOTS] + bands.USUAL_GAINS
        offsets = (gains * bands.terms_of(split)).sum(-2)
        place = split.base_root + bands.RADIAN * rotate(split.heading, offsets[:, -1])
        return np.column_stack([turned(split.base, offsets[:, :-1]).reshape(len(place), -1), place])

    # Windows overlap by half and are cross-faded, since each has a noise level of its own.
    count, total = len(root), np.zeros((len(root), 4 * BODY_JOINTS + 4))
    for start in range(0, max(count - LEVEL_FRAMES // 2, 1), LEVEL_FRAMES // 2):
        span = slice(max(min(start, count - LEVEL_FRAMES), 0), min(start + LEVEL_FRAMES, count))
        frames = np.arange(span.stop - span.start)
        share = smoothstep(np.minimum(frames, frames[::-1]), REACH / 2, LEVEL_FRAMES / 2)[:, None] + 1e-6
        total[span] += share * np.column_stack([work(span), np.ones(len(frames))])
    return unit(total[:, :-4].reshape(count, -1, 4)), total[:, -4:-1] / total[:, -1:]


def denoised(quaternions: Array, root: Array, fps: float, sharpness: float, weights: Weights) -> tuple[Array, Array]:
    """Of all 52 joints, at any rate. Fingers are only blurred."""
    stride = min(_stride(fps), len(root))
    coarse = unit(coarser(quaternions[:, :BODY_JOINTS], fps)), coarser(root, fps)
    times = (np.arange(len(root)) - (stride - 1) / 2) / stride
    body, path = (at_times(each, times) for each in denoised_at_rate(*coarse, sharpness, weights))
    fingers = smoothed(quaternions[:, BODY_JOINTS:], FINGER_FRAMES * fps / FPS)
    return unit(np.concatenate([body, fingers], 1)), path
