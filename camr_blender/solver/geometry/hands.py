"""A character's hands as shapes of their own, in the axes of their wrists."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ...humanoid.sampling import SLICES
from ...humanoid.skeleton import PART, SIDES, both
from ..maths.tensors import constant, made_lately
from .correspondence import describe_places
from .kinematics import PAIR, Pose
from .surface import Surface

HAND_SLICES = tuple(SLICES[PART[f"hand.{side}"]] for side in SIDES)
USUAL_LENGTH = 18.0  # cm
_PLACE_SCALES = (3.0, 2.0, 0.7, 0.8, 0.8, 0.8)  # along, across and through a hand, then its normal


@dataclass(frozen=True)
class HandShapes:
    points: Tensor  # [F, 2, samples, 3] from the wrist, in its axes, with the fingers posed
    turns: Tensor  # [F, 2, 3, 3] of the wrists
    wrists: Tensor  # [F, 2, 3]

    @property
    def centres(self) -> Tensor:
        """[F, 2, 3] from the wrist, in its axes."""
        return (self.points.amin(2) + self.points.amax(2)) / 2


def hand_shapes(surface: Surface, pose: Pose) -> HandShapes:
    turns, wrists = pose.rotations[:, PAIR["hand"]], pose.positions[:, PAIR["hand"]]
    points = surface.hands.posed(pose)[0].unflatten(1, (2, -1))
    return HandShapes((points - wrists[:, :, None]) @ turns, turns, wrists)


@made_lately
def hand_length(surface: Surface) -> Tensor:
    """From the wrist to the fingertips, in cm."""
    reaches = [
        (surface.points[hand, 0] - surface.joints[wrist, 0]).abs().amax()
        for hand, wrist in zip(HAND_SLICES, both("hand"), strict=True)
    ]
    return torch.stack(reaches).mean().clamp(min=2.0)


@made_lately
def matching_samples(source: Surface, target: Surface) -> Tensor:
    """[2, samples] for each sample of the target's hands, the one at the same place on the source's."""
    theirs, ours = (describe_places(each) * constant(_PLACE_SCALES, each.points) for each in (source, target))
    return torch.stack([torch.cdist(ours[hand], theirs[hand]).argmin(1) for hand in HAND_SLICES])
