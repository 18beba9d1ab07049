"""Reads from the source's clip what the target has to reproduce."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...humanoid.skeleton import BODY_JOINTS, FEET
from ..body.hands import HandShapes, hand_shapes
from ..body.surface import Surface, pose_surface, sole_heights
from ..contacts.gestures import carry_gestures
from ..contacts.goals import make_goals
from ..contacts.touches import Imprints, Touches, study_hands
from ..maths.cores import by_frames
from ..maths.kinematics import MotionTensors, Pose, forward_kinematics, full_pose
from ..maths.tensors import Bundle, constant, indices, ramp, take
from .attraction import contact_links
from .collision import ARMS, HAND_AND_FOREARM_PROBES, deepest
from .foot_plan import Feet
from .joint_limits import hinge_axes
from .palms import Palms, track_palms
from .terms import Body, Objective, plain_objective

MOST_DEPTH_LEEWAY = (0.3, 0.8, 1.0)  # cm, for the hand, the forearm and the upper arm
MOST_CONTACT_LEEWAY = 6.0  # cm


@dataclass(frozen=True)
class SourceStudy:
    clip: MotionTensors
    pose: Pose
    touches: Touches
    imposed: Tensor  # [F, 2, parts] bool: the user chose this touch, and the source does not make it
    imprints: Imprints
    hands: HandShapes
    feet: Feet
    palms: Palms
    floor: Tensor  # [F] zero, or lower where the source itself is far below the floor


def _track(read: Callable[[Surface, Pose], Bundle], surface: Surface, clip: MotionTensors) -> Bundle:
    return by_frames(lambda span: read(surface, full_pose(surface.joints, take(clip, span))), len(clip.root))


def _feet(surface: Surface, pose: Pose) -> Feet:
    return Feet(pose.positions[:, indices(FEET, pose.positions)], sole_heights(surface, pose))


def _extremities(surface: Surface, pose: Pose) -> tuple[Feet, Palms, HandShapes]:
    return _feet(surface, pose), track_palms(surface, pose), hand_shapes(surface, pose)


def track_feet(surface: Surface, clip: MotionTensors) -> Feet:
    return _track(_feet, surface, clip)


def study(surface: Surface, clip: MotionTensors, fps: float, stand_in: bool) -> SourceStudy:
    pose, (feet, palms, hands) = forward_kinematics(surface.joints, clip), _track(_extremities, surface, clip)
    lowest = torch.minimum(pose.positions[:, :BODY_JOINTS, 2].amin(1), feet.soles.amin(1))
    # A clip that swims or climbs down has no floor at zero.
    floor = 2 * lowest * ramp(lowest, -8.0, -20.0)
    touches, imprints = study_hands(surface, clip, fps, stand_in)
    imposed = torch.zeros_like(touches.gap, dtype=torch.bool)
    return SourceStudy(clip, pose, touches, imposed, imprints, hands, feet, palms, floor)


def with_edited_touches(performance: SourceStudy, touches: Touches) -> SourceStudy:
    return replace(performance, touches=touches, imposed=(touches.place != performance.touches.place).any(-1))


def make_objective(performance: SourceStudy, target: Body, copy: MotionTensors) -> Objective:
    copied = forward_kinematics(target.surface.joints, copy)
    goals = make_goals(performance.touches, target.surface)
    return plain_objective(performance.pose, copy, copied, goals, hinge_axes(copy), performance.floor)


def with_gestures(objective: Objective, performance: SourceStudy, source: Body, target: Body, fps: float) -> Objective:
    theirs = source.surface, performance.hands, performance.touches, performance.imposed, performance.imprints
    ours = _track(hand_shapes, target.surface, objective.copy)
    return replace(objective, gestures=carry_gestures(*theirs, target.surface, ours, fps))


def with_leeway(objective: Objective, performance: SourceStudy, source: Body, stand_in: bool) -> Objective:
    """Ask no more of the target than the source achieves by the same measure, so that clean motion is left alone.

    Only a little depth is granted: beyond it, the source's penetration is a fault and not flesh giving way.
    A touch that the user imposed gets none, since the source never tried to make it.
    """
    if stand_in:
        return objective

    def achieved(span: slice) -> tuple[Tensor, Tensor]:
        posed = pose_surface(source.surface, full_pose(source.surface.joints, take(performance.clip, span)))
        goals = make_goals(take(performance.touches, span), source.surface)
        depths = torch.zeros_like(objective.depth_leeway[span])
        for arm, (distance, _) in zip(ARMS, deepest(source.surface, posed, ARMS, feeling=False), strict=True):
            depth = -distance[:, :HAND_AND_FOREARM_PROBES].amin(1, keepdim=True)
            depths[:, indices(arm.parts, depth)] = depth.clamp(min=0).minimum(constant(MOST_DEPTH_LEEWAY, depth))
        return depths, -contact_links(source.surface, posed, goals, objective.contact_leeway[span], None).gap

    depths, shortfalls = by_frames(achieved, len(objective.floor))
    imposed = performance.imposed.gather(2, objective.goals.part.unflatten(1, (2, -1))).flatten(1).repeat(1, 3)
    return replace(
        objective,
        depth_leeway=depths,
        contact_leeway=shortfalls.clamp(0, MOST_CONTACT_LEEWAY).masked_fill(imposed, 0),
    )
