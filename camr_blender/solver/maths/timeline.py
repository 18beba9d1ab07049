"""Clips of any length and frame rate, as windows at about 30 frames a second."""

import threading
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from ...humanoid.rotations import nearest_rotation
from ...humanoid.types import Array, Motion
from .cores import side_by_side
from .tensors import Bundle, combine, gaussian_filter, smoothstep

Progress = Callable[[float], None]

FPS = 30.0  # the rate that the solver's weights are given for
WINDOW, OVERLAP = 480, 24
LOOP_MARGIN = 12  # frames of the cycles before and after
SEAM_FRAMES = 6  # on each side of the seam
KNOT_FRAMES = 3


def part_of(progress: Progress, start: float, length: float) -> Progress:
    return lambda share: progress(start + length * share)


def spliced(whole: Bundle, pieces: list[Bundle], starts: list[int]) -> Bundle:
    """With pieces in the place of its frames from their `starts` on. They may overhang, and may have more slots."""

    def splice(values: Tensor, *others: Tensor) -> Tensor:
        result = values.new_zeros(len(values), max(each.shape[1] for each in (values, *others)), *values.shape[2:])
        for start, piece in zip((0, *starts), (values, *others), strict=True):
            piece = piece[max(-start, 0) : len(values) - start]
            result[max(start, 0) :][: len(piece), : piece.shape[1]] = piece
        return result

    return combine(splice, whole, *pieces)


def resample(values: Array, count: int) -> Array:
    """`count` frames over the same span, with the same first and last."""
    if count == len(values):
        return values
    from scipy.interpolate import CubicSpline  # slow to import, and most clips are at the working rate

    return CubicSpline(np.linspace(0, 1, len(values)), values)(np.linspace(0, 1, count))


def at_working_rate(motion: Motion) -> Motion:
    """Finer steps would only cost time."""
    count = max(2, round((len(motion) - 1) * FPS / motion.fps) + 1)
    if motion.fps < 1.3 * FPS or count >= len(motion):
        return motion
    fps = motion.fps * (count - 1) / (len(motion) - 1)
    return Motion(nearest_rotation(resample(motion.rotations, count)), resample(motion.root, count), fps)


def knot_frames(frames: int) -> Tensor:
    """About every third frame, with the first and the last."""
    return torch.linspace(0, frames - 1, -(-(frames - 1) // KNOT_FRAMES) + 1).round().long()


def through_knots(values: Tensor, frames: int) -> Tensor:
    """A smooth curve over all frames from its values at the knots."""
    lines = torch.nn.functional.interpolate(values.flatten(1).T[None], frames, mode="linear", align_corners=True)
    return gaussian_filter(lines[0].T, KNOT_FRAMES / 3).unflatten(1, values.shape[1:])


def runs_of(frames: Array, pause: float = 1) -> list[Array]:
    """Rising frames, split wherever two are more than `pause` apart."""
    return np.split(frames, np.flatnonzero(np.diff(frames) > pause) + 1) if len(frames) else []


def _cycled(turns: Array, places: Array) -> tuple[Array, Array]:
    cycle, frame = np.divmod(np.arange(-LOOP_MARGIN, len(places) + LOOP_MARGIN), len(places) - 1)
    return turns[frame], places[frame] + np.outer(cycle, places[-1] - places[0])


def extend_loop(motion: Motion) -> Motion:
    """With some frames of the cycles before and after, so that both ends are solved in their true context."""
    return Motion(*_cycled(motion.rotations, motion.root), motion.fps)


def extend_path(path: Array) -> Array:
    """Likewise for the [F, 3, 4] matrices of a thing."""
    turns, places = _cycled(path[..., :3], path[..., 3])
    return np.concatenate([turns, places[..., None]], -1)


def close_loop(correction: Tensor, margin: int) -> Tensor:
    """A cycle's own frames. Round its seam, it has been solved twice, and fades from one answer to the other."""
    period = len(correction) - 2 * margin - 1
    reach, closed = min(SEAM_FRAMES, period // 2), correction[margin : margin + period].clone()
    around = torch.arange(-reach, reach)
    share = smoothstep(around, -reach, reach)[:, None, None]
    closed[around % period] = correction[margin + period + around].lerp(correction[margin + around], share)
    return torch.cat([closed, closed[:1]])


def window_starts(frames: int) -> list[int]:
    """With one more for the end. They depend on the frames alone, so that the result does not depend on the machine."""
    count = max(1, -(-(frames - OVERLAP) // (WINDOW - OVERLAP)))
    count += count % 2 if count > 1 else 0  # keeps two cores equally busy
    return [round(each) for each in np.linspace(0, frames - OVERLAP, count + 1).tolist()]


def in_windows(frames: int, solve: Callable[[slice, Progress], Tensor], progress: Progress) -> Tensor:
    """Solve overlapping windows side by side, and cross-fade their corrections. Each reports its own progress."""
    starts, lock = window_starts(frames), threading.Lock()
    shares = [0.0] * (count := len(starts) - 1)

    def solve_one(index: int) -> Tensor:
        def tick(share: float) -> None:
            with lock:
                shares[index] = share
                progress(sum(shares) / count)

        piece = solve(slice(starts[index], starts[index + 1] + OVERLAP), tick)
        tick(1.0)
        return piece

    first, *others = side_by_side(solve_one, range(count))
    pieces, fade = [first], smoothstep(torch.arange(OVERLAP), 3, OVERLAP - 4)[:, None, None]
    for later in others:
        earlier = pieces.pop()
        pieces += [earlier[:-OVERLAP], torch.lerp(earlier[-OVERLAP:], later[:OVERLAP], fade), later[OVERLAP:]]
    return torch.cat(pieces)
