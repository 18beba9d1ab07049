"""Reads from the source's clip what the target has to reproduce."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...humanoid.skeleton import BODY_JOINTS
from ..body.hands import HandShapes, hand_shapes
from ..body.surface import Surface, pose_surface, sole_heights
from ..contacts.foot_contacts import FEET
from ..contacts.gestures import carry_gestures
from ..contacts.goals import make_goals
from ..contacts.touches import FRAMES_AT_ONCE, Imprints, Touches, study_hands
from ..maths.kinematics import Clip, Pose, forward_kinematics, full_pose
from ..maths.tensors import concatenate, ramp, take
from .attraction import contact_links
from .collision import ARMS, HAND_AND_FOREARM_PROBES, deepest
from .foot_plan import Feet
from .joint_limits import hinge_axes
from .palms import Palms, track_palms
from .terms import Body, Task, plain_task

MOST_DEPTH_LEEWAY = (0.3, 0.8, 1.0)  # cm, for the hand, the forearm and the upper arm
MOST_CONTACT_LEEWAY = 6.0  # cm


@dataclass(frozen=True)
class Performance:
    clip: Clip
    pose: Pose
    touches: Touches
    imposed: Tensor  # [F, 2, parts] bool: the user chose this touch, and the source does not make it
    imprints: Imprints
    hands: HandShapes
    feet: Feet
    palms: Palms
    floor: Tensor  # [F] zero, or lower where the source itself is far below the floor


def _full_poses(surface: Surface, clip: Clip) -> Iterator[Pose]:
    for at in range(0, len(clip.root), FRAMES_AT_ONCE):
        yield full_pose(surface.joints, take(clip, slice(at, at + FRAMES_AT_ONCE)))


def track_feet(surface: Surface, clip: Clip) -> Feet:
    poses = _full_poses(surface, clip)
    return concatenate([Feet(pose.positions[:, FEET], sole_heights(surface, pose)) for pose in poses])


def _track_hands(surface: Surface, clip: Clip) -> HandShapes:
    return concatenate([hand_shapes(surface, pose) for pose in _full_poses(surface, clip)])


def study(surface: Surface, clip: Clip, fps: float, stand_in: bool) -> Performance:
    pose, feet = forward_kinematics(surface.joints, clip), track_feet(surface, clip)
    lowest = torch.minimum(pose.positions[:, :BODY_JOINTS, 2].amin(1), feet.soles.amin(1))
    # A clip that swims or climbs down has no floor at zero.
    floor = 2 * lowest * ramp(lowest, -8.0, -20.0)
    palms = concatenate([track_palms(surface, each) for each in _full_poses(surface, clip)])
    touches, imprints = study_hands(surface, clip, fps, stand_in)
    imposed = torch.zeros_like(touches.gap, dtype=torch.bool)
    return Performance(clip, pose, touches, imposed, imprints, _track_hands(surface, clip), feet, palms, floor)


def with_edited_touches(performance: Performance, touches: Touches) -> Performance:
    return replace(performance, touches=touches, imposed=(touches.place != performance.touches.place).any(-1))


def make_task(performance: Performance, target: Body, copy: Clip) -> Task:
    copied = forward_kinematics(target.surface.joints, copy)
    goals = make_goals(performance.touches, target.surface)
    return plain_task(performance.pose, copy, copied, goals, hinge_axes(copy), performance.floor)


def with_gestures(task: Task, performance: Performance, source: Body, target: Body, fps: float) -> Task:
    theirs = source.surface, performance.hands, performance.touches, performance.imposed, performance.imprints
    return replace(task, gestures=carry_gestures(*theirs, target.surface, _track_hands(target.surface, task.copy), fps))


def with_leeway(task: Task, performance: Performance, source: Body, stand_in: bool) -> Task:
    """Ask no more of the target than the source achieves by the same measure, so that clean motion is left alone.

    Only a little depth is granted: beyond it, the source's penetration is a fault and not flesh giving way.
    A touch that the user imposed gets none, since the source never tried to make it.
    """
    if stand_in:
        return task
    depths, shortfalls = torch.zeros_like(task.depth_leeway), []
    for at in range(0, len(task.floor), FRAMES_AT_ONCE):
        span = slice(at, at + FRAMES_AT_ONCE)
        posed = pose_surface(source.surface, full_pose(source.surface.joints, take(performance.clip, span)))
        goals = make_goals(take(performance.touches, span), source.surface)
        shortfalls.append(-contact_links(source.surface, posed, goals, task.contact_leeway[span], None).gap)
        for arm, (distance, _) in zip(ARMS, deepest(source.surface, posed, ARMS), strict=True):
            depth = -distance[:, :HAND_AND_FOREARM_PROBES].amin(1, keepdim=True)
            depths[span, list(arm.parts)] = depth.clamp(min=0).minimum(depth.new_tensor(MOST_DEPTH_LEEWAY))
    imposed = performance.imposed.gather(2, task.goals.part.unflatten(1, (2, -1))).flatten(1).repeat(1, 3)
    return replace(
        task,
        depth_leeway=depths,
        contact_leeway=torch.cat(shortfalls).clamp(0, MOST_CONTACT_LEEWAY).masked_fill(imposed, 0),
    )
