"""The energy's geometric terms. Each is a function from a posed body to residuals, or to none if it has nothing to ask.

E = Σ_terms w_term Σ_residuals k · ρ(r), with ρ as in `optimise.residuals`; `posture` and `temporal` have the rest.
"""

from collections.abc import Callable, Iterator, Mapping

import torch
from torch import Tensor

from ...common.settings import Tuning
from ...humanoid.skeleton import BODY_JOINTS, JOINT
from ..geometry.jerk import LIMB_JOINTS
from ..geometry.kinematics import Pose, corrected, full_pose, rotate
from ..geometry.proximity import FAR
from ..maths.cores import in_pieces
from ..maths.tensors import concatenate, smoothstep, take
from ..optimise.residuals import OUT_OF_PLAY, Residuals, Table, joint_pins
from .arm_order import arm_order_residuals
from .contact_map import contact_map_residuals
from .crossing import crossing_residuals
from .footholds import foothold_residuals
from .joint_limits import limit_residuals
from .palms import palm_residuals
from .penetration import LEGS_AT_TRUNK, collision_residuals, deepest, floor_residuals
from .posture import feet_on_side
from .problem import Body, Problem
from .props import grip_residuals, piercing_residuals, turn_residuals, wrist_residuals
from .relative_hand_pose import closing_residuals, hand_pose_residuals, height_residuals
from .search import Scope, Search
from .touches import touch_residuals
from .world import grasp_residuals, solid_residuals

ARRIVING = (-6.0, -1.0)  # cm short of a touch


Term = Callable[[Search], Iterator[Residuals]]
Terms = Mapping[Term, float]  # with their weights


def arm_penetration(at: Search) -> Iterator[Residuals]:
    """r = signed distance of an arm's sample from the body + the depth that it is allowed ≥ 0 (E_int)."""
    yield collision_residuals(
        at.surface,
        at.body.allowed,
        at.tolerance,
        at.posed,
        at.scope.arms,
        at.depths,
        at.tuning.geodesic_weights,
        at.scope.hand_weight,
    )


def leg_penetration(at: Search) -> Iterator[Residuals]:
    """r = the same for a leg's sample and the trunk ≥ 0."""
    found = deepest(at.surface, at.posed, LEGS_AT_TRUNK)
    yield collision_residuals(
        at.surface, at.body.allowed_in_trunk, None, at.posed, LEGS_AT_TRUNK, found, at.tuning.geodesic_weights
    )


def limb_crossing(at: Search) -> Iterator[Residuals]:
    """r = separation of two convex pieces of limbs, along about the source's direction + their allowed overlap ≥ 0."""
    overlap = at.problem.overlap_of(at.body)
    yield crossing_residuals(at.surface, at.body.pieces, overlap, at.posed, at.problem.limb_order, at.scope.crossings)


def floor(at: Search) -> Iterator[Residuals]:
    """r = height of a part's lowest sample over the floor ≥ 0."""
    is_low = ((at.posed.boxes[:, :, 0, 2] - at.problem.floor[:, None]).amin(0) < OUT_OF_PLAY).tolist()
    if parts := tuple(part for part in at.scope.parts if is_low[part]):
        yield floor_residuals(at.surface, at.posed, at.problem.floor, parts)


def arm_order(at: Search) -> Iterator[Residuals]:
    """r = height of one forearm and hand over the other, along the source's direction between them ≥ 0."""
    order = at.problem.arm_order
    if at.gestures:  # clasped arms lie in the order of their hands
        order = order.lerp(-rotate(at.pose.rotations[:, JOINT["hand.l"]], at.gestures.hand_pose.parting), at.clasped)
    if order.any():
        yield arm_order_residuals(at.surface, at.posed, order)


def joint_limits(at: Search) -> Iterator[Residuals]:
    """r = an elbow's or knee's distance from its hinge's plane = 0, and what is left of a joint's range ≥ 0."""
    yield limit_residuals(at.problem.copy, at.problem.hinges, at.pose)


def relative_hand_pose(at: Search) -> Iterator[Residuals]:
    """r = offset between marks on two hands that meet = 0; how far they have not risen, and have closed, ≥ 0."""
    if at.gestures and at.gestures.hand_pose.hold.any():
        yield hand_pose_residuals(at.gestures.hand_pose, at.pose, at.margin)
        yield height_residuals(at.gestures.hand_pose, at.problem.copied, at.pose)
        if at.scope.margin is None:
            yield closing_residuals(at.surface, at.posed, at.gestures.hand_pose, at.depths[0])


def contact_map(at: Search) -> Iterator[Residuals]:
    """r = the source's distance of a hand's sample from the body + margin − ours ≥ 0."""
    if at.gestures and at.gestures.contact_map.any():
        # A hand reaches its place first. On the way, it would only cling to whatever it passes.
        touches = at.goals.touches
        arrived = smoothstep(touches.gap + at.margin - at.reaching.closest.distance, *ARRIVING)
        arrived = touches.of_hands(touches.strength * arrived) / touches.of_hands(touches.strength).clamp(min=1e-6)
        yield from contact_map_residuals(at.surface, at.posed, at.gestures, at.depths[:2], arrived, at.margin)


