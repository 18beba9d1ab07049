"""Finds the rotations of a body's bones from points on it. All is in standard space."""

from collections.abc import Callable

import numpy as np

from ...humanoid.repair.tracks import smoothed, smoothstep
from ...humanoid.rotations import between, frame_of, from_rotation_vector, partway, rotate, transposed, unit
from ...humanoid.skeleton import SIDE_SIGN, SIDES
from ...humanoid.types import Array
from .conventions import middle
from .takes import Points

BENT = np.sin(np.radians((6, 22)))  # over which a joint's bend begins to show how the bone above it is rolled
ROLL_SECONDS, USUAL_ROLL = 0.2, 0.03  # how far a straight limb looks for a bent one, and the say of no roll at all
LEVEL_FOOT = (22.0, 6.0)  # cm of an ankle over the lower one
UP, FORWARD = np.array([0.0, 0.0, 1.0]), np.array([0.0, -1.0, 0.0])
Line = Callable[[Points], Array]


def _line(start: str, end: str) -> Line:
    """A name without a side may stand for the middle of a pair."""
    return lambda points: np.subtract(*(points[n] if n in points else middle(points, n) for n in (end, start)))


def _matching(points: Points, body: Points, *choices: tuple[Line, Line]) -> Array | None:
    """The turn that lays the body's first line along the points', and its second as near as it can."""
    for lines in choices:
        try:
            seen, typical = (frame_of(*(line(each) for line in lines)) for each in (points, body))
        except KeyError:
            continue
        return np.asarray(seen @ typical.T)
    return None


def _aimed(turns: Array, points: Points, body: Points, start: str, end: str) -> Array:
    if start not in points or end not in points:
        return turns
    return np.asarray(between(turns @ (body[end] - body[start]), points[end] - points[start]) @ turns)


def _trunk(points: Points, body: Points) -> Points:
    across, shoulders = _line("thigh.r", "thigh.l"), _line("upper_arm.r", "upper_arm.l")
    hips = _matching(points, body, *((across, _line("thigh", top)) for top in ("spine", "back", "upper_arm")))
    spans = ("spine2", "neck"), ("back", "nape"), ("thigh", "upper_arm")
    widths = _line("shoulder.r", "shoulder.l"), shoulders
    chest = _matching(points, body, *((_line(*span), width) for span in spans for width in widths))
    assert hips is not None and chest is not None
    turns = {"hips": hips, "spine2": chest}
    for name, share, above in (("spine", 0.3, "spine1"), ("spine1", 0.7, "spine2")):
        turns[name] = _aimed(partway(hips, chest, share), points, body, name, above)
    ears, eyes, neck = _line("ear.r", "ear.l"), _line("eye.r", "eye.l"), "nape" if "nape" in points else "upper_arm"
    faces = (ears, _line("ear", "nose")), (eyes, _line("head", "eye")), (_line(neck, "crown"), _line(neck, "nose"))
    head = _matching(points, body, *faces, (eyes, _line(neck, "eye")), (_line(neck, "nose"), shoulders))
    turns["neck"] = _aimed(chest if head is None else partway(chest, head, 0.5), points, body, "neck", "head")
    return turns | {"head": turns["neck"] if head is None else head}


def _limb(joints: list[Array], parent: Array, rest: Array, bend: Array, usual: Array, fps: float) -> list[Array]:
    """The upper and the lower bone, which lie along `rest` and fold towards `bend`.

    The roll is measured from the limb's `usual` direction, since the shortest turn is unsteady opposite to its start.
    """
    upper, lower = unit(joints[1] - joints[0]), unit(joints[2] - joints[1])
    swung = between(parent @ unit(usual), upper) @ parent @ between(rest, usual)
    folding = rotate(transposed(swung), lower) @ np.column_stack([bend, np.cross(rest, bend)])
    shown = np.where((upper * lower).sum(1) < 0, 1, smoothstep(np.linalg.norm(folding, axis=1), *BENT))
    # A joint that seems to fold the wrong way by a little is overstretched, and the bone is not turned over.
    shown *= np.maximum(smoothstep(unit(folding)[:, 0], -0.7, -0.2), smoothstep((upper * lower).sum(1), 0.85, 0.6))
    seen = shown[:, None] * unit(folding)
    roll = seen + (1 - shown[:, None]) * unit(smoothed(seen, ROLL_SECONDS * fps) + (USUAL_ROLL, 0))
    first = swung @ from_rotation_vector(np.outer(np.arctan2(roll[:, 1], roll[:, 0]), rest))
    return [first, between(upper, lower) @ first]


def _level_foot(shin: Array, height: Array) -> Array:
    """With no point on it, a foot lies flat near the ground and follows its shin in the air."""
    share = smoothstep(height, *LEVEL_FOOT) * smoothstep(shin[:, 2, 2], 0.3, 0.7)
    return partway(shin, between(shin[..., 2], UP) @ shin, share[:, None])


def _side(points: Points, body: Points, trunk: Points, side: str, fps: float) -> Points:
    def line(start: str, end: str) -> Line:
        return _line(f"{start}.{side}", f"{end}.{side}")

    out = np.array([SIDE_SIGN[side], 0, 0])
    collar = _aimed(trunk["spine2"], points, body, f"shoulder.{side}", f"upper_arm.{side}")
    arm = [points[f"{name}.{side}"] for name in ("upper_arm", "forearm", "hand")]
    leg = [points[f"{name}.{side}"] for name in ("thigh", "shin", "foot")]
    upper_arm, forearm = _limb(arm, trunk["spine2"], out, FORWARD, out + 0.4 * FORWARD - 0.4 * UP, fps)
    thigh, shin = _limb(leg, trunk["hips"], -UP, -FORWARD, 0.6 * FORWARD - UP, fps)

    def to_knuckles(each: Points) -> Array:
        return line("hand", "index1")(each) + line("hand", "pinky1")(each)

    palms = (to_knuckles, line("pinky1", "index1")), (line("hand", "finger_tip"), line("hand", "thumb_tip"))
    hand = _matching(points, body, *palms)
    foot = _level_foot(shin, leg[2][:, 2] - np.minimum(points["foot.l"], points["foot.r"])[:, 2])
    for start, end in (("heel", "toe_tip"), ("foot", "toe"), ("foot", "toe_tip")):
        if {f"{start}.{side}", f"{end}.{side}"} <= points.keys():
            # The ankle's hinge is the knee's, but a foot on the ground does not tip over with a leaning shin.
            along = line(start, end)
            foot = frame_of(along(points), foot[..., 0]) @ frame_of(along(body), np.eye(3)[0]).T
            break
    turns = {"shoulder": collar, "upper_arm": upper_arm, "forearm": forearm, "hand": forearm if hand is None else hand}
    turns |= {"thigh": thigh, "shin": shin, "foot": foot, "toe": foot}
    return {f"{name}.{side}": turn for name, turn in turns.items()}


def fit_turns(points: Points, body: Points, fps: float) -> Points:
    """[F, 3, 3] for each of the 22 body joints. Arms and legs point exactly as the points do."""
    turns = _trunk(points, body)
    for side in SIDES:
        turns |= _side(points, body, turns, side, fps)
    return turns
