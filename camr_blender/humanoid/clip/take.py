"""A source's performance in standard space, repaired where its rest pose cannot be trusted."""

from dataclasses import dataclass, replace

import numpy as np

from ..rig.anatomy import Anatomy
from ..rig.binding import Binding, bind, joint_heads, moved, standard_motion
from ..rig.reference import upright_axes
from ..rotations import between, frame_of, nearest_rotation, transposed, unit
from ..skeleton import BODY_JOINTS, JOINT, both
from ..types import Array, Motion

UP = np.array([0.0, 0.0, 1.0])
CALIBRATION_SPEED = 3.5  # body sizes a second; nobody starts a move from a T pose that fast


@dataclass(frozen=True)
class Take:
    name: str  # of the source's action, or of the source if it has none
    binding: Binding
    motion: Motion
    first_frame: int
    notes: tuple[str, ...]


def make_take(name: str, anatomy: Anatomy, poses: Array, fps: float, first_frame: int, placements: Array) -> Take:
    """`poses` are the [F, 52, 4, 4] world matrices of the joints' bones, and `placements` the object's [F, 4, 4]."""
    varies = np.ptp(placements, axis=0) > 1e-5 * np.abs(placements).max((0, 1))
    present, notes = anatomy.bones >= 0, []
    heads = joint_heads(poses, present)
    calibrated = _calibration_frames(heads, fps)
    if calibrated:
        notes.append("The clip starts with a calibration pose, which was replaced by the first frame of motion.")
        if anatomy.flesh is None:
            anatomy = _resting_in(anatomy, poses[0])
        held = np.arange(len(poses)).clip(min=calibrated)
        poses, heads = poses[held], heads[held]
    if anatomy.flesh is None and not is_pose(anatomy):
        notes.append("The rest pose is not a body's pose. The clip's most upright frame was used in its place.")
        anatomy = _resting_in(anatomy, _most_upright(poses, heads))
    elif varies[:3, :3].any() and not (calibrated and anatomy.flesh is None):
        anatomy = _levelled(anatomy)
    binding = bind(anatomy)
    motion = standard_motion(binding, poses, fps, find_floor=varies.any() or anatomy.flesh is None)
    return Take(name, binding, motion, first_frame, tuple(notes))


def is_pose(anatomy: Anatomy) -> bool:
    """False for the rest poses of BVH files that lay every bone along one axis."""
    heads = joint_heads(anatomy.rig.rest[anatomy.bones], anatomy.bones >= 0)
    up = unit(heads[JOINT["head"]] - heads[0])
    legs = unit(heads[both("foot")] - heads[both("thigh")]) @ up
    arms = unit(heads[both("forearm")] - heads[both("upper_arm")])
    across = unit(np.subtract(*heads[both("thigh")]))
    shoulders = unit(np.subtract(*heads[both("upper_arm")]))
    return bool(
        legs.max() < -0.2
        and across @ shoulders > 0.5
        and (arms @ up).max() < 0.9
        and (arms @ across * (1, -1)).min() > -0.7
    )


def _calibration_frames(heads: Array, fps: float) -> int:
    """How many first frames are a T or an A pose and the snap out of it, which resampling may have spread."""
    body = heads[: 3 + round(0.4 * fps), :BODY_JOINTS] - heads[: 3 + round(0.4 * fps), :1]
    up = unit(body[0, JOINT["head"]])
    arms = unit(body[0, both("hand")] - body[0, both("upper_arm")])
    spread = arms[0] @ arms[1] < 0.4 and abs(np.subtract(*arms @ up)) < 0.05 and (arms @ up).max() < 0.2
    speeds = np.linalg.norm(np.diff(body, axis=0), axis=-1).max(1) * fps / np.ptp(body[0], axis=0).max()
    if len(speeds) < 2 or not spread or speeds[0] < max(CALIBRATION_SPEED, 2.5 * np.median(speeds[1:])):
        return 0
    return int(np.argmin(speeds > max(CALIBRATION_SPEED, 0.4 * speeds[0]))) or 1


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
    best = (
        (tall @ up - 3 * np.abs(feet[:, 0] - feet[:, 1]) - (feet.min(1) - feet.min())) / size - 0.2 * unusual
    ).argmax()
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
