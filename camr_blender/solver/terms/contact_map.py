"""Residuals that lay a hand on the body as the source's lay: flat, on its edge or by its fingertips."""

from torch import Tensor

from ...humanoid.sampling import SLICES
from ..contacts.hands.gestures import Gestures
from ..geometry.hands import HAND_SLICES
from ..geometry.surface import PosedSurface, Surface
from ..kernels.residuals import lying
from ..maths.tensors import smoothstep
from ..optimise.residuals import SLACK, Residuals, make_residuals
from .penetration import HAND_PROBES

WEIGHT = 40.0  # of all the places of one hand together
BEYOND = (14.0, 8.0)  # cm; a place this far off is not lying on what is nearest to it
RESIDUALS = 20


def feeling_samples(gestures: Gestures) -> Tensor:
    """[F, N] bool: those that should lie on the body or on the other hand."""
    feeling = gestures.contact_map.new_zeros(len(gestures.contact_map), SLICES[-1].stop).bool()
    for side, hand in enumerate(HAND_SLICES):
        feeling[:, hand] = (gestures.contact_map[:, side] > 1e-3) | (gestures.hand_pose.hold[:, None] > 0)
    return feeling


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
    for side, (distance, nearest) in enumerate(found):
        if (contact_map := gestures.contact_map[:, side, :HAND_PROBES]).any():
            distance = distance[:, :HAND_PROBES]
            gap = gestures.distance[:, side, :HAND_PROBES].clamp(min=0) + (2 * SLACK + margin) - distance
            share = contact_map * smoothstep(distance, *BEYOND) / contact_map.sum(1, keepdim=True).clamp(3, RESIDUALS)
            point, direction, influence, gap, share, samples = lying(
                posed.points, posed.normals, surface.weights, HAND_SLICES[side].start, nearest, gap, share, RESIDUALS
            )
            weight = WEIGHT * arrived[:, side, None] * share
            residuals.append(
                make_residuals(point, direction, influence, gap.clamp(min=-BEYOND[0]), weight, samples=samples)
            )
    return residuals
