"""What the energy is about: a prepared body, and what is asked of it on each frame."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ...humanoid.skeleton import BODY_JOINTS, JOINT
from ...humanoid.types import Character
from ..contacts.goals import Goals
from ..contacts.hands.gestures import Gestures
from ..contacts.touches import LOWER_ARMS
from ..geometry.kinematics import PAIR, ROOT, MotionTensors, Pose
from ..geometry.surface import Surface, make_surface
from ..maths.tensors import indices, length, smoothstep, unit
from ..optimise.descent import Prior
from .crossing import allowed_overlap, pieces_of
from .footholds import FootPlan
from .palms import PalmPlan
from .penetration import allowed_depth, allowed_in_trunk
from .world import World

ON_FEET, ERECT = (0.3, 0.55), (0.2, 0.6)  # the hips' height over the lower ankle, in legs; the trunk's cosine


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
class Tolerance:
    """What the source itself sinks in by, in cm."""

    depth: Tensor  # [F, parts] as `collision_residuals` takes it
    overlap: Tensor  # [F, pairs]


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
    tolerance: Tolerance | None = None
    gestures: Gestures | None = None
    world: World | None = None
    prior: Prior | None = None
    footholds: FootPlan | None = None
    palms: PalmPlan | None = None
    calm: Tensor | None = None  # [F, 8, 3] as `geometry.jerk.calmed` gives them

    @property
    def unclasped(self) -> Tensor | float:
        """[F, S] one, falling where hands keep their relation instead of seeking places on each other."""
        if self.gestures is None:
            return 1.0
        touches = self.goals.touches
        on_other = touches.hand_on_body & torch.isin(touches.label, indices(LOWER_ARMS, touches.label))
        return 1 - self.gestures.hand_pose.hold[:, None] * on_other

    @property
    def upright(self) -> Tensor:
        """[F] from 0 to 1: how surely the body is on its feet, or in the air over them."""
        positions = self.copied.positions
        hip, knee, ankle = (positions[:, PAIR[name]] for name in ("thigh", "shin", "foot"))
        leg = (length(hip - knee) + length(knee - ankle)).mean(1)
        height = (hip[..., 2].mean(1) - ankle[..., 2].amin(1)) / leg
        return smoothstep(height, *ON_FEET) * smoothstep(
            unit(positions[:, JOINT["head"]] - positions[:, 0])[:, 2], *ERECT
        )

    def overlap_of(self, body: Body) -> Tensor:
        """[F, pairs] or [pairs] cm that the pieces of its limbs may overlap by."""
        return body.overlap + self.tolerance.overlap if self.tolerance else body.overlap


def prepare_body(character: Character) -> Body:
    surface = make_surface(character)
    pieces, present = pieces_of(surface), character.present[:BODY_JOINTS].tolist()
    allowed = allowed_depth(surface), allowed_in_trunk(surface)
    return Body(surface, *allowed, pieces, allowed_overlap(surface, pieces), present)


def movable_rows(body: Body, rows: list[int]) -> list[int]:
    return [row for row in rows if row >= ROOT or body.present[row]]
