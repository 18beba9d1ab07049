"""Residuals that lay a hand on the body as the source's lay: flat, on its edge or by its fingertips."""

import numpy as np
import torch
from torch import Tensor

from ...humanoid.sampling import SLICES
from ..contacts.hands.gestures import Gestures
from ..geometry.hands import HAND_SLICES
from ..geometry.surface import PosedSurface, Surface
from ..kernels.residuals import lying
from ..optimise.residuals import SLACK, Residuals, make_residuals
from .penetration import HAND_PROBES

WEIGHT = 40.0  # of all the places of one hand together
RESIDUALS = 20


def feeling_samples(gestures: Gestures) -> Tensor:
    """[F, N] bool: those that should lie on the body or on the other hand."""
    wanted = (gestures.contact_map.numpy() > 1e-3) | (gestures.hand_pose.hold.numpy() > 0)[:, None, None]
    feeling = np.zeros((len(wanted), SLICES[-1].stop), bool)
    feeling[:, HAND_SLICES[0]], feeling[:, HAND_SLICES[1]] = wanted.swapaxes(0, 1)
    return torch.from_numpy(feeling)


def contact_map_residuals(
    surface: Surface,
    posed: PosedSurface,
    gestures: Gestures,
    found: list[tuple[Tensor, Tensor]],
    arrived: Tensor,
    margin: float,
) -> list[Residuals]:
    """Each place that touched in the source comes as near. `found` is what `deepest` gives for the arms."""
    residuals = []
    for side in arrived.any(0).nonzero()[:, 0].tolist():
        point, direction, influence, gap, share, samples = lying(
            posed.points,
            posed.normals,
            surface.weights,
            HAND_SLICES[side].start,
            *found[side],
            gestures.distance[:, side, :HAND_PROBES],
            gestures.contact_map[:, side, :HAND_PROBES],
            float(2 * SLACK + margin),
            RESIDUALS,
        )
        weight = share * (WEIGHT * arrived[:, side, None])
        residuals.append(make_residuals(point, direction, influence, gap, weight, samples=samples))
    return residuals
