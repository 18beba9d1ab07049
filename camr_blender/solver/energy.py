"""The geometric energy that the network is trained on and that `full` minimises."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ..humanoid.skeleton import PART
from ..humanoid.types import Character
from ..settings import Tuning
from .attraction import contact_links
from .collision import ARMS, LEGS, LOOSE_ARMS, allowed_depth, collision_links, floor_links
from .goals import Goals
from .kinematics import Clip, Pose, corrected, full_pose
from .limits import limit_links
from .links import Links
from .surface import Surface, make_surface, pose_surface
from .tensors import concatenate

UNTANGLING_STANDOFF = 3.0  # cm
_TRUNK_AND_LEGS = tuple(PART[name] for name in ("torso", "head", "thigh.l", "thigh.r", "shin.l", "shin.r"))
_ARM_PARTS = tuple(part for arm in ARMS for part in arm.parts)
# The neck and the spine lift a big head off the floor; the hips would lift the whole body with it.
_CARRIED_BY_HIPS = (PART["torso"], *(part for leg in LEGS for part in leg.parts))
_ABOVE_HIPS = (*_ARM_PARTS, PART["head"])
FIRM_FLOOR = 6.0  # when half of the body is solved alone, the floor has to lift it against the feet's pins


@dataclass(frozen=True)
class Body:
    """All that is prepared once for a character."""

    surface: Surface
    allowed: Tensor  # [N] cm that each sample may sink in


@dataclass(frozen=True)
class Task:
    """What the target is asked to do in each frame."""

    copy: Clip
    copied: Pose  # the copy's body joints
    goals: Goals
    hinges: Tensor  # [F, 4, 3]
    floor: Tensor  # [F] cm
    depth_leeway: Tensor  # [F, parts] cm, as `collision_links` takes it
    contact_leeway: Tensor  # [F, 18] cm by which each contact link may fall short


def plain_task(copy: Clip, copied: Pose, goals: Goals, hinges: Tensor, floor: Tensor) -> Task:
    """A task with no leeway."""
    return Task(
        copy, copied, goals, hinges, floor, floor.new_zeros(len(floor), len(PART)), 0 * goals.strength.repeat(1, 3)
    )


def prepare_body(character: Character) -> Body:
    surface = make_surface(character)
    return Body(surface, allowed_depth(surface))


def _scaled(links: Links, factor: float) -> Links:
    return replace(links, stiffness=links.stiffness * factor)


@torch.no_grad()
def find_links(
    body: Body,
    task: Task,
    correction: Tensor,
    tuning: Tuning,
    *,
    standoff: float | None = 0.0,
    arms: bool = True,
    legs: bool = True,
) -> tuple[Links, Pose]:
    """Search the corrected pose for collisions and contacts. Returns the links and their anchor."""
    surface = body.surface
    pose = full_pose(surface.joints, corrected(task.copy, correction))
    posed = pose_surface(surface, pose)
    untangling = standoff is not None and standoff >= UNTANGLING_STANDOFF
    collisions = collision_links(
        surface,
        body.allowed,
        task.depth_leeway,
        posed,
        (LOOSE_ARMS if untangling else ARMS) * arms + LEGS * legs,
        tuning.geodesic_weights,
    )
    if arms and legs:
        floor = floor_links(surface, posed, task.floor, _ARM_PARTS + _TRUNK_AND_LEGS)
    else:
        floor = _scaled(floor_links(surface, posed, task.floor, _CARRIED_BY_HIPS if legs else _ABOVE_HIPS), FIRM_FLOOR)
    links = [
        _scaled(concatenate([collisions, floor], 1), tuning.avoid_penetration),
        limit_links(task.copy, task.hinges, pose),
    ]
    if arms:
        links.append(
            _scaled(contact_links(surface, posed, task.goals, task.contact_leeway, standoff), tuning.keep_contacts)
        )
    return concatenate(links, 1), pose
