"""Two hands that meet are one shape: the source's relation between them, fitted to the target's hands."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ...geometry.hands import HandShapes
from ...geometry.kinematics import rotate
from ...kernels.parting import overlaps_along
from ...maths.cores import side_by_side
from ...maths.tensors import dilate, dot, gaussian_filter, length, mean_of_runs, smoothstep, unit
from ..touches import TOUCHING, Touches

BETWEEN_SECONDS = 0.4  # hands keep their relation this long before and after a touch, as between two claps
PARTING_SECONDS = 0.15  # over which the way that they part is smoothed
BESIDE = 0.075  # of a hand's length; samples further apart than this across a direction do not lie on each other
FINGER_YIELD = 0.3  # cm that a finger gives way by, for each cm beyond the middle of the hand
MOST_CLOSING = 1.5  # cm; a wider gap is for the contact itself to close
SIDEWAYS, BACKWARDS = 1.6, 0.16  # a factor on parting other than through a palm; hand lengths against changing sides
FIT_STRIDE, FITTED_AT_ONCE = 3, 32  # frames


@dataclass(frozen=True)
class RelativeHandPose:
    """Where the right hand belongs, in the axes of the left wrist."""

    turn: Tensor  # [F, 3, 3]
    offset: Tensor  # [F, 3] of the right wrist
    middle: Tensor  # [F, 3] between the hands
    parting: Tensor  # [F, 3] the direction in which the right hand leaves the left
    hold: Tensor  # [F] from 0 to 1
    gap: Tensor  # [F] cm between the hands


@dataclass(frozen=True)
class Clasp:
    """How the hands belong together."""

    hold: Tensor  # [F] from 0 to 1
    parting: Tensor | None = None  # [F, 3] a way of parting that is already chosen


def relation(hands: HandShapes) -> tuple[Tensor, Tensor]:
    """In the left wrist's axes: the right hand's [F, 3, 3] turn, and the [F, 3] offset between their centres."""
    back, centres = hands.turns[:, 0].mT, hands.centres
    turn = back @ hands.turns[:, 1]
    return turn, rotate(back, hands.wrists[:, 1] - hands.wrists[:, 0]) + rotate(turn, centres[:, 1]) - centres[:, 0]


def pair_hold(touches: Touches, fps: float) -> Tensor:
    """[F] how firmly the hands belong together."""
    own = touches.between_hands & ~(touches.between_hands & touches.imposed).any(1, keepdim=True)
    strength, nearness = ((values * own).amax(1) for values in (touches.strength, touches.nearness))
    touching = smoothstep(strength, 0.1, 0.6) * smoothstep(touches.gap_between_hands, 3 * TOUCHING, 1.5 * TOUCHING)
    around = gaussian_filter(dilate(touching, BETWEEN_SECONDS * fps), PARTING_SECONDS * fps / 2).maximum(touching)
    return nearness * smoothstep(around, 0.05, 0.9)


def plan_hand_pose(
    turn: Tensor,
    offset: Tensor,
    gap: Tensor,
    clasp: Clasp,
    ours: HandShapes,
    size: Tensor,
    yielding: Tensor,
    fps: float,
) -> tuple[RelativeHandPose, RelativeHandPose]:
    """The relation that is most like the source's, and one with the hands drawn back from each other.

    `offset` and `gap` are the source's, at the `size` of our hands. `yielding` is [2, samples]: one on a finger.
    """
    hold, centres, rows = clasp.hold, ours.centres, torch.arange(len(gap))
    if not hold.any():
        return (idle := RelativeHandPose(turn, offset, offset, offset, hold, gap)), idle
    wrist, directions = centres[:, 0] + offset - rotate(turn, centres[:, 1]), partings(turn, offset)
    fitted = rows[(hold > 0) & ((rows % FIT_STRIDE == 0) | (gap <= gap.roll(1)) & (gap < gap.roll(-1)))]
    needed = offset.new_zeros(directions.shape[:2])

    def fit(some: Tensor) -> None:
        slack = FINGER_YIELD * yielding * (length(ours.points[some]) - size / 2).clamp(min=0)
        right = ours.points[some, 1] @ turn[some].mT + wrist[some, None]
        ahead = overlaps_along(ours.points[some, 0], right, slack[:, 1], directions[some], float(BESIDE * size))[0]
        overlap = (ahead - slack[:, :1]).amax(2)  # how far the right hand has to move to be clear of the left
        needed[some] = (overlap + gap[some, None]).clamp(min=-MOST_CLOSING)

    side_by_side(fit, fitted.split(FITTED_AT_ONCE) if len(fitted) else ())

    # One way of parting serves a whole touch, so that the hands never swap places in the middle of it.
    closeness = torch.zeros_like(hold).index_fill(0, fitted, 1) * (smoothstep(gap, 4.0, 1.0) + 1e-3)
    costs = parting_costs(needed / size, directions, turn, offset / size)
    costs = costs if clasp.parting is None else -dot(directions, clasp.parting[:, None])
    choice = mean_of_runs(costs, (closeness + 1e-9) * (hold > 0)).argmin(1)
    sigma = PARTING_SECONDS * fps

    def parted(ways: Tensor) -> RelativeHandPose:
        shift = gaussian_filter(closeness * needed[rows, ways], sigma) / gaussian_filter(closeness, sigma).clamp(
            min=1e-9
        )
        moved = shift[:, None] * directions[rows, ways]
        return RelativeHandPose(
            turn, wrist + moved, centres[:, 0] + (offset + moved) / 2, directions[rows, ways], hold, gap
        )

    return parted(choice), parted(torch.full_like(choice, -1))


def parting_costs(needed: Tensor, directions: Tensor, turn: Tensor, offset: Tensor) -> Tensor:
    """[F, D]. Lengths are in hands."""
    costs = needed.clamp(min=0) * needed.new_tensor([1] * 6 + [SIDEWAYS] * 4)
    side = unit(offset) * smoothstep(length(offset), 0.0, 0.2)[:, None]
    costs += BACKWARDS * (1 - dot(directions, side[:, None])) / 2
    costs[:, 0] -= BACKWARDS * smoothstep(
        turn[:, 2, 2], -0.3, -0.8
    )  # palms that face each other part through the palms
    return costs


def partings(turn: Tensor, offset: Tensor) -> Tensor:
    """[F, 10, 3]: through both palms or either, each way; sideways; between the centres; back along the fingers."""
    left, right = -torch.eye(3)[2].expand_as(offset), turn[..., 2]
    through = torch.stack([unit(left + right * dot(left, right)[:, None]), left, right], 1)
    across = torch.eye(3)[1].expand_as(offset)
    back = unit(torch.eye(3)[0] + turn[..., 0] + 0.1 * unit(offset))
    return torch.cat([through, -through, torch.stack([across, -across, unit(offset), back], 1)], 1)
