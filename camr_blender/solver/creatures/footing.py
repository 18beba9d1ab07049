"""Where a creature's toes have to be, and its body over them. A planted foot moves as the source's does."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...creature.copying import is_same_body, toe_goals
from ...humanoid.types import Motion
from ..kernels.banded import solve_smooth
from ..maths.tensors import smoothstep, tensor
from .bodies import Beast
from .ground import Ground
from .performance import Performance

FIRM, STRAY, ROUGH = 400.0, 0.3, 3.0  # weights at 30 fps: of a slip, of leaving the copied place, of a kink
BODY_SECONDS = 0.12  # over which the body follows its feet
IN_PLACE, KEPT_SLIP = 50.0, 0.8  # cm that a cycle in place may travel; the share of the source's own slip that stays
AIRBORNE = (6.0, 30.0)  # cm, over which a foot's height comes to follow its hip and not the ground
STEP = 0.45  # of a leg, that it may step up by


@dataclass(frozen=True)
class Footing:
    toes: Tensor  # [F, legs, 3]
    soles: Tensor  # [F, legs] heights over the ground
    shift: Tensor  # [F, 3] of the body from the copy's place


def _solved(pull: Tensor, towards: Tensor, firmness: Tensor, steps: Tensor, rough: float) -> Tensor:
    """[F, n] the x with the least Σ pull (x − towards)² + firmness (Δx − steps)² + rough (Δ²x)²."""
    forces = pull * towards
    forces[1:] += firmness * steps
    forces[:-1] -= firmness * steps
    solved: Tensor = solve_smooth(pull.diag_embed(), torch.full_like(pull[2:], rough), firmness, forces)
    return solved


def usual_footing(
    source: Beast, motion: Motion, done: Performance, target: Beast, copy: Motion, stride: float
) -> tuple[Tensor, Tensor, Tensor]:
    """Each frame by itself: the [F, legs, 3] toes under the hips, and each toe's and sole's [F, legs] height."""
    feet, (points, _, boxes) = target.parts.feet, target.outline.posed(target.pose(copy))
    toes, heights = points[:, -len(feet) :], done.heights[:, feet]
    over_sole = toes[..., 2] - boxes[:, feet, 0, 2]
    if not is_same_body(source.character, target.character):
        toes = tensor(toe_goals(source.character, motion, target.character, copy, stride))
    return toes, over_sole, heights * (1 + (stride - 1) * smoothstep(heights, 4.0, 20.0))


def on_ground(toes: Tensor, over_sole: Tensor, soles: Tensor, under: Tensor, shift: Tensor) -> tuple[Tensor, Tensor]:
    """The toes' and the soles' heights. A foot that is well up goes with the body's [F] `shift` instead."""
    carried = (toes[..., 2] + shift[:, None] - over_sole - under).maximum(soles.clamp(max=AIRBORNE[0]))
    soles = soles.lerp(carried, smoothstep(soles, *AIRBORNE))
    return under + soles + over_sole, soles


def standing_share(copy: Motion) -> Tensor:
    """[F] zero for a body that lies on its side or its back, whose feet carry nothing."""
    turns = tensor(copy.rotations[:, 0])
    return smoothstep(turns[:, 2, 0].abs(), 0.7, 0.3) * smoothstep(turns[:, 2, 2], -0.3, 0.2)


def plan_footing(
    source: Beast, motion: Motion, done: Performance, target: Beast, copy: Motion, stride: float, ground: Ground
) -> Footing:
    """`stride` takes the source's steps to the target's."""
    usual, over_sole, soles = usual_footing(source, motion, done, target, copy, stride)
    hold, rate = done.hold[:, target.parts.feet].clamp(max=1), motion.fps / 30
    planted, steps = hold[1:].minimum(hold[:-1]), done.toes[..., :2].diff(dim=0)
    # Under a cycle in place the floor moves.
    is_in_place = abs(motion.root[-1, :2] - motion.root[0, :2]).max() < IN_PLACE and (planted > 0.9).any()
    floor = steps[planted > 0.9].median(0).values if is_in_place else torch.zeros(2)
    wanted = stride * (floor + KEPT_SLIP * min(1 / stride, 1) * (steps - floor))
    firmness, slips = (FIRM * rate**2 * planted**2).repeat_interleave(2, 1), wanted - usual[..., :2].diff(dim=0)
    stray = torch.full_like(usual[..., :2].flatten(1), STRAY)
    moves = _solved(stray, 0 * stray, firmness, slips.flatten(1), ROUGH * rate**4).unflatten(1, (-1, 2))
    places = torch.cat([usual[..., :2] + moves, usual[..., 2:]], 2)
    under = ground.under(places, STEP * target.character.leg_length)
    under = _between_stances(under, hold, rate) if ground.pieces else under

    # What all planted feet have moved by, the body moves by too.
    carrying = hold * standing_share(copy)[:, None]
    offsets = torch.cat([moves, (under + soles + over_sole - usual[..., 2])[..., None]], 2)
    pull = carrying.sum(1, keepdim=True).expand(-1, 3) + 0.02
    mean = (carrying[..., None] * offsets).sum(1) / pull
    shift = _solved(pull, mean, 0 * pull[1:], 0 * pull[1:], 2 * (BODY_SECONDS * motion.fps) ** 4)
    places[..., 2], soles = on_ground(usual, over_sole, soles, under, shift[:, 2])
    return Footing(places, soles, shift)


def _between_stances(under: Tensor, hold: Tensor, rate: float) -> Tensor:
    """A foot in the air meets a step gradually, and from above."""
    pull = 100 * hold + 0.05
    return _solved(pull, under, 0 * pull[1:], 0 * pull[1:], 2 * rate**4).maximum(under)


def shifted(copy: Motion, shift: Tensor) -> Motion:
    return replace(copy, root=copy.root + shift.numpy())
