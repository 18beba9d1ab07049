"""Clips that are cycles. A cycle's period is the number of frames after which its first pose comes again."""

from dataclasses import replace

import numpy as np

from .mannequin.body import SLIM, mannequin_joints
from .pose import STANDARD, forward_kinematics
from .rotations import from_rotation_vector, to_rotation_vector, transposed
from .types import Array, Character, Motion
from .vectors import length, smoothstep

SHORTEST_PERIOD = 4
# In cm on an average adult: a seam this narrow is closed, and so is one up to the second that is small for its clip.
CLOSED, NEARLY_CLOSED = 0.5, 6.0
SEAM_SHARE = 0.25  # of the furthest that the clip ever gets from its first pose
LEAST_TRAVEL = 3.0  # cm in a cycle; less is a seam in a cycle that stays in place
STANDSTILL = 0.2  # of the steps round it; a last step that is so short only repeats a frame
CLOSING_SECONDS = 1.0  # over which a cycle's end is led to its start


def find_period(
    motion: Motion, *, forced: bool = False, widest_seam: float = NEARLY_CLOSED, body: Character | None = None
) -> int:
    """Zero if the clip is no cycle. Its last frame may repeat the first, repeat it twice, or come just before it.

    A humanoid is judged on an average adult, and a creature on its own `body`.
    """
    last = len(motion) - 1
    if last < SHORTEST_PERIOD:
        return 0
    in_place = motion.root * ((0, 0, 1) if travel_in(motion.root, last).any() else 1)
    joints, parents = (body.joints, body.parents) if body and body.plan else (mannequin_joints(SLIM), STANDARD)
    poses = forward_kinematics(joints, replace(motion, root=in_place), parents)[1]

    def apart(first: Array, second: Array) -> float:
        return float(length(first - second).max())

    steps = [apart(poses[frame], poses[frame + 1]) for frame in (-3, -2, 0)]
    is_repeated = last > SHORTEST_PERIOD and steps[1] < STANDSTILL * min(steps[0], steps[2])
    period, seam = last - is_repeated, apart(poses[last - is_repeated], poses[0])
    # If the first frame follows the last, the step between them is like those on either side of it.
    unevenness = apart(poses[0] - poses[-1], (poses[-1] - poses[-2] + poses[1] - poses[0]) / 2)
    if not is_repeated and seam > CLOSED and unevenness < seam / 2:
        period, seam = last + 1, unevenness
    tolerance = np.clip(SEAM_SHARE * apart(poses, poses[0]), CLOSED, widest_seam)
    return period if forced or seam <= tolerance else 0


def cycle_frames(frames: int, period: int) -> Array:
    """For each of a clip's frames, its frame in the one cycle that `one_cycle` gives."""
    return np.minimum(np.arange(frames), period or frames)


def cycle_of(turns: Array, places: Array, period: int) -> tuple[Array, Array]:
    """Of a track that is `closed`: the frames from its first pose to that pose again."""
    if period < len(places):
        return turns[: period + 1], places[: period + 1]
    return np.concatenate([turns, turns[:1]]), np.concatenate([places, places[:1] + travel_in(places, period)])


def one_cycle(motion: Motion, period: int) -> Motion:
    return Motion(*cycle_of(motion.rotations, motion.root, period), motion.fps) if period else motion


def travel_in(places: Array, period: int, travels: bool | None = None) -> Array:
    """Along the floor in one cycle. Whether it `travels` at all may be known."""
    end = places[period] if period < len(places) else places[-1] + (places[-1] - places[-2] + places[1] - places[0]) / 2
    way = (end - places[0]) * (1, 1, 0)
    return way * (length(way) > LEAST_TRAVEL if travels is None else travels)


def closed(turns: Array, places: Array, period: int, fps: float, travels: bool | None = None) -> tuple[Array, Array]:
    """[F, N, 3, 3] turns and [F, 3] places that end as they began, travel aside. The first frame stays as it is."""
    if period == len(places):
        return turns, places
    frames = cycle_frames(len(places), period)
    share = smoothstep(frames.astype(float), max(period - CLOSING_SECONDS * fps, 0), period)
    turn, shift = to_rotation_vector(turns[0] @ transposed(turns[period])), places[0] - places[period]
    return (
        from_rotation_vector(share[:, None, None] * turn) @ turns[frames],
        places[frames] + share[:, None] * (shift + travel_in(places, period, travels)),
    )


def closed_path(path: Array, period: int, fps: float) -> Array:
    """Likewise for the [F, 3, 4] matrices of a thing."""
    turns, places = closed(path[:, None, :, :3], path[..., 3], period, fps)
    return np.concatenate([turns[:, 0], places[..., None]], -1)


def closed_motion(motion: Motion, period: int, travels: bool | None = None) -> Motion:
    if not period:
        return motion
    return Motion(*closed(motion.rotations, motion.root, period, motion.fps, travels), motion.fps, motion.slack)
