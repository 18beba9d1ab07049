"""How the source's hands touch, beyond where: their relation to each other, and the way that each lies."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ...geometry.hands import HAND_SLICES, HandShapes, hand_length, matching_samples
from ...geometry.surface import Surface
from ...kernels.touching import lying_shares
from ...maths.tensors import gaussian_filter, made_lately
from ..detection import ContactMaps
from ..touches import STEADY_SECONDS, Touches
from .relative_pose import Clasp, RelativeHandPose, pair_hold, plan_hand_pose, relation


@dataclass(frozen=True)
class Gestures:
    """On the target's hands."""

    hand_pose: RelativeHandPose
    drawn_back: RelativeHandPose  # for hands that are too thick for the first
    offset: Tensor  # [F, 3] between the centres of the source's hands, at the size of ours
    distance: Tensor  # [F, 2, samples] cm from the body of the source's matching place, negative inside
    contact_map: Tensor  # [F, 2, samples] from 0 to 1: how much each sample should keep that near


@made_lately
def _fingers_and_palms(surface: Surface) -> tuple[Tensor, Tensor]:
    """[2, samples] one on a finger, and the cosine of facing as the palm does."""
    fingers = torch.stack([surface.curl_weights[hand].sum(1) for hand in HAND_SLICES])
    return fingers, -torch.stack([surface.normals[hand, 2] for hand in HAND_SLICES])


def carry_gestures(
    source: Surface,
    theirs: HandShapes,
    touches: Touches,
    contact_maps: ContactMaps,
    target: Surface,
    ours: HandShapes,
    fps: float,
    clasp: Clasp | None = None,
) -> Gestures:
    size = hand_length(target)
    scale = size / hand_length(source)
    turn, offset = relation(theirs)
    gap = scale * touches.gap_between_hands
    yielding, palm = _fingers_and_palms(target)
    hand_pose, drawn_back = plan_hand_pose(
        turn, scale * offset, gap, clasp or Clasp(pair_hold(touches, fps)), ours, size, yielding, fps
    )

    distance, contact_map = lying_shares(
        contact_maps.distance,
        contact_maps.facing,
        matching_samples(source, target),
        palm,
        touches.of_hands(touches.strength),
    )
    contact_map = gaussian_filter(contact_map, STEADY_SECONDS * fps) * (1 - hand_pose.hold[:, None, None])
    return Gestures(hand_pose, drawn_back, scale * offset, distance, contact_map)
