"""Finds where a target has to be, on every third frame and with its whole body, and then plans its feet."""

from dataclasses import replace

from torch import Tensor

from ...common.settings import Tuning
from ..body.surface import PosedSurface, pose_surface
from ..contacts.touches import FEET_PARTS, OWN_BODY, slots_on
from ..contacts.world_touches import over_ground, seated
from ..energy.crossing import LEG_ON_LEG, overlaps
from ..energy.foot_plan import AIRBORNE, Feet, pin_links, plan_feet, with_room
from ..energy.posture import feet_on_side
from ..energy.source_study import track_feet
from ..energy.surroundings import LOWER_ARMS, survey
from ..energy.terms import LOWER_BODY, WHOLE_BODY, Objective, find_links
from ..energy.touching import reaching, spots_and_places
from ..full.inertia import LOWER, at_knots, inertia_of
from ..full.newton import Inertia
from ..full.polish import improve
from ..maths.cores import by_frames
from ..maths.kinematics import PAIR, ROOT, MotionTensors, corrected, forward_kinematics, full_pose
from ..maths.tensors import blur, concatenate, dot, length, mean_of_runs, ramp, spread, take, unit
from ..maths.timeline import KNOT_FRAMES, knot_frames, through_knots
from .state import TargetState

PLACING = replace(WHOLE_BODY, floor_firmness=4.0)
EVERY_ROW = list(range(ROOT + 1))
ROAMING_HOLD = 0.02  # of the usual cost of leaving the copied path
ROAMING_DRAG = (1.5, 10.0)  # the weight of the root's drift while stepping, and while both feet are down
SEATING_SECONDS = 0.15
CRAMPED = 0.7  # cm by which legs overlap before their footholds are planned anew
TANGLED, TANGLED_SECONDS = 3.0, 0.25  # cm by which they may go on overlapping, and half of how long
EASY_LEAN, UPRIGHT = 12.0, (5.0, 15.0)  # cm that shoulders may move for an arm's rest, if they are so far over the hips
OUT_OF_REACH, GESTURE = (5.0, 11.0), 0.05  # cm short of a rest, over which its strength falls to this share


def _on_knots(target: TargetState) -> tuple[Tensor, Objective, Tensor]:
    knots = knot_frames(len(target.correction), target.correction.device)
    return knots, take(target.objective, knots), target.correction[knots]


def _posed(target: TargetState, objective: Objective, correction: Tensor) -> PosedSurface:
    return pose_surface(
        target.body.surface, full_pose(target.body.surface.joints, corrected(objective.copy, correction))
    )


def _leg_overlap(target: TargetState, share: float = 1.0) -> Tensor:
    """[knots] cm by which the legs pass through each other, with this share of the correction."""
    body, (_, objective, sparse) = target.body, _on_knots(target)

    def deepest(span: slice) -> Tensor:
        posed = _posed(target, take(objective, span), share * sparse[span])
        allowed = body.overlap + objective.overlap_leeway[span]
        return overlaps(body.pieces, allowed, posed, objective.limb_order[span])[:, : len(LEG_ON_LEG)].amax(1)

    return by_frames(deepest, len(sparse))


def is_cramped(target: TargetState, *, as_copied: bool = False) -> bool:
    return bool(_leg_overlap(target, 1.0 - as_copied).max() > CRAMPED)


