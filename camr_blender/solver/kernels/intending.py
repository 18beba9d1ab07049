"""The evidence that a touch was meant, in each of [F, S] slots. `contacts.intent` says what the arguments are."""

import numpy as np

from ...humanoid.types import Array
from . import vectors as v
from .compiling import helper, kernel
from .searching import FAR
from .touching import FLOOR, OWN_BODY

MERELY_RESTING = 0.25  # the intent of a part that lies still on another, with nothing to show that it was put there
BRUSHING = 0.15  # that of a hand that only passes by, as any body's would
BY_BULK = 0.4  # the share of that which is left if only the source's bulk brings the parts together
# Each pair is the range over which the evidence grows from none to all.
SETTLING, MEETING = (60.0, 25.0), (140.0, 60.0)  # cm/s between the two parts; two hands meet faster
LASTING = (0.05, 0.2)  # seconds
ON_ORDINARY_BODY = (19.0, 11.0)  # cm between the same parts of an average adult in the same pose
BENT_ELBOW, RAISED_ARM = (0.6, 0.25), (0.85, 0.7)  # cosines: from a straight elbow, and of the arm from hanging
SIDEWAYS = (0.55, 0.25)  # the cosine by which the touched skin faces the side where the part usually is
UPRIGHT = (0.6, 0.8)  # the cosine of the hips
WITH_PALM, WITH_FINGERTIPS = (0.4, 0.7), (0.6, 0.9)  # the palm's cosine; half lengths from the middle of the hand
JOINT, SIDE, SHOULDER, IS_HAND = range(4)  # the columns of a part's row; only a forearm and a hand name a shoulder


@helper
def _carried(rotations: Array, positions: Array, frame: int, joint: int, point: v.Vector) -> v.Vector:
    return v.plus(v.item(positions, frame, joint), v.rotated(v.matrix(rotations, frame, joint), point), 1.0)


@helper
def _step(rotations: Array, positions: Array, frame: int, own: int, other: int, point: v.Vector) -> v.Vector:
    """How a point on one joint moves against another, from this frame to the next; or else from the last to this."""
    first, step = max(min(frame, len(positions) - 2), 0), (0.0, 0.0, 0.0)
    for sign, at in ((-1.0, first), (1.0, min(first + 1, len(positions) - 1))):
        offset = v.minus(_carried(rotations, positions, at, own, point), v.item(positions, at, other))
        step = v.plus(step, v.rotated(v.transposed(v.matrix(rotations, at, other)), offset), sign)
    return step


@helper
def _out_of_usual_place(rotations: Array, positions: Array, frame: int, part: Array, normal: v.Vector) -> float:
    """An arm usually hangs beside the body, and a leg stands beside the other."""
    left, _, up = v.transposed(v.matrix(rotations, frame, np.int64(0)))
    beside, top = v.smoothstep(part[SIDE] * v.dot(normal, left), *SIDEWAYS), part[SHOULDER]
    if not top:
        return beside
    shoulder, elbow, wrist = (
        v.item(positions, frame, top),
        v.item(positions, frame, top + 1),
        v.item(positions, frame, top + 2),
    )
    bent = v.smoothstep(v.dot(v.unit(v.minus(elbow, shoulder)), v.unit(v.minus(wrist, elbow))), *BENT_ELBOW)
    return max(beside, bent, v.smoothstep(v.dot(v.unit(v.minus(shoulder, wrist)), up), *RAISED_ARM))


@helper
def _handled(part: Array, point: Array) -> float:
    """A palm or a fingertip is put on things. Bulk that is in the way meets a hand on any side."""
    outwards = np.float64(part[SIDE] * point[0])
    palm = v.smoothstep(-np.float64(point[5]), *WITH_PALM) * v.smoothstep(outwards, -0.7, -0.3)
    return max(palm, v.smoothstep(outwards, *WITH_FINGERTIPS)) * part[IS_HAND]


@helper
def _ordinary_gap(axes: Array, radii: Array, own: int, other: int) -> float:
    """Between two capsules with [parts, 5, 3] points along their axes; or from the lowest, if the other is negative."""
    gap, lowest = FAR, FAR
    for one in range(axes.shape[1]):
        if other >= 0:
            for two in range(axes.shape[1]):
                gap = min(gap, v.length(v.minus(v.item(axes, own, one), v.item(axes, other, two))) - radii[other])
        else:
            gap = min(gap, axes[own, one, 2])
            for part in range(len(axes)):
                lowest = min(lowest, axes[part, one, 2] - radii[part])
    return gap - radii[own] - (lowest if other < 0 else 0.0)


