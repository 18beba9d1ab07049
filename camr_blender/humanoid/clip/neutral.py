"""The T pose of a skeleton, from its motion alone: for a rig whose rest pose is just some frame, or no pose at all.

Each joint gets a *neutral*: the rotation from its bone's own axes to standard axes when the body is in the T pose.
"""

import numpy as np

from ..rig.reference import DOWN, FOOT_DIRECTION, FORWARD
from ..rotations import (
    between,
    frame_of,
    from_rotation_vector,
    nearest_rotation,
    rotate,
    to_rotation_vector,
    transposed,
    unit,
)
from ..skeleton import BODY_JOINTS, JOINT, JOINTS, PARENTS, SIDE_SIGN, SIDES, SPINE, both, leg_length, lineage
from ..types import Array
from .sampled_poses import speeds

LEFT = np.array([1.0, 0.0, 0.0])
# How far from upright a bone may be in the neutral pose: if the clip shows the body standing straight, and if not.
SEEN_CURVE, GUESSED_CURVE, HEAD_PITCH = np.radians([14, 5, 8])
SOLE_PITCHES = np.radians([3, 52])  # of the line from ankle to toe, when a foot stands flat
USUAL_HINGE = 0.05  # weight of the usual bending direction, against the squared sine of the bend that is seen
TRUNK = [JOINT[name] for name in ("hips", *SPINE, "neck", "head")]


class _Clip:
    """The joints through a clip, and means of what each bone sees in its own axes."""

    def __init__(self, poses: Array, heads: Array, present: Array) -> None:
        linear = poses[..., :3, :3]
        self.turns = nearest_rotation(linear * np.sign(np.linalg.det(linear))[..., None, None])
        self.heads, self.present = heads, present
        self.even = np.full(len(heads), 1 / len(heads))

    def span(self, start: int, end: int) -> Array:
        return self.heads[:, end] - self.heads[:, start]

    def across(self, pair: str) -> Array:
        return unit(self.span(*both(pair)[::-1]))

    def seen(self, joint: int, vectors: Array, weights: Array | None = None) -> Array:
        return (self.even if weights is None else weights) @ rotate(transposed(self.turns[:, joint]), vectors)

    def within(self, joint: int, frames: Array, weights: Array | None = None) -> Array:
        """The joint's mean orientation in [F, 3, 3] axes."""
        relative = transposed(frames) @ self.turns[:, joint]
        return nearest_rotation(np.tensordot(self.even if weights is None else weights, relative, 1))

    def parent(self, joint: int) -> int:
        return next(above for above in lineage(joint)[1:] if self.present[above])

    def following(self, joint: int, neutrals: Array) -> Array:
        """The neutral that makes the joint's usual angle to its parent the T pose's."""
        parent = self.parent(joint)
        return neutrals[parent] @ self.within(joint, self.turns[:, parent])


def neutral_pose(poses: Array, heads: Array, present: Array, seconds: Array, up: Array) -> Array:
    """[52, 4, 4] bone matrices in standard axes and the scene's units, with the hips joint at zero."""
    clip = _Clip(poses, heads, present)
    neutrals = np.tile(np.eye(3), (len(JOINTS), 1, 1))
    # Most rigs give the trunk an axis that points exactly sideways; their other bones' axes then mean something too.
    lateral = clip.seen(0, clip.across("thigh"))
    aligned = np.abs(unit(lateral)).max() > np.cos(np.radians(2))
    body = _trunk(clip, neutrals, up, aligned)
    for side in SIDES:
        _arm(clip, neutrals, side, body, aligned)
        _leg(clip, neutrals, side, body, seconds, up)
    # Rigs that began as BVH or VRM give all their bones the same axes in the T pose, which settles it exactly.
    squared = np.array([_squared(neutrals[joint]) for joint in (0, *both("upper_arm"), *both("thigh"))])
    if aligned and np.ptp(squared, axis=0).max() < 0.1:
        neutrals[TRUNK + both("shoulder") + both("hand")] = squared[0]
    for joint in range(BODY_JOINTS, len(JOINTS)):
        if present[joint]:
            neutrals[joint] = _finger(clip, neutrals, joint)

    pose, own_heads = np.tile(np.eye(4), (len(JOINTS), 1, 1)), poses[..., :3, 3]
    pose[:, :3, :3] = neutrals @ transposed(clip.turns[0]) @ poses[0, :, :3, :3]
    for joint in np.flatnonzero(present)[1:].tolist():
        parent = clip.parent(joint)
        offset = clip.seen(parent, own_heads[:, joint] - own_heads[:, parent])
        pose[joint, :3, 3] = pose[parent, :3, 3] + neutrals[parent] @ offset
    pose[:, :3, 3] -= pose[both("thigh"), :3, 3].mean(0)
    return pose