def uncross(target: TargetState) -> bool:
    """Legs that are too short and thick to stay crossed lie side by side instead. Returns whether any had to."""
    objective, reach = target.objective, TANGLED_SECONDS * target.fps / KNOT_FRAMES
    overlap = _leg_overlap(target).clamp(min=0)
    lasting = spread(-spread(-(overlap > CRAMPED).float(), reach), 2 * reach)
    tangled = lasting * (mean_of_runs(overlap[:, None], lasting)[:, 0] > TANGLED)
    if not tangled.any():
        return False
    tangled = blur(through_knots(tangled[:, None], len(target.correction)), TANGLED_SECONDS * target.fps)
    order, legs = objective.limb_order.clone(), slice(len(LEG_ON_LEG))
    order[:, legs] = unit(order[:, legs].lerp(objective.copied.rotations[:, :1, :, 0], tangled[..., None]))
    target.objective = replace(objective, limb_order=order)
    if objective.world:
        touches = objective.world.goals.touches
        _weaken(target, 1 - tangled * ((touches.obstacle == OWN_BODY) & ~slots_on(LOWER_ARMS, touches)))
    return True


def _weaken(target: TargetState, effort: Tensor) -> None:
    goals = target.world.goals
    touches = replace(goals.touches, strength=goals.touches.strength * effort, nearness=goals.touches.nearness * effort)
    target.objective = replace(target.objective, world=replace(target.world, goals=replace(goals, touches=touches)))


def take_seat(target: TargetState) -> None:
    """Lifts a trunk that starts behind what it should rest on, which small steps could not bring through."""
    world, touches = target.world, target.world.goals.touches
    weights = seated(touches, touches.nearness)
    if not weights.any():
        return
    posed = _posed(target, target.objective, target.correction)
    spots, places, normals = spots_and_places(posed, world.goals, world.at(posed.pose))
    rise = (weights * (touches.lift - dot(spots - places, normals)).clamp(min=0)).amax(1)
    target.correction[:, ROOT, 2] += blur(spread(rise, SEATING_SECONDS * target.fps), SEATING_SECONDS * target.fps)


def _inertia(target: TargetState, knots: Tensor, *, roaming: bool = False) -> Inertia:
    inertia = at_knots(inertia_of(target.objective, target.fps), knots)
    if roaming:
        standing = target.plan.hold.amin(1)[knots[1:]]
        inertia.steadiness[:, ROOT] = ROAMING_DRAG[0] + (ROAMING_DRAG[1] - ROAMING_DRAG[0]) * standing
    return inertia


def roam(target: TargetState, tuning: Tuning, *, passing: bool, share: float = 1.0) -> None:
    """One round in which the feet may go anywhere on their surfaces, and the root goes freely with them.

    Only a `share` of the way is gone, where a partner should come the rest.
    """
    knots, objective, sparse = _on_knots(target)
    objective = replace(objective, root_hold=ROAMING_HOLD)
    terms = replace(PLACING, passing=passing, standoff=3.0 if passing else 1.0)
    links, anchor = find_links(target.body, objective, sparse, tuning, terms)
    improved = improve(target.body, objective, sparse, links, anchor, EVERY_ROW, _inertia(target, knots, roaming=True))
    target.correction = through_knots(sparse.lerp(improved, share), len(target.correction))


def place(target: TargetState, tuning: Tuning, *, whole: bool, loosely: bool = False) -> None:
    """One round with the feet on their plan, for the `whole` body or the legs. `loosely`, they may step aside."""
    knots, objective, sparse = _on_knots(target)
    terms = replace(PLACING, standoff=3.0 if loosely else 1.0) if whole else LOWER_BODY
    links, anchor = find_links(target.body, objective, sparse, tuning, terms)
    idle = feet_on_side(objective.copied) if loosely else None
    links = concatenate([links, pin_links(take(target.plan, knots), anchor, tuning.plant_feet, idle)], 1)
    rows, inertia = EVERY_ROW if whole else LOWER, _inertia(target, knots)
    improved = improve(target.body, objective, sparse, links, anchor, rows, inertia, steps=3)
    target.correction = target.correction + through_knots(improved - sparse, len(target.correction))


