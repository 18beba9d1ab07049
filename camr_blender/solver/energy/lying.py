"""Links that lay a hand on the body as the source's lay: flat, on its edge or by its fingertips."""

from torch import Tensor

from ..body.hands import HAND_SLICES
from ..body.sampling import SLICES
from ..body.surface import PosedSurface, Surface
from ..contacts.gestures import Gestures
from ..maths.tensors import concatenate, pick, ramp, unit
from .collision import HAND_PROBES
from .links import Links, make_links

STIFFNESS, GIVE = 40.0, 2.0  # of all the places of one hand together
PLAY = 0.5  # cm
BEYOND = (14.0, 8.0)  # cm; a place this far off is not lying on what is nearest to it
LINKS = 20


def feeling_samples(gestures: Gestures) -> Tensor:
    """[F, N] bool: those that should lie on the body or on the other hand."""
    feeling = gestures.lying.new_zeros(len(gestures.lying), SLICES[-1].stop).bool()
    for side, hand in enumerate(HAND_SLICES):
        feeling[:, hand] = (gestures.lying[:, side] > 1e-3) | (gestures.pairing.hold[:, None] > 0)
    return feeling


def lying_links(
    surface: Surface,
    posed: PosedSurface,
    gestures: Gestures,
    found: list[tuple[Tensor, Tensor]],
    arrived: Tensor,
    standoff: float,
) -> Links:
    """Each place that touched in the source comes as near. `found` is what `collision.deepest` gives for the arms."""
    links = []
    for side, (distance, nearest) in enumerate(found):
        distance, lying = distance[:, :HAND_PROBES], gestures.lying[:, side, :HAND_PROBES]
        gap = gestures.distance[:, side, :HAND_PROBES].clamp(min=0) + PLAY + standoff - distance
        weight = lying * ramp(distance, *BEYOND) / lying.sum(1, keepdim=True).clamp(3, LINKS)
        chosen = (weight * (gap - 1)).topk(LINKS, largest=False, sorted=False).indices
        own, other = chosen + HAND_SLICES[side].start, nearest.gather(1, chosen)
        point = pick(posed.points, own)
        towards = -unit(unit(pick(posed.normals, other)) + (point - pick(posed.points, other)) / 3)
        stiffness = STIFFNESS * weight.gather(1, chosen) * arrived[:, side, None]
        influence = surface.weights[own] - surface.weights[other]
        links.append(
            make_links(
                point,
                towards,
                influence,
                gap.gather(1, chosen).clamp(min=-BEYOND[0]),
                stiffness,
                GIVE,
                samples=(own, other),
            )
        )
    return concatenate(links, 1)
