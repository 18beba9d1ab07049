"""The geometric energy that the network is trained on and that `full` minimises."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...common.settings import Tuning
from ...humanoid.skeleton import BODY_JOINTS, JOINT, PART
from ...humanoid.types import Character
from ..body.obstacles import Rigid
from ..body.surface import PosedSurface, Surface, make_surface, pose_surface
from ..contacts.gestures import Gestures
from ..contacts.goals import PER_HAND, Goals
from ..contacts.grips import Held
from ..maths.cores import by_frames
from ..maths.kinematics import PAIR, MotionTensors, Pose, corrected, full_pose, rotate
from ..maths.tensors import concatenate, ramp, take
from .attraction import contact_links
from .clasping import clasp_links, closing_links, height_links
from .collision import (
    ARMS,
    LEGS,
    LEGS_AT_TRUNK,
    Limb,
    allowed_depth,
    allowed_in_trunk,
    collision_links,
    deepest,
    floor_links,
)
from .crossing import ARM_ON_LEG, LEG_ON_LEG, allowed_overlap, crossing_links, limb_order, pieces_of
from .holding import grip_links, piercing_links, seeking_grip, turn_links, wrist_links
from .joint_limits import limit_links
from .layering import arm_order, layering_links
from .links import Links, scaled
from .lying import feeling_samples, lying_links
from .surroundings import World, grasp_links, passing_through, solid_links, survey
from .touching import touch_links

ARRIVING = (-6.0, -1.0)  # cm short of a touch
FIRM_FLOOR = 6.0  # when half of the body is solved alone, the floor has to lift it against the feet's pins


@dataclass(frozen=True)
class Terms:
    """The terms that count while all of the body, or half of it, is being solved."""

    limbs: tuple[Limb, ...]
    above_floor: tuple[int, ...]  # parts
    floor_firmness: float
    contacts: bool
    in_world: tuple[int, ...] = ()  # the parts that are searched against the world
    standoff: float | None = None  # cm, as `contact_links` takes it
    passing: bool = False  # hands and forearms may pass through a partner's, and through a prop to their grip
    crossings: tuple[int, ...] = ()  # the pairs of pieces that keep out of each other
    tucked: bool = False  # the legs keep out of the trunk
    layered: bool = False  # the arms keep the source's order
    snugness: float = 1.0  # contacts are this much stiffer when close, and pull no harder when far
    firmness: float = 1.0  # hands and forearms sink in this much less readily


_ARM_PARTS, _LEG_PARTS = (tuple(part for limb in limbs for part in limb.parts) for limbs in (ARMS, LEGS))
EVERY_PART = tuple(PART.values())
WHOLE_BODY = Terms(
    ARMS, EVERY_PART, 1.0, contacts=True, in_world=EVERY_PART, standoff=0.0,
    crossings=LEG_ON_LEG + ARM_ON_LEG, tucked=True, layered=True,
)  # fmt: skip
_LOWER_PARTS, _UPPER_PARTS = (PART["torso"], *_LEG_PARTS), (PART["torso"], PART["head"], *_ARM_PARTS)
LOWER_BODY = Terms(
    (), _LOWER_PARTS, FIRM_FLOOR, contacts=False, in_world=_LOWER_PARTS, crossings=LEG_ON_LEG, tucked=True
)
# The neck and the spine lift a big head off the floor; the hips would lift the whole body with it.
UPPER_BODY = Terms(ARMS, _UPPER_PARTS, FIRM_FLOOR, contacts=True, in_world=_UPPER_PARTS)


@dataclass(frozen=True)
class Body:
    """All that is prepared once for a character."""

    surface: Surface
    allowed: Tensor  # [N] cm that each sample may sink in
    allowed_in_trunk: Tensor  # [N] likewise, for the legs
    pieces: Tensor  # as `crossing` takes them
    overlap: Tensor  # [pairs] cm that they may overlap by
    present: list[bool]  # [22] the joints that the rig has


@dataclass(frozen=True)
class Anchor:
    """A correction that frames are held to."""

    weight: Tensor  # [F] times the squared lever of smoothness
    correction: Tensor


@dataclass(frozen=True)
class Objective:
    """What the target is asked to do in each frame."""

    copy: MotionTensors
    copied: Pose  # the copy's body joints
    goals: Goals
    hinges: Tensor  # [F, 4, 3]
    floor: Tensor  # [F] cm
    arm_order: Tensor  # [F, 3] as `layering_links` takes it
    limb_order: Tensor  # [F, pairs, 3] as `crossing_links` takes it
    overlap_leeway: Tensor  # [F, pairs] cm
    depth_leeway: Tensor  # [F, parts] cm, as `collision_links` takes it
    contact_leeway: Tensor  # [F, 18] cm by which each contact link may fall short
    gestures: Gestures | None = None
    world: World | None = None
    root_hold: float = 1.0  # a factor on the cost of leaving the copied path
    anchor: Anchor | None = None


def plain_objective(
    source: Pose, copy: MotionTensors, copied: Pose, goals: Goals, hinges: Tensor, floor: Tensor
) -> Objective:
    """With no leeway."""
    leeway = floor.new_zeros(len(floor), len(PART)), 0 * goals.strength.repeat(1, 3)
    order = limb_order(source)
    return Objective(copy, copied, goals, hinges, floor, arm_order(source), order, 0 * order[..., 0], *leeway)


def prepare_body(character: Character) -> Body:
    surface = make_surface(character)
    pieces, present = pieces_of(surface), character.present[:BODY_JOINTS].tolist()
    allowed = allowed_depth(surface), allowed_in_trunk(surface)
    return Body(surface, *allowed, pieces, allowed_overlap(surface, pieces), present)


def penetration_links(
    body: Body,
    objective: Objective,
    posed: PosedSurface,
    terms: Terms,
    geodesic: bool,
    found: list[tuple[Tensor, Tensor]],
) -> Links:
    """`found` is what `deepest` gives for the terms' limbs."""
    groups = [(body.allowed, terms.limbs, found)] if terms.limbs else []
    if terms.tucked:
        groups.append((body.allowed_in_trunk, LEGS_AT_TRUNK, deepest(body.surface, posed, LEGS_AT_TRUNK)))
    collisions = [
        collision_links(body.surface, allowed, objective.depth_leeway, posed, limbs, depths, geodesic)
        for allowed, limbs, depths in groups
    ]
    if terms.crossings:
        overlap = body.overlap + objective.overlap_leeway
        collisions.append(
            crossing_links(body.surface, body.pieces, overlap, posed, objective.limb_order, terms.crossings)
        )
    floor = floor_links(body.surface, posed, objective.floor, terms.above_floor)
    return concatenate([*collisions, scaled(floor, terms.floor_firmness)], 1)


