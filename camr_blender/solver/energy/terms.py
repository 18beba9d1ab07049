"""The geometric energy that the network is trained on and that `full` minimises."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...humanoid.skeleton import PART
from ...humanoid.types import Character
from ...settings import Tuning
from ..body.surface import PosedSurface, Surface, make_surface, pose_surface
from ..contacts.goals import Goals
from ..maths.kinematics import Clip, Pose, corrected, full_pose
from ..maths.tensors import concatenate
from .attraction import contact_links
from .collision import ARMS, LEGS, LEGS_AT_TRUNK, Limb, allowed_depth, allowed_in_trunk, collision_links, floor_links
from .joint_limits import limit_links
from .layering import arm_order, layering_links
from .links import Links

FIRM_FLOOR = 6.0  # when half of the body is solved alone, the floor has to lift it against the feet's pins


@dataclass(frozen=True)
class Stage:
    """The terms that count while all of the body, or half of it, is being solved."""

    limbs: tuple[Limb, ...]
    above_floor: tuple[int, ...]  # parts
    floor_firmness: float
    contacts: bool
    standoff: float | None = None  # cm, as `contact_links` takes it
    tucked: bool = False  # the legs keep out of the trunk
    layered: bool = False  # the arms keep the source's order
    snugness: float = 1.0  # contacts are this much stiffer when close, and pull no harder when far


_ARM_PARTS, _LEG_PARTS = (tuple(part for limb in limbs for part in limb.parts) for limbs in (ARMS, LEGS))
_TRUNK_AND_LEGS = tuple(PART[name] for name in ("torso", "head", "thigh.l", "thigh.r", "shin.l", "shin.r"))
WHOLE_BODY = Stage(ARMS + LEGS, _ARM_PARTS + _TRUNK_AND_LEGS, 1.0, contacts=True, standoff=0.0)
LOWER_BODY = Stage(LEGS, (PART["torso"], *_LEG_PARTS), FIRM_FLOOR, contacts=False, tucked=True)
# The neck and the spine lift a big head off the floor; the hips would lift the whole body with it.
UPPER_BODY = Stage(ARMS, (*_ARM_PARTS, PART["head"]), FIRM_FLOOR, contacts=True)


@dataclass(frozen=True)
class Body:
    """All that is prepared once for a character."""

    surface: Surface
    allowed: Tensor  # [N] cm that each sample may sink in
    allowed_in_trunk: Tensor  # [N] likewise, for the legs


@dataclass(frozen=True)
class Task:
    """What the target is asked to do in each frame."""

    copy: Clip
    copied: Pose  # the copy's body joints
    goals: Goals
    hinges: Tensor  # [F, 4, 3]
    floor: Tensor  # [F] cm
    arm_order: Tensor  # [F, 3] as `layering_links` takes it
    depth_leeway: Tensor  # [F, parts] cm, as `collision_links` takes it
    contact_leeway: Tensor  # [F, 18] cm by which each contact link may fall short


def plain_task(source: Pose, copy: Clip, copied: Pose, goals: Goals, hinges: Tensor, floor: Tensor) -> Task:
    """A task with no leeway."""
    leeway = floor.new_zeros(len(floor), len(PART)), 0 * goals.strength.repeat(1, 3)
    return Task(copy, copied, goals, hinges, floor, arm_order(source), *leeway)


def prepare_body(character: Character) -> Body:
    surface = make_surface(character)
    return Body(surface, allowed_depth(surface), allowed_in_trunk(surface))


def _scaled(links: Links, factor: float) -> Links:
    return replace(links, stiffness=links.stiffness * factor)


def penetration_links(body: Body, task: Task, posed: PosedSurface, stage: Stage, geodesic: bool) -> Links:
    groups = [(body.allowed, stage.limbs)] + [(body.allowed_in_trunk, LEGS_AT_TRUNK)] * stage.tucked
    collisions = [
        collision_links(body.surface, allowed, task.depth_leeway, posed, limbs, geodesic) for allowed, limbs in groups
    ]
    floor = floor_links(body.surface, posed, task.floor, stage.above_floor)
    return concatenate([*collisions, _scaled(floor, stage.floor_firmness)], 1)


@torch.no_grad()
def find_links(
    body: Body, task: Task, correction: Tensor, tuning: Tuning, stage: Stage = WHOLE_BODY
) -> tuple[Links, Pose]:
    """Search the corrected pose for collisions and contacts. Returns the links and their anchor."""
    pose = full_pose(body.surface.joints, corrected(task.copy, correction))
    posed = pose_surface(body.surface, pose)
    links = [
        _scaled(penetration_links(body, task, posed, stage, tuning.geodesic_weights), tuning.avoid_penetration),
        limit_links(task.copy, task.hinges, pose),
    ]
    if stage.layered:
        links.append(_scaled(layering_links(body.surface, posed, task.arm_order), tuning.avoid_penetration))
    if stage.contacts:
        contacts = contact_links(body.surface, posed, task.goals, task.contact_leeway, stage.standoff)
        snug = replace(contacts, give=contacts.give / stage.snugness)
        links.append(_scaled(snug, stage.snugness * tuning.keep_contacts))
    return concatenate(links, 1), pose
