"""Reads from the source's clip what the target has to reproduce."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...humanoid.skeleton import BODY_JOINTS, FEET
from ..contacts.goals import make_goals
from ..contacts.hand_touches import ContactMaps, detect_hand_touches
from ..contacts.hands.gestures import carry_gestures
from ..contacts.touches import HANDS, Touches
from ..geometry.hands import HandShapes, hand_shapes
from ..geometry.kinematics import MotionTensors, Pose, forward_kinematics, full_pose
from ..geometry.surface import PosedSurface, Surface, pose_surface, sole_heights
from ..maths.cores import by_frames
from ..maths.tensors import Bundle, constant, indices, smoothstep, take
from ..maths.timeline import knot_frames, through_knots
from ..terms.crossing import overlaps
from ..terms.footholds import Feet
from ..terms.hand_contacts import contact_residuals
from ..terms.joint_limits import hinge_axes
from ..terms.penetration import ARMS, HAND_AND_FOREARM_PROBES, deepest
from ..terms.problem import Body, Problem, plain_problem

MOST_DEPTH_TOLERANCE = (0.3, 0.8, 1.0)  # cm, for the hand, the forearm and the upper arm
MOST_CONTACT_TOLERANCE, MOST_OVERLAP_TOLERANCE = 6.0, 0.8  # cm


@dataclass(frozen=True)
class SourceAnalysis:
    clip: MotionTensors
    pose: Pose
    touches: Touches
    imposed: Tensor  # [F, 2, parts] bool: the user chose this touch, and the source does not make it
    contact_maps: ContactMaps
    hands: HandShapes
    feet: Feet
    floor: Tensor  # [F] zero, or lower where the source itself is far below the floor

    @property
    def hands_meet(self) -> Tensor:
        """[F] from 0 to 1."""
        return self.touches.strength[:, [0, 1], HANDS[::-1]].amax(1)


def _track(read: Callable[[Surface, Pose], Bundle], surface: Surface, clip: MotionTensors) -> Bundle:
    return by_frames(lambda span: read(surface, full_pose(surface.joints, take(clip, span))), len(clip.root))


def _feet(surface: Surface, pose: Pose) -> Feet:
    return Feet(pose.positions[:, indices(FEET, pose.positions)], sole_heights(surface, pose))


def _extremities(surface: Surface, pose: Pose) -> tuple[Feet, HandShapes]:
    return _feet(surface, pose), hand_shapes(surface, pose)


def track_feet(surface: Surface, clip: MotionTensors) -> Feet:
    return _track(_feet, surface, clip)


def analyse_source(surface: Surface, clip: MotionTensors, fps: float, stand_in: bool) -> SourceAnalysis:
    pose, (feet, hands) = forward_kinematics(surface.joints, clip), _track(_extremities, surface, clip)
    lowest = torch.minimum(pose.positions[:, :BODY_JOINTS, 2].amin(1), feet.soles.amin(1))
    # A clip that swims or climbs down has no floor at zero.
    floor = 2 * lowest * smoothstep(lowest, -8.0, -20.0)
    touches, contact_maps = detect_hand_touches(surface, clip, fps, stand_in)
    imposed = torch.zeros_like(touches.gap, dtype=torch.bool)
    return SourceAnalysis(clip, pose, touches, imposed, contact_maps, hands, feet, floor)


def with_edited_touches(source: SourceAnalysis, touches: Touches) -> SourceAnalysis:
    return replace(source, touches=touches, imposed=(touches.place != source.touches.place).any(-1))


def make_problem(source: SourceAnalysis, target: Body, copy: MotionTensors) -> Problem:
    copied = forward_kinematics(target.surface.joints, copy)
    goals = make_goals(source.touches, target.surface)
    return plain_problem(source.pose, copy, copied, goals, hinge_axes(copy), source.floor)


def with_gestures(problem: Problem, source: SourceAnalysis, body: Body, target: Body, fps: float) -> Problem:
    theirs = body.surface, source.hands, source.touches, source.imposed, source.contact_maps
    ours = _track(hand_shapes, target.surface, problem.copy)
    return replace(problem, gestures=carry_gestures(*theirs, target.surface, ours, fps))


def with_tolerance(problem: Problem, source: SourceAnalysis, body: Body, stand_in: bool) -> Problem:
    """Ask no more of the target than the source achieves by the same measure, so that clean motion is left alone.

    Only a little depth is granted: beyond it, the source's penetration is a fault and not flesh giving way.
    A touch that the user imposed gets none, since the source never tried to make it.
    """
    if stand_in:
        return problem

    def posed_on(frames: Tensor) -> PosedSurface:
        return pose_surface(body.surface, full_pose(body.surface.joints, take(source.clip, frames)))

    def sunk(frames: Tensor) -> tuple[Tensor, Tensor]:
        posed, depths = posed_on(frames), torch.zeros_like(problem.depth_tolerance[frames])
        for arm, (distance, _) in zip(ARMS, deepest(body.surface, posed, ARMS, feeling=False), strict=True):
            depth = -distance[:, :HAND_AND_FOREARM_PROBES].amin(1, keepdim=True)
            depths[:, indices(arm.parts, depth)] = depth.clamp(min=0).minimum(constant(MOST_DEPTH_TOLERANCE, depth))
        overlap = overlaps(body.pieces, body.overlap, posed, problem.limb_order[frames])
        return depths, overlap.clamp(0, MOST_OVERLAP_TOLERANCE)

    def short(frames: Tensor) -> Tensor:
        goals = make_goals(take(source.touches, frames), body.surface)
        return -contact_residuals(body.surface, posed_on(frames), goals, problem.contact_tolerance[frames], None).value

    count, shortfalls = len(problem.floor), torch.zeros_like(problem.contact_tolerance)
    knots, goals = knot_frames(count, shortfalls.device), problem.goals
    depths, overlap = (through_knots(each, count) for each in by_frames(lambda span: sunk(knots[span]), len(knots)))
    if len(asked := (goals.strength + goals.on_hand * goals.nearness).any(1).nonzero()[:, 0]):
        shortfalls[asked] = by_frames(lambda span: short(asked[span]), len(asked))
    imposed = source.imposed.gather(2, problem.goals.part.unflatten(1, (2, -1))).flatten(1).repeat(1, 3)
    return replace(
        problem,
        depth_tolerance=depths,
        overlap_tolerance=overlap,
        contact_tolerance=shortfalls.clamp(0, MOST_CONTACT_TOLERANCE).masked_fill(imposed, 0),
    )