@torch.no_grad()
def find_links(
    body: Body, objective: Objective, correction: Tensor, tuning: Tuning, terms: Terms = WHOLE_BODY
) -> tuple[Links, Pose]:
    """Search the corrected pose for collisions and contacts. Returns the links and their anchor."""
    return by_frames(
        lambda span: _search(body, take(objective, span), correction[span], tuning, terms), len(correction)
    )


def _search(body: Body, objective: Objective, correction: Tensor, tuning: Tuning, terms: Terms) -> tuple[Links, Pose]:
    surface, gestures = body.surface, objective.gestures
    pose = full_pose(surface.joints, corrected(objective.copy, correction))
    posed = pose_surface(surface, pose)
    feeling = feeling_samples(gestures) if gestures and terms.contacts else False
    found = deepest(surface, posed, terms.limbs, feeling) if terms.limbs else []
    apart = [penetration_links(body, objective, posed, terms, tuning.geodesic_weights, found)]
    if terms.firmness != 1:
        hands = (surface.weights[:, PAIR["hand"]] + surface.weights[:, PAIR["forearm"]]).sum(1)
        apart[0] = scaled(apart[0], 1 + (terms.firmness - 1) * hands[apart[0].samples[..., 0]])
    clasped = gestures.pairing.hold[:, None] if gestures else 0.0
    if terms.layered:
        order = objective.arm_order
        if gestures:  # clasped arms lie in the order of their hands
            order = order.lerp(-rotate(pose.rotations[:, JOINT["hand.l"]], gestures.pairing.parting), clasped)
        apart.append(layering_links(surface, posed, order))
    links = [
        *(scaled(each, tuning.avoid_penetration) for each in apart),
        limit_links(objective.copy, objective.hinges, pose),
    ]
    if terms.contacts:
        contacts = contact_links(surface, posed, objective.goals, objective.contact_leeway, terms.standoff, clasped)
        together = [scaled(replace(contacts, give=contacts.give / terms.snugness), terms.snugness)]
        if gestures:
            together.append(clasp_links(gestures.pairing, pose, terms.standoff or 0.0))
            together.append(height_links(gestures.pairing, objective.copied, pose))
            if terms.standoff is None:
                together.append(closing_links(surface, posed, gestures.pairing, found[0]))
            # A hand reaches its place first. On the way, it would only cling to whatever it passes.
            arrived = ramp(contacts.gap[:, : 2 * PER_HAND : PER_HAND], *ARRIVING)
            together.append(lying_links(surface, posed, gestures, found[:2], arrived, terms.standoff or 0.0))
        links += [scaled(each, tuning.keep_contacts) for each in together]
    if objective.world:
        links += _world_links(surface, posed, objective.world, objective.copied, tuning, terms)
    return concatenate(links, 1), pose


def _world_links(
    surface: Surface, posed: PosedSurface, world: World, copied: Pose, tuning: Tuning, terms: Terms
) -> list[Links]:
    if world.source is None:
        together = [touch_links(surface, posed, world, None, terms.standoff)]
        together += [wrist_links(world, posed.pose, copied)] * terms.contacts
        return [scaled(each, tuning.keep_contacts) for each in together]
    found = survey(surface, posed, world, terms.in_world)
    apart, together = [], []
    for number, (held, prop) in enumerate(zip(world.obstacles, found.obstacles, strict=True)):
        if isinstance(held, Held) and isinstance(prop, Rigid):
            # A hand that starts inside a wide prop goes straight to its grip. Depth would push it out of any face.
            seeking = seeking_grip(held, prop, posed.pose) & terms.passing
            found = passing_through(found, number, seeking)
            together.append(grip_links(held, prop, posed.pose))
            if terms.contacts:
                apart.append(piercing_links(surface, posed, held, prop, seeking))
                together.append(turn_links(held, prop, posed.pose))
    apart.append(scaled(solid_links(surface, world.source, found, terms.passing), terms.firmness**0.7))
    together.append(touch_links(surface, posed, world, found, terms.standoff))
    if terms.contacts:
        together += [
            grasp_links(surface, world.goals.touches, world.source, found, terms.standoff or 0.0),
            wrist_links(world, posed.pose, copied),
        ]
    return [scaled(each, tuning.avoid_penetration) for each in apart] + [
        scaled(each, tuning.keep_contacts) for each in together
    ]
