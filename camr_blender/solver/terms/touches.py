"""E_j2j by patches: residuals that bring each part to the place that the source's touched, on any obstacle."""

import torch
from torch import Tensor

from ..contacts.goals import Goals
from ..contacts.touches import HANDS, OWN_BODY, slots_on
from ..geometry.proximity import FAR, SEARCH_REACH
from ..geometry.surface import PosedSurface, Surface
from ..maths.tensors import length, pick, rows_at, unit
from ..optimise.residuals import ROBUST_SCALE, Residuals, make_residuals
from .reaching import Reaching

TOUCH_WEIGHT, LIFT_WEIGHT, SIDE_WEIGHT = 45.0, 3.0, 11.0
YIELDING = 0.45  # a rest on the floor or the own body pulls this share as hard, so that it cannot drag a limb in
LIFT_TOLERANCE, SIDE_LIFT = 1.5, 3.0  # cm; the second is the most that a part which is only near has to keep off


def slack_of(goals: Goals, at: Reaching, margin: Tensor | float = 0.0) -> Tensor:
    """[F, S, 3] cm to spare: of the gap, of the effector point's lift, and of its way aside to its place."""
    touches = goals.touches
    gap = (touches.gap + margin - at.closest.distance) * (at.closest.distance < FAR)
    lift = LIFT_TOLERANCE - (at.height - touches.lift - margin).abs()
    return torch.stack([gap, lift, goals.hold[..., 0] - length(at.aside)], 2) + touches.tolerance


def touch_residuals(
    surface: Surface, posed: PosedSurface, goals: Goals, at: Reaching, margin: float | None, urgency: float = 1.0
) -> list[Residuals]:
    """Each part comes as near to its surface as the source's, with the same point and near the same place.

    With a `margin`, hands stay that far from their places, and a part that was merely near a surface keeps to its side.
    That leads it round to the right side of a head, where depth alone would push it to the nearest.
    """
    touches, closest, (_, firmness, lingering) = goals.touches, at.closest, goals.hold.unbind(2)
    on_thing, on_own, hands = touches.obstacle > OWN_BODY, touches.obstacle == OWN_BODY, slots_on(HANDS, touches)
    extra = 0 * touches.gap if margin is None else margin * hands * (1 + on_own) / 2 + at.detour
    (gap, lift, aside), seen = slack_of(goals, at, extra).unbind(2), closest.distance < FAR
    given = (
        pick(posed.points, closest.sample),
        -closest.direction,
        rows_at(surface.weights, closest.sample) - closest.carrier,
    )
    # Fingers close on things. On the own body they keep the source's shape, but for its contact map.
    samples = closest.sample * ~on_own, 0 * closest.sample
    scale = ROBUST_SCALE * torch.where(on_thing | hands, 1.0, YIELDING)
    touch = make_residuals(*given, gap, TOUCH_WEIGHT * touches.strength * seen, scale, samples=samples)

    wish, excess = touches.strength.maximum(lingering * touches.nearness.square()), at.height - touches.lift - extra
    # Until the surface is within reach of the search, the plane at the place stands in for it.
    lost, guided = on_thing & ~(seen & (excess > -2 * SEARCH_REACH)), (firmness > 0) & (on_thing | hands)
    settling = torch.where(
        lost, urgency * TOUCH_WEIGHT / 4 * touches.strength, LIFT_WEIGHT * guided * wish.where(on_own, touches.strength)
    )
    # A far place curves the cost across the way to it too. Without that, steps overshoot from side to side.
    beyond, across = (-aside).clamp(min=0), unit(torch.linalg.cross(at.aside, at.normal))
    curving = 2 * firmness * wish * beyond / (1 + (beyond / ROBUST_SCALE).square()).sqrt()
    pulls = [(-at.normal * excess.sign()[..., None], lift, settling), (-unit(at.aside), aside, firmness * wish)]
    if margin is not None:
        sided = SIDE_WEIGHT * touches.nearness * (guided & (on_thing | on_own))
        pulls.append((at.normal, at.height - (touches.lift / (1 + on_thing)).clamp(max=SIDE_LIFT) - extra, sided))
    return [
        touch,
        make_residuals(
            at.point, across, at.influence, 0 * aside, curving / length(at.aside).clamp(min=1), FAR, both_ways=True
        ),
        *(make_residuals(at.point, way, at.influence, value, weight) for way, value, weight in pulls),
    ]
