"""A source's performance in standard space, repaired where its rest pose cannot be trusted."""

from dataclasses import dataclass, replace

import numpy as np

from .anatomy import Anatomy
from .binding import Binding, bind, joint_heads, moved, standard_motion
from .reference import upright_axes
from .rotations import between, frame_of, nearest_rotation, transposed, unit
from .skeleton import BODY_JOINTS, JOINT, both
from .types import Array, Motion

UP = np.array([0.0, 0.0, 1.0])
CALIBRATION_JUMP = 0.12  # of the body's size, between the first two frames


@dataclass(frozen=True)
class Take:
    name: str  # of the source's action, or of the source if it has none
    binding: Binding
    motion: Motion
    first_frame: int
    notes: tuple[str, ...]


def make_take(name: str, anatomy: Anatomy, poses: Array, fps: float, first_frame: int, object_moves: bool) -> Take:
    """`poses` are the [F, 52, 4, 4] world matrices of the joints' bones."""
    present, notes = anatomy.bones >= 0, []
    heads = joint_heads(poses, present)
    calibrated = _starts_with_calibration(heads)
    if calibrated:
        notes.append("The first frame is a calibration T pose. It was replaced by the second.")
        if anatomy.flesh is None:
            anatomy = _resting_in(anatomy, poses[0])
        poses, heads = np.concatenate([poses[1:2], poses[1:]]), np.concatenate([heads[1:2], heads[1:]])
    if anatomy.flesh is None and not is_pose(anatomy):
        notes.append("The rest pose is not a body's pose. The clip's most upright frame was used in its place.")
        anatomy = _resting_in(anatomy, _most_upright(poses, heads))
    elif object_moves and not (calibrated and anatomy.flesh is None):
        anatomy = _levelled(anatomy)
    binding = bind(anatomy)
    motion = standard_motion(binding, poses, fps, find_floor=object_moves or anatomy.flesh is None)
    return Take(name, binding, motion, first_frame, tuple(notes))


def is_pose(anatomy: Anatomy) -> bool:
    """False for the rest poses of BVH files that lay every bone along one axis."""
    heads = joint_heads(anatomy.rig.rest[anatomy.bones], anatomy.bones >= 0)
    up = unit(heads[JOINT["head"]] - heads[0])
    legs = unit(heads[both("foot")] - heads[both("thigh")]) @ up
    arms = unit(heads[both("forearm")] - heads[both("upper_arm")])
    across = unit(np.subtract(*heads[both("thigh")]))
    shoulders = unit(np.subtract(*heads[both("upper_arm")]))
    return bool(legs.max() < -0.2 and across @ shoulders > 0.5 and (arms @ up).max() < 0.9 and (arms @ across * (1, -1)).min() > -0.7)


def _starts_with_calibration(heads: Array) -> bool:
    if len(heads) < 3:
        return False
    body = heads[:12, :BODY_JOINTS] - heads[:12, :1]
    steps = np.linalg.norm(np.diff(body, axis=0), axis=-1).max(1)
    up = unit(body[0, JOINT["head"]])
    # Out to the sides in a T or an A, and the same on both.
    arms = unit(body[0, both("hand")] - body[0, both("upper_arm")])
    spread = arms[0] @ arms[1] < 0.4 and abs(np.subtract(*arms @ up)) < 0.1 and (arms @ up).max() < 0.2
    return bool(spread and steps[0] > CALIBRATION_JUMP * np.ptp(body[0], axis=0).max() and steps[0] > 4 * steps[1:].max())


def _resting_in(anatomy: Anatomy, pose: Array) -> Anatomy:
    present = anatomy.bones >= 0
    rest = anatomy.rig.rest.copy()
    rest[anatomy.bones[present]] = pose[present]
    return replace(anatomy, rig=replace(anatomy.rig, rest=rest))


def _most_upright(poses: Array, heads: Array) -> Array:
    """The frame that is most like standing still, turned to face the way that the clip starts."""
    tall = heads[:, JOINT["head"]] - heads[:, both("foot")].mean(1)
    axis = np.abs(tall.mean(0)).argmax()
    up = np.eye(3)[axis] * np.sign(tall.mean(0)[axis])
    feet = heads[:, both("foot")] @ up
    # Head, spine and feet should be in their usual relation to the hips, not in mid-glance or mid-step.
    joints = [JOINT["head"], *both("foot")]
    relative = transposed(nearest_rotation(poses[:, :1, :3, :3])) @ nearest_rotation(poses[:, joints, :3, :3])
    unusual = np.linalg.norm(relative - np.median(relative, axis=0), axis=(2, 3)).mean(1)
    size = np.linalg.norm(tall, axis=1).max()
    best = ((tall @ up - 3 * np.abs(feet[:, 0] - feet[:, 1]) - (feet.min(1) - feet.min())) / size - 0.2 * unusual).argmax()
    first, chosen = (frame_of(up, np.subtract(*heads[frame, both("thigh")])) for frame in (0, best))
    return _about(first @ chosen.T, heads[best, 0], heads[0, 0]) @ poses[best]


def _about(rotation: Array, pivot: Array, destination: Array) -> Array:
    matrix = np.eye(4)
    matrix[:3] = np.column_stack([rotation, destination - rotation @ pivot])
    return matrix


def _levelled(anatomy: Anatomy) -> Anatomy:
    """An object that carries the hips' motion is tilted in its first frame; stand its rest pose up."""
    rig, flesh = anatomy.rig, anatomy.flesh
    heads = joint_heads(rig.rest[anatomy.bones], anatomy.bones >= 0)
    local = np.linalg.inv(rig.axes)
    up = rig.axes @ upright_axes(heads @ local.T, np.eye(3))[0][:, 2]
    move = _about(between(up, UP), heads[0], heads[0])
    rig = replace(rig, rest=move @ rig.rest, tails=moved(move, rig.tails), placement=move @ rig.placement)
    return replace(anatomy, rig=rig, flesh=flesh and replace(flesh, vertices=moved(move, flesh.vertices)))


def motion_at_rate(motion: Motion, fps: float) -> Motion:
    """The same motion in real time, on other frames."""
    if abs(fps - motion.fps) < 1e-3:
        return motion
    times = (np.arange(round((len(motion) - 1) * fps / motion.fps) + 1) * motion.fps / fps).clip(max=len(motion) - 1)
    before, after, share = motion.take(times.astype(int)), motion.take(np.ceil(times).astype(int)), times[:, None] % 1
    rotations = nearest_rotation(before.rotations + share[..., None, None] * (after.rotations - before.rotations))
    return Motion(rotations, before.root + share * (after.root - before.root), fps)
