"""Reads from the source's clip what any target has to reproduce."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...humanoid.skeleton import BODY_JOINTS, FEET, PARTS
from ..contacts.detection import ContactMaps, detect_touches
from ..contacts.goals import make_goals
from ..contacts.hands.relative_pose import Clasp
from ..contacts.intent import intent_of
from ..contacts.searches import Proximity
from ..contacts.touches import FIRST_THING, OWN_BODY, Touches, live_slots
from ..geometry.hands import HandShapes, hand_shapes
from ..geometry.kinematics import MotionTensors, Pose, forward_kinematics, full_pose
from ..geometry.obstacles import Floor, Obstacle, OwnBody
from ..geometry.surface import PosedSurface, Surface, pose_surface, sole_heights
from ..maths.cores import by_frames
from ..maths.tensors import Bundle, constant, indices, smoothstep, take
from ..maths.timeline import knot_frames, through_knots
from ..terms.crossing import limb_order, overlaps
from ..terms.footholds import Feet
from ..terms.penetration import ARMS, HAND_AND_FOREARM_PROBES, deepest
from ..terms.problem import Body, Tolerance
from ..terms.reaching import reaching
from ..terms.touches import slack_of, touch_residuals

MOST_DEPTH_TOLERANCE = (0.3, 0.8, 1.0)  # cm, for the hand, the forearm and the upper arm
MOST_CONTACT_TOLERANCE = 6.0  # cm
MOST_OVERLAP_TOLERANCE = 0.4  # cm; little, since the skin bulges beyond the samples that keep limbs apart


@dataclass(frozen=True)
class SourceAnalysis:
    clip: MotionTensors
    pose: Pose
    obstacles: tuple[Obstacle, ...]  # as the source meets them
    touches: Touches
    contact_maps: ContactMaps
    proximity: Proximity | None  # if there are things or partners
    tolerance: Tolerance | None
    hands: HandShapes
    feet: Feet
    floor: Tensor  # [F] zero, or lower where the source itself is far below the floor
    clasp: Clasp | None = None  # if it is not to be read from the touches


def tracked(read: Callable[[Surface, Pose], Bundle], surface: Surface, clip: MotionTensors) -> Bundle:
    return by_frames(lambda span: read(surface, full_pose(surface.joints, take(clip, span))), len(clip.root))


def feet_of(surface: Surface, pose: Pose) -> Feet:
    joints = pose.positions[:, indices(FEET, pose.positions)]
    return Feet(joints, sole_heights(surface, pose), torch.zeros_like(joints[..., 0]))


def floor_under(pose: Pose, feet: Feet) -> Tensor:
    """[F]. A clip that swims or climbs down has no floor at zero."""
    lowest = torch.minimum(pose.positions[:, :BODY_JOINTS, 2].amin(1), feet.soles.amin(1))
    return 2 * lowest * smoothstep(lowest, -8.0, -20.0)


def analyse_source(
    body: Body,
    clip: MotionTensors,
    fps: float,
    stand_in: bool,
    things: Sequence[Obstacle] = (),
    held: Sequence[bool] = (),
    on_location: bool = False,
) -> SourceAnalysis:
    """`things` are the obstacles after the floor and the own body, and `held` says which of them are props."""
    surface, pose = body.surface, forward_kinematics(body.surface.joints, clip)
    feet, hands = tracked(lambda *posed: (feet_of(*posed), hand_shapes(*posed)), surface, clip)
    floor = floor_under(pose, feet)
    obstacles = (Floor(floor, on_location), OwnBody(), *things)
    touches, maps, near = detect_touches(surface, clip, obstacles, [*FIRST_THING * [False], *held], fps, stand_in)
    touches, proximity = live_slots(touches), near if things or on_location else None
    touches = replace(touches, intent=intent_of(surface, clip, touches, fps))
    source = SourceAnalysis(clip, pose, obstacles, touches, maps, proximity, None, hands, feet, floor)
    return source if stand_in else _with_tolerance(source, body)


def _with_tolerance(source: SourceAnalysis, body: Body) -> SourceAnalysis:
    """Ask no more of the target than the source achieves by the same measure, so that clean motion is left alone.

    Only a little depth is granted: beyond it, the source's penetration is a fault and not flesh giving way.
    """
    surface, touches, count = body.surface, source.touches, len(source.floor)

    def posed_on(frames: Tensor) -> PosedSurface:
        return pose_surface(surface, full_pose(surface.joints, take(source.clip, frames)))

    def sunk(frames: Tensor) -> tuple[Tensor, Tensor]:
        posed, depths = posed_on(frames), source.floor.new_zeros(len(frames), len(PARTS))
        for arm, (distance, _) in zip(ARMS, deepest(surface, posed, ARMS, feeling=False), strict=True):
            depth = -distance[:, :HAND_AND_FOREARM_PROBES].amin(1, keepdim=True)
            depths[:, indices(arm.parts, depth)] = depth.clamp(min=0).minimum(constant(MOST_DEPTH_TOLERANCE, depth))
        overlap = overlaps(surface, body.pieces, posed, limb_order(posed.pose)) - body.overlap
        return depths, overlap.clamp(0, MOST_OVERLAP_TOLERANCE)

    def short(frames: Tensor) -> Tensor:
        goals, posed = make_goals(take(touches, frames), surface), posed_on(frames)
        return -slack_of(touch_residuals(surface, posed, goals, reaching(surface, posed, goals, []), None))

    knots, missed = knot_frames(count), torch.zeros_like(touches.tolerance)
    depths = (through_knots(each, count) for each in by_frames(lambda span: sunk(knots[span]), len(knots)))
    on_own = touches.obstacle == OWN_BODY
    if len(asked := (on_own * touches.strength + touches.between_hands * touches.nearness).any(1).nonzero()[:, 0]):
        missed[asked] = by_frames(lambda span: short(asked[span]), len(asked))
    touches = replace(touches, tolerance=missed.clamp(0, MOST_CONTACT_TOLERANCE) * on_own[..., None])
    return replace(source, touches=touches, tolerance=Tolerance(*depths))
