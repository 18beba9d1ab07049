"""Decisions about where a target is: its seat, its root's path, its footholds, and the rests that it cannot reach."""

from dataclasses import replace

from torch import Tensor

from ...humanoid.skeleton import PART
from ..contacts.supports import over_ground, seated
from ..contacts.touches import FEET_PARTS, LOWER_ARMS, OWN_BODY, slots_on
from ..geometry.kinematics import PAIR, ROOT, MotionTensors, forward_kinematics, full_pose
from ..geometry.surface import PosedSurface, pose_surface
from ..maths.cores import by_frames
from ..maths.tensors import dilate, gaussian_filter, mean_of_runs, take, unit
from ..maths.timeline import KNOT_FRAMES, through_knots
from ..optimise.gauss_newton import TemporalWeights
from ..terms.crossing import LEG_ON_LEG, overlaps
from ..terms.footholds import AIRBORNE, FootPlan, plan_feet, with_separated_footholds
from ..terms.posture import feet_on_side
from ..terms.problem import Problem
from ..terms.reaching import reaching
from ..terms.temporal import temporal_weights
from ..terms.world import survey
from .source_analysis import feet_of, tracked
from .state import TargetState

ROAMING_DRAG = (
    1.5,
    10.0,
)  # the weight of the root's drift from knot to knot while stepping, and while both feet are down
SEATING_SECONDS = 0.15
CRAMPED = 0.7  # cm by which legs overlap before their footholds are planned anew
TANGLED, TANGLED_SECONDS = 3.0, 0.25  # cm by which they may go on overlapping, and half of how long


def _leg_overlap(target: TargetState) -> Tensor:
    """[knots] cm by which the legs pass through each other."""

    def deepest(problem: Problem, posed: PosedSurface) -> Tensor:
        found = overlaps(target.body.surface, target.body.pieces, posed, problem.limb_order)
        found = found - problem.overlap_of(target.body)
        return found[:, : len(LEG_ON_LEG)].amax(1)

    return target.on_knots(deepest)[1]


def is_cramped(target: TargetState, *, as_copied: bool = False) -> bool:
    return bool(_leg_overlap(replace(target, correction=(1 - as_copied) * target.correction)).max() > CRAMPED)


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
    touches = problem.goals.touches
    target.effort = target.effort * (1 - tangled * ((touches.obstacle == OWN_BODY) & ~slots_on(LOWER_ARMS, touches)))
    return True


def initialise_seat(target: TargetState) -> None:
    """Lifts a trunk that starts behind what it should rest on, which small steps could not bring through."""

    def sunk(problem: Problem, posed: PosedSurface) -> Tensor:
        assert problem.world
        touches, at = (
            problem.goals.touches,
            reaching(target.body.surface, posed, problem.goals, problem.world.at(posed.pose)),
        )
        return (seated(touches, touches.nearness) * (touches.lift - at.height).clamp(min=0)).amax(1)

    if seated(touches := target.problem.goals.touches, touches.nearness).any():
        _lift(target, dilate(target.on_knots(sunk)[1], SEATING_SECONDS * target.fps / KNOT_FRAMES))


def lift_trunk(target: TargetState) -> None:
    """A thick trunk starts on the floor. From far under it, the steps would be spent on bending its limbs."""
    _lift(target, target.on_knots(lambda problem, posed: problem.floor - posed.boxes[:, PART["torso"], 0, 2])[1])


def _lift(target: TargetState, on_knots: Tensor) -> None:
    rise = through_knots(on_knots[:, None], len(target.correction))[:, 0].clamp(min=0)
    target.correction = target.correction.clone()
    target.correction[:, ROOT, 2] += gaussian_filter(rise, SEATING_SECONDS * target.fps)


def roaming_weights(target: TargetState) -> TemporalWeights:
    temporal, standing = temporal_weights(target.problem, target.fps), target.plan.hold.amin(1)[1:]
    temporal.velocity[:, ROOT] = KNOT_FRAMES**2 * (ROAMING_DRAG[0] + (ROAMING_DRAG[1] - ROAMING_DRAG[0]) * standing)
    return temporal


def lower_feet(target: TargetState) -> None:
    """A foot that had to rise comes down again if it can."""
    if target.plan.rise is not None:
        target.plan = FootPlan(target.plan.ankles - target.plan.rise, target.plan.hold)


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
    touches = problem.goals.touches
    others = ~slots_on(FEET_PARTS, touches) | (touches.obstacle == OWN_BODY)
    others[:, slots:] = True
    return replace(problem, goals=problem.goals.weakened(others))


def plan_footholds(target: TargetState) -> None:
    """Each foot is planted about where the solve so far has put it, on the surface that is under it there."""
    surface, world, floor, clip = target.body.surface, target.world, target.problem.floor, target.clip

    def heights(span: slice) -> Tensor:
        posed = pose_surface(surface, full_pose(surface.joints, take(clip, span)))
        near = survey(surface, posed, take(world, span), FEET_PARTS, AIRBORNE).near
        return over_ground(near.distance, near.direction)

    source, ours = target.source_footing, tracked(feet_of, surface, clip)
    soles = by_frames(heights, len(floor)).minimum(ours.soles - floor[:, None])
    # A foot with nothing near under it is beside its tread, and must not be sent down to the floor.
    soles = source.soles + gaussian_filter((soles - source.soles) * (soles < AIRBORNE), 0.06 * target.fps)
    stand_in = target.analysis.request.source.stand_in
    plan = plan_feet(
        source, replace(ours, soles=soles), 0 * floor, target.fps, stand_in, target.stride, target.period, placed=True
    )
    target.problem = without_soles(target.problem, target.effort.shape[1])
    target.plan = replace(plan, ankles=plan.ankles.lerp(ours.joints[:, :2], target.hanging[:, None, None]))
