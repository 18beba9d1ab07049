"""Finds where a character has to stand, on every third frame and with its whole body, and then plans its feet."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...common.settings import Tuning
from ..body.proximity import FAR
from ..body.surface import pose_surface
from ..contacts.world_touches import CLUSTERS, FEET_PARTS, seated, slots_on
from ..energy.foot_plan import AIRBORNE, Feet, FootPlan, pin_links, plan_feet
from ..energy.source_study import SourceStudy, track_feet
from ..energy.surroundings import World, spots_and_places, survey
from ..energy.terms import WHOLE_BODY, Body, Objective, find_links
from ..full.inertia import at_knots, inertia_of
from ..full.newton import Inertia
from ..full.polish import improve
from ..maths.cores import by_frames
from ..maths.kinematics import ROOT, MotionTensors, corrected, forward_kinematics, full_pose
from ..maths.tensors import blur, concatenate, dot, spread, take
from ..maths.timeline import knot_frames, through_knots

PLACING = replace(WHOLE_BODY, floor_firmness=4.0)
EVERY_ROW = list(range(ROOT + 1))
ROAMING_HOLD = 0.02  # of the usual cost of leaving the copied path
ROAMING_DRAG = (1.5, 10.0)  # the weight of the root's drift while stepping, and while both feet are down
FOOTING = 0.5  # the cosine above which a surface bears weight
SEATING_SECONDS = 0.15


@dataclass
class TargetState:
    """One role, while it is being solved."""

    body: Body
    objective: Objective
    performance: SourceStudy
    plan: FootPlan
    correction: Tensor  # from `objective.copy`
    hanging: Tensor  # [F] as `study.dangling` gives it
    scale: float  # from the source's space to the target's
    stride: float  # the ratio of their legs, in one space
    fps: float

    @property
    def clip(self) -> MotionTensors:
        return corrected(self.objective.copy, self.correction)

    @property
    def world(self) -> World:
        assert self.objective.world
        return self.objective.world

    def on(self, window: slice) -> "TargetState":
        by_frame = take((self.objective, self.performance, self.plan, self.correction, self.hanging), window)
        return TargetState(self.body, *by_frame, self.scale, self.stride, self.fps)


def take_seat(actor: TargetState) -> None:
    """Lifts a trunk that starts behind what it should rest on, which small steps could not bring through."""
    surface, world = actor.body.surface, actor.world
    touches = world.goals.touches
    weights = seated(touches, touches.nearness)
    if not weights.any():
        return
    posed = pose_surface(surface, full_pose(surface.joints, actor.clip))
    spots, places, normals = spots_and_places(posed, world.goals, world.at(posed.pose))
    rise = (weights * (touches.lift - dot(spots - places, normals)).clamp(min=0)).amax(1)
    actor.correction[:, ROOT, 2] += blur(spread(rise, SEATING_SECONDS * actor.fps), SEATING_SECONDS * actor.fps)


def _inertia(actor: TargetState, knots: Tensor, *, roaming: bool) -> Inertia:
    inertia = at_knots(inertia_of(actor.objective, actor.fps), knots)
    if roaming:
        standing = actor.plan.hold.amin(1)[knots[1:]]
        inertia.steadiness[:, ROOT] = ROAMING_DRAG[0] + (ROAMING_DRAG[1] - ROAMING_DRAG[0]) * standing
    return inertia


def place(actor: TargetState, tuning: Tuning, *, roaming: bool, passing: bool = False, share: float = 1.0) -> None:
    """One round. While `roaming`, the feet may go anywhere on their surfaces and the root goes freely with them.

    Only a `share` of the way is gone, where a partner should come the rest.
    """
    frames = len(actor.correction)
    knots = knot_frames(frames, actor.correction.device)
    objective, sparse = take(actor.objective, knots), actor.correction[knots]
    objective = replace(objective, root_hold=ROAMING_HOLD if roaming else 1.0)
    links, anchor = find_links(
        actor.body, objective, sparse, tuning, replace(PLACING, passing=passing, standoff=3.0 if passing else 1.0)
    )
    if not roaming:
        links = concatenate([links, pin_links(take(actor.plan, knots), anchor, tuning.plant_feet)], 1)
    improved = improve(actor.body, objective, sparse, links, anchor, EVERY_ROW, _inertia(actor, knots, roaming=roaming))
    actor.correction = through_knots(sparse.lerp(improved, share), frames)


def adopt_path(actor: TargetState) -> None:
    """Makes the root's slow offset part of the copy, so that later stages do not pull it back."""
    offset = blur(actor.correction[:, ROOT], 0.1 * actor.fps)
    copy = MotionTensors(actor.objective.copy.rotations, actor.objective.copy.root + offset)
    actor.objective = replace(actor.objective, copy=copy, copied=forward_kinematics(actor.body.surface.joints, copy))
    actor.correction = actor.correction.clone()
    actor.correction[:, ROOT] -= offset


def _over_ground(distance: Tensor, direction: Tensor) -> Tensor:
    """[F, 2] from both feet's clusters."""
    return distance.masked_fill(direction[..., 2] < FOOTING, FAR).unflatten(1, (2, -1)).amin(2)


def source_footing(performance: SourceStudy, world: World, hanging: Tensor, scale: float) -> Feet:
    """The source's feet in the target's space, with each sole's height over whatever is under it."""
    distance, direction = (
        torch.cat([each[:, CLUSTERS[foot]] for foot in FEET_PARTS], 1)
        for each in (world.source.distance, world.source.direction)
    )
    feet, floor = performance.feet, performance.floor[:, None]
    soles = _over_ground(distance, direction).minimum(feet.soles - floor).clamp(max=2 * AIRBORNE)
    return Feet(scale * feet.joints, soles + 2 * AIRBORNE * hanging[:, None])


def plan_footholds(actor: TargetState, stand_in: bool, period: int) -> None:
    """Each foot is planted about where the solve so far has put it, on the surface that is under it there."""
    surface, world, floor, clip = actor.body.surface, actor.world, actor.objective.floor, actor.clip

    def heights(span: slice) -> Tensor:
        posed = pose_surface(surface, full_pose(surface.joints, take(clip, span)))
        near = survey(surface, posed, take(world, span), FEET_PARTS, AIRBORNE).near
        return _over_ground(near.distance, near.direction)

    source, ours = source_footing(actor.performance, world, actor.hanging, actor.scale), track_feet(surface, clip)
    soles = by_frames(heights, len(floor)).minimum(ours.soles - floor[:, None])
    # A foot with nothing near under it is beside its tread, and must not be sent down to the floor.
    soles = source.soles + blur((soles - source.soles) * (soles < AIRBORNE), 0.06 * actor.fps)
    plan = plan_feet(
        source, Feet(ours.joints, soles), 0 * floor, actor.fps, stand_in, actor.stride, period, placed=True
    )
    # The plan takes over from the feet's own touches, whose samples are too coarse for a steady foot.
    touches, others = world.goals.touches, ~slots_on(FEET_PARTS, floor)
    touches = replace(touches, strength=touches.strength * others, nearness=touches.nearness * others)
    actor.objective = replace(actor.objective, world=replace(world, goals=replace(world.goals, touches=touches)))
    actor.plan = replace(plan, ankles=plan.ankles.lerp(ours.joints[:, :2], actor.hanging[:, None, None]))