@kernel
def intents(
    touches: tuple[Array, ...],
    spells: Array,
    rotations: Array,
    positions: Array,
    bulk: Array,
    joints: Array,
    table: Array,
    ordinary: Array,
    radii: Array,
    fps: float,
) -> Array:
    """Each of the `spells` is judged on the frames where it is firmest. `ordinary` is [F, parts, 5, 3]."""
    closeness, parts, obstacles, labels, normals, points = touches
    intent, frames = np.ones(parts.shape, np.float32), len(parts)
    per_second = min(fps, frames / LASTING[1])  # a clip that is too short to tell gets the benefit of the doubt
    for slot in range(parts.shape[1]):
        own, first = parts[0, slot], 0
        part = table[own]
        for stop in range(frames + 1):
            if stop < frames and spells[stop, slot]:
                continue
            firmest = stroking = plausible = grounded = meeting = settled_frames = placed_frames = 0.0
            for frame in range(first, stop):
                firmest = max(firmest, closeness[frame, slot])
            for frame in range(first, stop):
                if closeness[frame, slot] < 0.9 * firmest:
                    continue
                on_own, point = obstacles[frame, slot] == OWN_BODY, points[frame, slot]
                other = table[labels[frame, slot] * on_own, JOINT]
                size = v.item(bulk, own, np.int64(1))
                within = size[0] * point[0], size[1] * point[1], size[2] * point[2]
                from_joint = v.minus(v.plus(v.item(bulk, own, np.int64(0)), within, 1.0), v.row(joints, part[JOINT]))
                # A hand that stops or rebounds has no speed.
                arriving = _step(rotations, positions, frame - 1, part[JOINT], other, from_joint)
                leaving = _step(rotations, positions, frame, part[JOINT], other, from_joint)
                speed = fps * min(v.length(arriving), v.length(leaving), v.length(v.plus(arriving, leaving, 1.0)) / 2)
                normal = v.rotated(v.matrix(rotations, frame, other), v.unit(v.item(normals, frame, slot)))
                moved, settled = (
                    _out_of_usual_place(rotations, positions, frame, part, normal),
                    v.smoothstep(speed, *SETTLING),
                )
                gap = _ordinary_gap(ordinary[frame], radii, own, labels[frame, slot] if on_own else -1)
                by_shape = v.smoothstep(gap, *ON_ORDINARY_BODY)
                likely = max(by_shape, _handled(part, point))
                # Only long arms reach the floor by chance, and only from a trunk that is upright.
                dangles = (
                    v.smoothstep(np.float64(rotations[frame, 0, 2, 2]), *UPRIGHT)
                    * (part[SHOULDER] > 0)
                    * (1 - by_shape)
                )
                plausible, grounded = max(plausible, likely), max(grounded, 1 - dangles)
                stroking = max(stroking, v.smoothstep(moved * by_shape, 0.4, 0.9))
                meeting = max(meeting, v.smoothstep(speed, *MEETING))
                settled_frames += v.smoothstep(settled, 0.4, 0.9)
                placed_frames += v.smoothstep(settled * moved * likely, 0.4, 0.9)
            resting = v.smoothstep(settled_frames / per_second, *LASTING) * (BY_BULK + (1 - BY_BULK) * plausible)
            placed = v.smoothstep(placed_frames / per_second, *LASTING)
            on_body = MERELY_RESTING * max(resting, stroking) + (1 - MERELY_RESTING) * placed
            on_body = max(on_body, BRUSHING * part[IS_HAND] * plausible)
            for frame in range(first, min(stop + 1, frames)):
                inside = frame < stop
                if obstacles[frame, slot] == FLOOR:
                    intent[frame, slot] = MERELY_RESTING + (1 - MERELY_RESTING) * grounded * inside
                elif obstacles[frame, slot] == OWN_BODY:
                    intent[frame, slot] = inside * (
                        meeting if part[IS_HAND] and table[labels[frame, slot], IS_HAND] else on_body
                    )
            first = stop + 1
    return intent