def give_up_far_rests(target: TargetState) -> bool:
    """Straining after the floor or a knee that is far out of reach looks wrong. Returns whether there were any."""
    if target.objective.world is None:
        return False
    _, objective, sparse = _on_knots(target)
    assert objective.world
    touches, posed = objective.world.goals.touches, _posed(target, objective, sparse)
    closest = reaching(target.body.surface, posed, objective.world, None).closest
    ours, copied = (
        each.positions[:, PAIR["upper_arm"]] - each.positions[:, :1] for each in (posed.pose, objective.copied)
    )
    lean = length(ours - copied).amax(1, keepdim=True) * ramp(copied[..., 2].amin(1, keepdim=True), *UPRIGHT)
    strain = (lean - EASY_LEAN).clamp(min=0) * slots_on(LOWER_ARMS, touches)
    weights = touches.strength * (touches.strength > 0.1) * (touches.obstacle <= OWN_BODY)
    shortfall = ((closest.distance - touches.gap).clamp(min=0) + strain) * (weights > 0)
    typical = concatenate([mean_of_runs(shortfall[:, at, None], weights[:, at]) for at in range(weights.shape[1])], 1)
    effort = through_knots(1 - (1 - GESTURE) * spread(ramp(typical, *OUT_OF_REACH), 1), len(target.correction))
    _weaken(target, effort)
    return bool(effort.min() < 0.8)


def adopt_path(target: TargetState) -> None:
    """Makes the root's slow offset part of the copy, so that later rounds do not pull it back."""
    offset = blur(target.correction[:, ROOT], 0.1 * target.fps)
    copy = MotionTensors(target.objective.copy.rotations, target.objective.copy.root + offset)
    target.objective = replace(target.objective, copy=copy, copied=forward_kinematics(target.body.surface.joints, copy))
    target.correction = target.correction.clone()
    target.correction[:, ROOT] -= offset


def make_room(target: TargetState, period: int) -> None:
    """Moves each foothold to where a loose round has pushed its foot."""
    ankles = forward_kinematics(target.body.surface.joints, target.clip).positions[:, PAIR["foot"]]
    offsets = ankles - target.plan.ankles
    offsets[..., 2] *= feet_on_side(target.objective.copied)
    target.plan = with_room(target.plan, offsets, target.study.source.feet, target.fps, period)


def without_soles(objective: Objective, slots: int) -> Objective:
    """Among the first `slots`, the plan takes over from the feet's touches, which are too coarse for a steady foot."""
    assert objective.world
    goals, touches = objective.world.goals, objective.world.goals.touches
    others = ~slots_on(FEET_PARTS, touches) | (touches.obstacle == OWN_BODY)
    others[:, slots:] = True
    touches = replace(touches, strength=touches.strength * others, nearness=touches.nearness * others)
    return replace(objective, world=replace(objective.world, goals=replace(goals, touches=touches)))


def plan_footholds(target: TargetState, period: int) -> None:
    """Each foot is planted about where the solve so far has put it, on the surface that is under it there."""
    surface, world, floor, clip = target.body.surface, target.world, target.objective.floor, target.clip

    def heights(span: slice) -> Tensor:
        posed = pose_surface(surface, full_pose(surface.joints, take(clip, span)))
        near = survey(surface, posed, take(world, span), FEET_PARTS, AIRBORNE).near
        return over_ground(near.distance, near.direction)

    source, ours = target.source_footing, track_feet(surface, clip)
    soles = by_frames(heights, len(floor)).minimum(ours.soles - floor[:, None])
    # A foot with nothing near under it is beside its tread, and must not be sent down to the floor.
    soles = source.soles + blur((soles - source.soles) * (soles < AIRBORNE), 0.06 * target.fps)
    stand_in = target.study.request.source.stand_in
    plan = plan_feet(
        source, Feet(ours.joints, soles), 0 * floor, target.fps, stand_in, target.stride, period, placed=True
    )
    target.objective = without_soles(target.objective, world.goals.play.shape[1])
    target.plan = replace(plan, ankles=plan.ankles.lerp(ours.joints[:, :2], target.hanging[:, None, None]))