def _axis_near(vector: Array, degrees: float) -> Array:
    axis = np.abs(vector).argmax()
    return np.eye(3)[axis] * np.sign(vector[axis]) if abs(unit(vector)[axis]) > np.cos(np.radians(degrees)) else vector


def _squared(neutral: Array) -> Array:
    """The nearest rotation that takes axes to axes."""
    return frame_of(_axis_near(neutral[0], 90), _axis_near(neutral[2], 90))[:, [0, 2, 1]].T * [[1], [-1], [1]]


def _pitched_within(neutral: Array, along: Array, most: float) -> Array:
    _, back, up = neutral @ along
    lean = np.arctan2(back, up)
    return from_rotation_vector(LEFT * (lean - np.clip(lean, -most, most))) @ neutral


def _trunk(clip: _Clip, neutrals: Array, up: Array, aligned: bool) -> Array:
    """Returns the [F, 3, 3] axes of the trunk as a whole."""
    spine = clip.heads[:, both("upper_arm")].mean(1) - clip.heads[:, 0]
    hips, shoulders = clip.across("thigh"), clip.across("upper_arm")
    body = frame_of(spine, hips + shoulders)[..., [1, 2, 0]]
    # A trunk is nearest to neutral when it is long, untwisted, upright and over straight legs.
    reach = np.linalg.norm(clip.span(0, JOINT["head"]), axis=1)
    legs = unit(clip.heads[:, both("thigh")] - clip.heads[:, both("foot")]).mean(1)
    ease = 8 * reach / reach.max() + 2 * (hips * shoulders).sum(1) + unit(spine) @ up + (legs * unit(spine)).sum(1)
    calm, broad = (np.exp((ease - ease.max()) / width) for width in (0.08, 0.4))
    stands = calm @ np.minimum(unit(spine) @ up, (legs * unit(spine)).sum(1)) > np.cos(np.radians(12)) * calm.sum()
    curve = SEEN_CURVE if stands else GUESSED_CURVE
    joints = [joint for joint in TRUNK if clip.present[joint]]
    for joint, above in zip(joints, [*joints[1:], -1], strict=True):
        neutral = clip.within(joint, body, broad if joint >= JOINT["neck"] else calm)
        lateral = neutral[0]
        if joint == 0:
            lateral = clip.seen(0, hips)
        elif joint == JOINT["spine2"]:
            lateral = clip.seen(joint, shoulders)
        if aligned:
            # A head may be turned far aside through a whole clip, but it nearly always has the axes of the bone below.
            inherited = _axis_near(neutrals[clip.parent(joint)][0], 20) if joint else lateral
            lateral = inherited if joint >= JOINT["neck"] and inherited @ lateral > 0.35 else _axis_near(lateral, 25)
        neutral = between(neutral @ lateral, LEFT) @ neutral
        if above < 0 and aligned:
            neutral = _pitched_within(neutral, _axis_near(neutral[2], 45), HEAD_PITCH)
        elif joint < JOINT["neck"]:
            along = clip.seen(joint, clip.span(joint, above))
            if joint or np.linalg.norm(along) > 0.05 * reach.max():
                neutral = _pitched_within(neutral, along, curve if joint else 2 * curve)
        neutrals[joint] = neutral
    return body


