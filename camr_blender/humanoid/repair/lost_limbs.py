"""Finds the frames on which an estimator lost a joint: it jumps away, and soon jumps back."""

import numpy as np

from ..types import Array
from .quaternions import lengths
from .tracks import in_windows, neighbours, runs

LEAST_JUMP = np.radians(16)
OVER_NOISE = 5.0  # times the joint's usual unevenness
BRIEF, LONGEST = 0.1, 0.5  # seconds
TREND_FRAMES, CALM_FRAMES = 3, 4  # without jitter, a loss has to stand out from so many frames on either side
# What a jump may leave to its neighbouring steps, and to the jump back: as a rule, and in a jittery clip.
# A real blow gathers speed over a few frames.
ABRUPT, UNRETURNED = (0.2, 0.45), (0.3, 0.6)


def _beyond_trend(steps: Array, reach: int) -> Array:
    def work(span: slice) -> Array:
        trend = np.median(neighbours(np.pad(steps[span], ((reach, reach), (0, 0)), "symmetric"), reach), -1)
        return np.asarray(steps[span] - trend[reach:-reach])

    return in_windows(len(steps), reach, work)


def lost_frames(steps: Array, fps: float, *, jittery: bool) -> Array:
    """[F] bool, from a joint's [F − 1, 3] steps in radians. In a clean clip, only brief and abrupt losses count."""
    lost = np.zeros(len(steps) + 1, bool)
    if len(steps) < 4 or lengths(steps).max() < LEAST_JUMP / 2:
        return lost
    brief, noise = max(round(BRIEF * fps), 2), np.median(lengths(np.diff(steps, axis=0))) / 1.7
    longest = round(LONGEST * fps) if jittery else brief
    for width in (1, 2):  # a jump takes two steps after a change of the frame rate
        extra = _beyond_trend(steps, TREND_FRAMES + width - 1)
        jumps = extra if width == 1 else extra[1:] + extra[:-1]
        sizes, unrest = lengths(jumps), lengths(extra)
        found = np.flatnonzero(sizes > max(width * LEAST_JUMP, OVER_NOISE * noise)).tolist()
        pairs = [(a, b) for at, a in enumerate(found) for b in found[at + 1 : at + 5] if width <= b - a <= longest]
        for away, back in sorted(pairs, key=lambda pair: pair[1] - pair[0]):
            size, stop, is_plain = min(sizes[away], sizes[back]), back + width, width == 1 and back - away <= brief
            around = (1 if is_plain else 2) if jittery else CALM_FRAMES
            beside = np.r_[unrest[max(away - around, 0) : away], unrest[away + width : back], unrest[stop:][:around]]
            lenient = jittery and is_plain
            returns = lengths(jumps[away] + jumps[back]) < UNRETURNED[jittery] * size
            is_abrupt = beside.max(initial=0) < ABRUPT[lenient] * size + noise * jittery
            if returns and is_abrupt and not lost[away : stop + 1].any():
                lost[away + 1 : stop] = True
    return lost


def bridged(track: Array, lost: Array) -> Array:
    """[F, N] with a cubic across each run of lost frames."""
    track = track.copy()
    for run in runs(lost):
        before, after = run[0] - 1, run[-1] + 1
        line, share = track[after] - track[before], ((np.array(run) - before) / (after - before))[:, None]
        slopes = [
            (track[end] - track[end - 1]) * (after - before)
            if 0 < end < len(track) and not lost[end - 1 : end + 1].any()
            else line
            for end in (before, after + 1)
        ]
        # Half of each slope is trusted, for it is as noisy as the frames are.
        bulge = ((1 - share) * (slopes[0] - line) - share * (slopes[1] - line)) / 2
        track[run] = track[before] + share * line + share * (1 - share) * bulge
    return track
