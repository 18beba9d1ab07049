"""Decisions about where a target is: its seat, its root's path, its footholds, and the rests that it cannot reach."""

from dataclasses import replace

from torch import Tensor

from ...humanoid.skeleton import PART
from ..contacts.touches import FEET_PARTS, OWN_BODY, slots_on
from ..contacts.world_touches import over_ground, seated
from ..geometry.kinematics import PAIR, ROOT, MotionTensors, corrected, forward_kinematics, full_pose
from ..geometry.surface import PosedSurface, pose_surface
from ..maths.cores import by_frames
from ..maths.tensors import concatenate, dilate, dot, gaussian_filter, length, mean_of_runs, smoothstep, take, unit
from ..maths.timeline import KNOT_FRAMES, knot_frames, through_knots
from ..optimise.gauss_newton import TemporalWeights
from ..terms.crossing import LEG_ON_LEG, overlaps
from ..terms.footholds import AIRBORNE, Feet, FootPlan, plan_feet, with_separated_footholds
from ..terms.posture import feet_on_side
from ..terms.problem import Problem
from ..terms.temporal import at_knots, temporal_weights
from ..terms.touches import reaching, touch_points
from ..terms.world import LOWER_ARMS, survey
from .source_analysis import track_feet
from .state import TargetState

ROAMING_DRAG = (1.5, 10.0)  # the weight of the root's drift while stepping, and while both feet are down
SEATING_SECONDS = 0.15
CRAMPED = 0.7  # cm by which legs overlap before their footholds are planned anew
TANGLED, TANGLED_SECONDS = 3.0, 0.25  # cm by which they may go on overlapping, and half of how long
EASY_LEAN, UPRIGHT = 12.0, (5.0, 15.0)  # cm that shoulders may move for an arm's rest, if they are so far over the hips
OUT_OF_REACH, GESTURE = (5.0, 11.0), 0.05  # cm short of a rest, over which its strength falls to this share


def _on_knots(target: TargetState) -> tuple[Tensor, Problem, Tensor]:
    knots = knot_frames(len(target.correction), target.correction.device)
    return knots, take(target.problem, knots), target.correction[knots]


def _posed(target: TargetState, problem: Problem, correction: Tensor) -> PosedSurface:
    return pose_surface(target.body.surface, full_pose(target.body.surface.joints, corrected(problem.copy, correction)))


def _leg_overlap(target: TargetState, share: float = 1.0) -> Tensor:
    """[knots] cm by which the legs pass through each other, with this share of the correction."""
    body, (_, problem, sparse) = target.body, _on_knots(target)

    def deepest(span: slice) -> Tensor:
        posed = _posed(target, take(problem, span), share * sparse[span])
        allowed = body.overlap + problem.overlap_tolerance[span]
        return overlaps(body.pieces, allowed, posed, problem.limb_order[span])[:, : len(LEG_ON_LEG)].amax(1)

    return by_frames(deepest, len(sparse))


def is_cramped(target: TargetState, *, as_copied: bool = False) -> bool:
    return bool(_leg_overlap(target, 1.0 - as_copied).max() > CRAMPED)


def uncross(target: TargetState) -> bool:
    """Legs that are too short and thick to stay crossed lie side by side instead. Returns whether any had to."""
    problem, reach = target.problem, TANGLED_SECONDS * target.fps / KNOT_FRAMES
    overlap = _leg_overlap(target).clamp(min=0)
    lasting = dilate(-dilate(-(overlap > CRAMPED).float(), reach), 2 * reach)
    tangled = lasting * (mean_of_runs(overlap[:, None], lasting)[:, 0] > TANGLED)
    if not tangled.any():
        return False
    tangled = gaussian_filter(through_knots(tangled[:, None], len(target.correction)), TANGLED_SECONDS * target.fps)
    order, legs = problem.limb_order.clone(), slice(len(LEG_ON_LEG))
    order[:, legs] = unit(order[:, legs].lerp(problem.copied.rotations[:, :1, :, 0], tangled[..., None]))
    target.problem = replace(problem, limb_order=order)
    if problem.world:
        touches = problem.world.goals.touches
        _weaken(target, 1 - tangled * ((touches.obstacle == OWN_BODY) & ~slots_on(LOWER_ARMS, touches)))
    return True


def _weaken(target: TargetState, effort: Tensor) -> None:
    goals = target.world.goals
    touches = replace(goals.touches, strength=goals.touches.strength * effort, nearness=goals.touches.nearness * effort)
    target.problem = replace(target.problem, world=replace(target.world, goals=replace(goals, touches=touches)))


def initialise_seat(target: TargetState) -> None:
    """Lifts a trunk that starts behind what it should rest on, which small steps could not bring through."""
    world, touches = target.world, target.world.goals.touches
    weights = seated(touches, touches.nearness)
    if not weights.any():
        return
    posed = _posed(target, target.problem, target.correction)
    effector_points, places, normals = touch_points(posed, world.goals, world.at(posed.pose))
    rise = (weights * (touches.lift - dot(effector_points - places, normals)).clamp(min=0)).amax(1)
    target.correction[:, ROOT, 2] += gaussian_filter(
        dilate(rise, SEATING_SECONDS * target.fps), SEATING_SECONDS * target.fps
    )


