"""E_j2j by patches: residuals that bring each part to the place that the source's touched, on any obstacle."""

import torch
from torch import Tensor

from ..contacts.goals import Goals
from ..contacts.touches import HANDS, slots_on
from ..geometry.proximity import SEARCH_REACH
from ..geometry.surface import PosedSurface, Surface
from ..kernels.touching import ACROSS, ASIDE, PULLS, pulls
from ..optimise.residuals import ROBUST_SCALE, Residuals
from .reaching import Reaching

_IS_INEQUALITY = torch.arange(PULLS)[None] != ACROSS


def touch_residuals(
    surface: Surface,
    posed: PosedSurface,
    goals: Goals,
    at: Reaching,
    margin: float | None,
    urgency: float = 1.0,
    sharpness: float = 1.0,
) -> Residuals:
    """Each part comes as near to its surface as the source's, with the same point and near the same place.

    With a `margin`, hands stay that far from their places, and a part that was merely near a surface keeps to its side.
    That leads it round to the right side of a head, where depth alone would push it to the nearest.
    """
    own = goals.touches
    point, direction, influence, value, weight, samples, scale = pulls(
        posed.points,
        surface.weights,
        (own.strength, own.nearness, own.gap, own.lift, own.tolerance, own.obstacle, slots_on(HANDS, own)),
        goals.hold,
        (at.point, at.normal, at.height, at.aside, at.influence, at.detour),
        tuple(vars(at.closest).values()),
        -1.0 if margin is None else float(margin),
        float(urgency),
        float(sharpness),
        ROBUST_SCALE,
        SEARCH_REACH,
    )
    return Residuals(
        point, direction, influence, value, weight, scale, _IS_INEQUALITY.repeat(1, own.gap.shape[1]), samples
    )


def slack_of(touch: Residuals) -> Tensor:
    """[F, S, 3] cm to spare: of the gap, of the effector point's lift, and of its way aside to its place."""
    return touch.value.unflatten(1, (-1, PULLS))[..., : ASIDE + 1]
