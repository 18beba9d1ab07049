"""Residuals that keep two crossed arms in the source's order, one over the other.

Where one forearm passes through the other, depth pushes it out on both sides at once, and it stays where it is.
"""

import torch
from torch import Tensor

from ...humanoid.sampling import SLICES
from ...humanoid.skeleton import PART, SIDES
from ..geometry.kinematics import PAIR, Pose
from ..geometry.proximity import at_samples
from ..geometry.surface import PosedSurface, Surface
from ..kernels.parting import overlaps_along
from ..kernels.residuals import soft_offsets
from ..maths.tensors import constant, indices, length, pick, smoothstep, unit
from ..optimise.residuals import SLACK, Residuals, make_residuals

HAND_LENGTH = 14.0  # cm from the wrist, along which a hand counts as part of the arm's axis
CLOSE = (30.0, 15.0)  # cm between the source's axes, over which their order comes to matter
SOFTNESS = 2.0  # cm; points of the axes this much further apart than the nearest still have a say
BESIDE = 2.5  # cm; samples further apart than this across the order's direction do not lie on each other
WEIGHT, RESIDUALS = 20.0, 8
_SAMPLES = [
    tuple(SLICES[PART[f"{name}.{side}"]].start + index for name in ("forearm", "hand") for index in range(56))
    for side in SIDES
]


def arm_order(pose: Pose) -> Tensor:
    """[F, 3] the direction from the right arm to the left where they are nearest, shrinking to zero as they part."""
    elbows, wrists = pose.positions[:, PAIR["forearm"], None], pose.positions[:, PAIR["hand"], None]
    along = pose.rotations[:, PAIR["hand"], None, :, 0] * constant((1, -1), wrists)[:, None, None]
    shares = torch.linspace(0, 1, 13)[:, None]
    left, right = torch.cat([elbows.lerp(wrists, shares), wrists + HAND_LENGTH * shares[2::2] * along], 2).unbind(1)
    way, nearest = soft_offsets(left[:, None], right[:, None], SOFTNESS)
    return way[:, 0] * smoothstep(nearest, *CLOSE)


def arm_order_residuals(surface: Surface, posed: PosedSurface, order: Tensor) -> Residuals:
    """Seen along the `order`, no sample of the left forearm and hand lies behind one of the right."""
    samples = indices(_SAMPLES, order)
    left, right = at_samples(posed.points, samples).unbind(1)
    direction = unit(order)[:, None]
    ahead, others = (each[:, 0] for each in overlaps_along(left, right, 0 * right[..., 0], -direction, BESIDE))
    gap, own = (-ahead).clamp(max=CLOSE[0]).topk(RESIDUALS, largest=False, sorted=False)
    influence = surface.weights[samples[0, own]] - surface.weights[samples[1, others.gather(1, own)]]
    return make_residuals(pick(left, own), direction, influence, gap + 4 * SLACK, WEIGHT * length(order)[:, None])