def lift_trunk(target: TargetState) -> None:
    """A thick trunk starts on the floor. From far under it, the steps would be spent on bending its limbs."""
    _, problem, sparse = _on_knots(target)
    lowest = _posed(target, problem, sparse).boxes[:, PART["torso"], 0, 2]
    depth = through_knots((problem.floor - lowest)[:, None], len(target.correction))[:, 0].clamp(min=0)
    target.correction[:, ROOT, 2] += gaussian_filter(depth, SEATING_SECONDS * target.fps)


def roaming_weights(target: TargetState, knots: Tensor) -> TemporalWeights:
    temporal, standing = (
        at_knots(temporal_weights(target.problem, target.fps), knots),
        target.plan.hold.amin(1)[knots[1:]],
    )
    temporal.velocity[:, ROOT] = ROAMING_DRAG[0] + (ROAMING_DRAG[1] - ROAMING_DRAG[0]) * standing
    return temporal


def lower_feet(target: TargetState) -> None:
    """A foot that had to rise comes down again if it can."""
    if target.plan.rise is not None:
        target.plan = FootPlan(target.plan.ankles - target.plan.rise, target.plan.hold)


def relax_far_rests(target: TargetState) -> bool:
    """Straining after the floor or a knee that is far out of reach looks wrong. Returns whether there were any."""
    if target.problem.world is None:
        return False
    _, problem, sparse = _on_knots(target)
    assert problem.world
    touches, posed = problem.world.goals.touches, _posed(target, problem, sparse)
    closest = reaching(target.body.surface, posed, problem.world, None).closest
    ours, copied = (
        each.positions[:, PAIR["upper_arm"]] - each.positions[:, :1] for each in (posed.pose, problem.copied)
    )
    lean = length(ours - copied).amax(1, keepdim=True) * smoothstep(copied[..., 2].amin(1, keepdim=True), *UPRIGHT)
    strain = (lean - EASY_LEAN).clamp(min=0) * slots_on(LOWER_ARMS, touches)
    weights = touches.strength * (touches.strength > 0.1) * (touches.obstacle <= OWN_BODY)
    shortfall = ((closest.distance - touches.gap).clamp(min=0) + strain) * (weights > 0)
    typical = concatenate([mean_of_runs(shortfall[:, at, None], weights[:, at]) for at in range(weights.shape[1])], 1)
    effort = through_knots(1 - (1 - GESTURE) * dilate(smoothstep(typical, *OUT_OF_REACH), 1), len(target.correction))
    _weaken(target, effort)
    return bool(effort.min() < 0.8)


def adopt_root_path(target: TargetState) -> None:
    """Makes the root's slow offset part of the copy, so that later rounds do not pull it back."""
    offset = gaussian_filter(target.correction[:, ROOT], 0.1 * target.fps)
    copy = MotionTensors(target.problem.copy.rotations, target.problem.copy.root + offset)
    target.problem = replace(target.problem, copy=copy, copied=forward_kinematics(target.body.surface.joints, copy))
    target.correction = target.correction.clone()
    target.correction[:, ROOT] -= offset


def separate_footholds(target: TargetState) -> None:
    """Moves each foothold to where a loose round has pushed its foot."""
    ankles = forward_kinematics(target.body.surface.joints, target.clip).positions[:, PAIR["foot"]]
    offsets = ankles - target.plan.ankles
    offsets[..., 2] *= feet_on_side(target.problem.copied)
    target.plan = with_separated_footholds(target.plan, offsets, target.analysis.source.feet, target.fps, target.period)


def without_soles(problem: Problem, slots: int) -> Problem:
    """Among the first `slots`, the plan takes over from the feet's touches, which are too coarse for a steady foot."""
    assert problem.world
    goals, touches = problem.world.goals, problem.world.goals.touches
    others = ~slots_on(FEET_PARTS, touches) | (touches.obstacle == OWN_BODY)
    others[:, slots:] = True
    touches = replace(touches, strength=touches.strength * others, nearness=touches.nearness * others)
    return replace(problem, world=replace(problem.world, goals=replace(goals, touches=touches)))


def plan_footholds(target: TargetState) -> None:
    """Each foot is planted about where the solve so far has put it, on the surface that is under it there."""
    surface, world, floor, clip = target.body.surface, target.world, target.problem.floor, target.clip

    def heights(span: slice) -> Tensor:
        posed = pose_surface(surface, full_pose(surface.joints, take(clip, span)))
        near = survey(surface, posed, take(world, span), FEET_PARTS, AIRBORNE).near
        return over_ground(near.distance, near.direction)

    source, ours = target.source_footing, track_feet(surface, clip)
    soles = by_frames(heights, len(floor)).minimum(ours.soles - floor[:, None])
    # A foot with nothing near under it is beside its tread, and must not be sent down to the floor.
    soles = source.soles + gaussian_filter((soles - source.soles) * (soles < AIRBORNE), 0.06 * target.fps)
    stand_in = target.analysis.request.source.stand_in
    plan = plan_feet(
        source, Feet(ours.joints, soles), 0 * floor, target.fps, stand_in, target.stride, target.period, placed=True
    )
    target.problem = without_soles(target.problem, world.goals.play.shape[1])
    target.plan = replace(plan, ankles=plan.ankles.lerp(ours.joints[:, :2], target.hanging[:, None, None]))