def prop_penetration(at: Search) -> Iterator[Residuals]:
    """r = signed distance of a prop's point from the body that holds it ≥ 0."""
    for held, prop, seeking in at.surroundings[1]:
        yield piercing_residuals(at.surface, at.posed, held, prop, seeking)


def world_penetration(at: Search) -> Iterator[Residuals]:
    """r = signed distance of a sample from scenery, props and partners, on the source's side of them ≥ 0."""
    if (found := at.surroundings[0]) and at.world and at.world.source:
        yield solid_residuals(at.surface, at.world.source, found, at.scope.passing)


def grips(at: Search) -> Iterator[Residuals]:
    """r = offset of a hand from its grip on a prop = 0."""
    for held, prop, _ in at.surroundings[1]:
        yield from grip_residuals(held, prop, at.pose)


def prop_turns(at: Search) -> Iterator[Residuals]:
    """r = offset of marks on a prop from where the source's turn of it puts them = 0."""
    for held, prop, _ in at.surroundings[1]:
        yield turn_residuals(held, prop, at.pose)


def touches(at: Search) -> Iterator[Residuals]:
    """r = the source's gap + margin − distance of any part from its place on an obstacle ≥ 0 (E_j2j)."""
    if (at.goals.touches.nearness + at.goals.touches.strength).any():
        goals = at.goals.weakened(at.problem.unclasped)
        urgency, sharpness = at.world.urgency if at.world else 1.0, at.scope.contact_sharpness
        yield touch_residuals(at.surface, at.posed, goals, at.reaching, at.scope.margin, urgency, sharpness)


def world_contact_map(at: Search) -> Iterator[Residuals]:
    """r = as `contact_map`, for a hand on a thing or a partner; and a touching wrist's turn from the copy's = 0."""
    if at.world:
        if (found := at.surroundings[0]) and at.world.source:
            yield grasp_residuals(at.surface, at.goals.touches, at.world.source, found, at.margin)
        yield from wrist_residuals(at.problem.goals, at.pose, at.problem.copied)


def footholds(at: Search) -> Iterator[Residuals]:
    """r = an ankle's offset from its planned place = 0 (E_foot and E_ee)."""
    if at.problem.footholds:
        yield foothold_residuals(at.problem.footholds, at.pose, at.tuning.plant_feet)


def loose_footholds(at: Search) -> Iterator[Residuals]:
    """r = the same, with so little weight along the floor that a foot may step aside."""
    if at.problem.footholds:
        yield foothold_residuals(at.problem.footholds, at.pose, at.tuning.plant_feet, feet_on_side(at.problem.copied))


def palms(at: Search) -> Iterator[Residuals]:
    """r = the offset of a hand that rests on the floor from its planned place = 0."""
    if at.problem.palms:
        yield palm_residuals(at.problem.palms, at.pose, at.tuning.plant_feet)


def calm_joints(at: Search) -> Iterator[Residuals]:
    """r = an elbow's, wrist's, knee's or ankle's offset from its smoothed place = 0."""
    if (places := at.problem.calm) is not None:
        yield joint_pins(
            at.pose,
            BODY_JOINTS,
            [JOINT[name] for name in LIMB_JOINTS],
            places,
            torch.full_like(places[..., 0], 3e4),
            FAR,
        )


# The user's strength that scales each term. Feet and palms take theirs themselves.
_APART = arm_penetration, leg_penetration, limb_crossing, floor, arm_order, prop_penetration, world_penetration
_TOGETHER = relative_hand_pose, contact_map, grips, prop_turns, touches, world_contact_map
TERMS: tuple[Term, ...] = (
    arm_penetration, leg_penetration, limb_crossing, floor, arm_order, joint_limits, relative_hand_pose,
    contact_map, prop_penetration, world_penetration, grips, prop_turns, touches, world_contact_map, footholds,
    loose_footholds, palms, calm_joints,
)  # fmt: skip
GEOMETRY: Terms = dict.fromkeys((*_APART, joint_limits, *_TOGETHER), 1.0)  # which the network is trained on
WHOLE_BODY = Scope()


def table_of(search: Search, terms: Terms) -> Table:
    found, tuning = [], search.tuning
    for term in (term for term in TERMS if term in terms):
        strength = tuning.avoid_penetration if term in _APART else tuning.keep_contacts if term in _TOGETHER else 1
        found += [(residuals, terms[term] * strength) for residuals in term(search)]
    return Table.of(found, len(search.pose.positions), BODY_JOINTS)


def find_residuals(
    body: Body, problem: Problem, correction: Tensor, tuning: Tuning, terms: Terms = GEOMETRY, scope: Scope = WHOLE_BODY
) -> tuple[Table, Pose]:
    """Searches the corrected pose. Also returns that pose, in which the residuals are linearised."""

    def search(span: slice) -> tuple[Table, Pose]:
        own = take(problem, span)
        pose = full_pose(body.surface.joints, corrected(own.copy, correction[span]))
        return table_of(Search(body, own, pose, scope, tuning, feeling=contact_map in terms), terms), pose

    pieces = in_pieces(search, len(correction))
    return Table.joined([table for table, _ in pieces]), concatenate([pose for _, pose in pieces])