def _limb(clip: _Clip, neutrals: Array, upper: int, along: Array, bends_to: Array, usual: Array) -> None:
    """A limb's two long bones point `along`, and its hinge lets the lower one swing towards `bends_to`."""
    first = unit(clip.span(upper, upper + 1))
    second = unit(clip.span(upper + 1, upper + 2)) if clip.present[upper + 2] else clip.turns[:, upper + 1, :, 1]
    bend = np.cross(first, second)
    hinge = clip.seen(upper, bend * np.linalg.norm(bend, axis=1, keepdims=True) + USUAL_HINGE * usual)
    wanted = frame_of(along, np.cross(along, bends_to))
    neutrals[upper] = wanted @ frame_of(clip.seen(upper, first), hinge).T
    carried = clip.seen(upper + 1, clip.turns[:, upper] @ hinge)
    neutrals[upper + 1] = wanted @ frame_of(clip.seen(upper + 1, second), carried).T


def _arm(clip: _Clip, neutrals: Array, side: str, body: Array, aligned: bool) -> None:
    shoulder, upper, hand = (JOINT[f"{name}.{side}"] for name in ("shoulder", "upper_arm", "hand"))
    if clip.present[shoulder]:
        neutrals[shoulder] = clip.following(shoulder, neutrals)
    usual = np.cross(unit(clip.span(upper, upper + 1)), body @ FORWARD)
    _limb(clip, neutrals, upper, SIDE_SIGN[side] * LEFT, FORWARD, usual)
    if clip.present[hand]:
        neutrals[hand] = clip.following(hand, neutrals)
        if aligned and np.trace(_squared(neutrals[hand]) @ neutrals[hand].T) > 1 + 2 * np.cos(np.radians(35)):
            neutrals[hand] = _squared(neutrals[hand])


def _leg(clip: _Clip, neutrals: Array, side: str, body: Array, seconds: Array, up: Array) -> None:
    thigh, shin, foot, toe = (JOINT[f"{name}.{side}"] for name in ("thigh", "shin", "foot", "toe"))
    _limb(clip, neutrals, thigh, DOWN, -FORWARD, body @ LEFT)
    leg, height = leg_length(clip.heads[0]), clip.heads[:, foot] @ up
    pointing = unit(clip.span(foot, toe))
    flat = unit(clip.span(foot, shin)) @ up > 0.75
    if clip.present[toe]:
        pitch = np.arcsin(-(pointing @ up).clip(-1, 1))
        flat &= (SOLE_PITCHES[0] < pitch) & (pitch < SOLE_PITCHES[1])
    # A planted foot does not roll, even in a clip that walks on the spot.
    pace = speeds(transposed(clip.turns[:, foot]), seconds).max(1) + 0.2 * speeds(clip.heads[:, foot], seconds) / leg
    lift = (height - np.percentile(height, 10)).clip(min=0) / leg
    planted = flat * np.exp(-lift / 0.02) / (1 + (pace / 0.15) ** 2)

    neutral = clip.following(foot, neutrals)
    forward = clip.seen(foot, pointing) if clip.present[toe] else -neutral[1]
    if planted.max() > 0.01:
        sole = clip.seen(foot, np.broadcast_to(up, pointing.shape), planted)
        neutral = frame_of(-DOWN, FORWARD) @ frame_of(sole, forward).T
    elif clip.present[toe]:
        neutral = frame_of(FOOT_DIRECTION, LEFT) @ frame_of(forward, neutral[0]).T
    neutrals[foot] = neutral
    if clip.present[toe]:
        neutrals[toe] = neutral @ clip.within(toe, clip.turns[:, foot], planted + 1e-3 / len(planted))


def _finger(clip: _Clip, neutrals: Array, joint: int) -> Array:
    """Binding straightens a finger by its joints. Its last bone has no joint to aim at, so its axes have to show it."""
    if joint in PARENTS and clip.present[joint + 1] or PARENTS[joint] < BODY_JOINTS:
        return clip.following(joint, neutrals)
    parent = clip.parent(joint)
    curl = to_rotation_vector(clip.within(joint, clip.turns[:, parent])[None])[0]
    only_curled = np.linalg.norm(curl) < 1.8 and abs(curl @ unit(clip.seen(parent, clip.span(parent, joint)))) < 0.3
    return neutrals[parent] if only_curled else clip.following(joint, neutrals)
