"""What the energy is about: a prepared body, and what is asked of it on each frame."""

from dataclasses import dataclass

from torch import Tensor

from ...humanoid.skeleton import BODY_JOINTS, PART
from ...humanoid.types import Character
from ..contacts.goals import Goals
from ..contacts.hands.gestures import Gestures
from ..geometry.kinematics import ROOT, MotionTensors, Pose
from ..geometry.surface import Surface, make_surface
from .arm_order import arm_order
from .crossing import allowed_overlap, limb_order, pieces_of
from .footholds import FootPlan
from .palms import PalmPlan
from .penetration import (
    allowed_depth,
    allowed_in_trunk,
)
from .world import World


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
class Prior:
    """A correction that frames are held to."""

    weight: Tensor  # [F] times the squared lever of smoothness
    correction: Tensor


@dataclass(frozen=True)
class Problem:
    """What the target is asked to do in each frame."""

    copy: MotionTensors
    copied: Pose  # the copy's body joints
    goals: Goals
    hinges: Tensor  # [F, 4, 3]
    floor: Tensor  # [F] cm
    arm_order: Tensor  # [F, 3] as `arm_order_residuals` takes it
    limb_order: Tensor  # [F, pairs, 3] as `crossing_residuals` takes it
    overlap_tolerance: Tensor  # [F, pairs] cm
    depth_tolerance: Tensor  # [F, parts] cm, as `collision_residuals` takes it
    contact_tolerance: Tensor  # [F, 18] cm by which each contact residual may fall short
    gestures: Gestures | None = None
    world: World | None = None
    prior: Prior | None = None
    footholds: FootPlan | None = None
    palms: PalmPlan | None = None


def plain_problem(
    source: Pose, copy: MotionTensors, copied: Pose, goals: Goals, hinges: Tensor, floor: Tensor
) -> Problem:
    """With no tolerance."""
    tolerance = floor.new_zeros(len(floor), len(PART)), 0 * goals.strength.repeat(1, 3)
    order = limb_order(source)
    return Problem(copy, copied, goals, hinges, floor, arm_order(source), order, 0 * order[..., 0], *tolerance)


def prepare_body(character: Character) -> Body:
    surface = make_surface(character)
    pieces, present = pieces_of(surface), character.present[:BODY_JOINTS].tolist()
    allowed = allowed_depth(surface), allowed_in_trunk(surface)
    return Body(surface, *allowed, pieces, allowed_overlap(surface, pieces), present)


def movable_rows(body: Body, rows: list[int]) -> list[int]:
    return [row for row in rows if row >= ROOT or body.present[row]]
