"""How the source's hands touch, beyond where: their relation to each other, and the way that each lies."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ...geometry.hands import HAND_SLICES, HandShapes, hand_length, matching_samples
from ...geometry.surface import Surface
from ...maths.tensors import gaussian_filter, smoothstep
from ..detection import ContactMaps
from ..touches import STEADY_SECONDS, Touches
from .relative_pose import Clasp, RelativeHandPose, pair_hold, plan_hand_pose, relation

LYING = (3.0, 1.0)  # cm from the surface, over which a place on the hand comes to lie on it
SUNK = (-1.0, -3.0)  # likewise, to have sunk in
PALM_PREFERENCE, DEEP_DISCOUNT = 0.8, 0.6


@dataclass(frozen=True)
class Gestures:
    """On the target's hands."""

    hand_pose: RelativeHandPose
    drawn_back: RelativeHandPose  # for hands that are too thick for the first
    offset: Tensor  # [F, 3] between the centres of the source's hands, at the size of ours
    distance: Tensor  # [F, 2, samples] cm from the body of the source's matching place, negative inside
    contact_map: Tensor  # [F, 2, samples] from 0 to 1: how much each sample should keep that near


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
    yielding = torch.stack([target.curl_weights[hand].sum(1) for hand in HAND_SLICES])
    hand_pose, drawn_back = plan_hand_pose(
        turn, scale * offset, gap, clasp or Clasp(pair_hold(touches, fps)), ours, size, yielding, fps
    )

    twins = matching_samples(source, target).expand(len(gap), -1, -1)
    distance, facing = contact_maps.distance.gather(2, twins), contact_maps.facing.gather(2, twins)
    # A hand that has sunk in was meant to lie on the side that faces the body, or else on its palm.
    sunk = smoothstep(distance.amin(2, keepdim=True), *SUNK)
    palm = -torch.stack([target.normals[hand, 2] for hand in HAND_SLICES])
    contact_map = smoothstep(distance, *LYING) * smoothstep(facing + PALM_PREFERENCE * sunk * palm, -0.2, 0.3)
    contact_map *= (1 - DEEP_DISCOUNT * smoothstep(distance, *SUNK)) * touches.of_hands(touches.strength)[..., None]
    contact_map = gaussian_filter(contact_map, STEADY_SECONDS * fps) * (1 - hand_pose.hold[:, None, None])
    return Gestures(hand_pose, drawn_back, scale * offset, distance, contact_map)
