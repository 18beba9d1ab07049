"""`contacts.hands.relative_pose` for a stream: two hands take up the source's relation as they close."""

from dataclasses import dataclass

import numpy as np
import torch

from ...humanoid.types import Array
from ...humanoid.vectors import dot, length, smoothstep
from ..contacts.hands import relative_pose as offline
from ..geometry.hands import HAND_SLICES, finger_weights, hand_length
from ..geometry.kinematics import PAIR
from ..maths.tensors import tensor
from .body import LiveBody, Posed

CLOSING = (9.0, 3.0)  # cm between two hands, over which they come to belong together
FITTED = (64, 128)  # samples of each hand, while all ways of parting are tried and once one is chosen


@dataclass(frozen=True)
class HandPose:
    """With the fields of `RelativeHandPose`."""

    turn: Array
    offset: Array
    middle: Array
    parting: Array
    hold: float


def _shapes(posed: Posed) -> tuple[Array, Array]:
    """The [2, samples, 3] points of the hands and their [2, 3] centres, in the axes of their wrists."""
    points = np.stack([posed.points[hand] for hand in HAND_SLICES]) - posed.positions[PAIR["hand"], None]
    columns = posed.rotations[PAIR["hand"]].swapaxes(1, 2) @ points.swapaxes(1, 2)
    return columns.swapaxes(1, 2), (columns.min(2) + columns.max(2)) / 2


class HandFit:
    def __init__(self, source: LiveBody, target: LiveBody) -> None:
        self._size = float(hand_length(target.surface))
        self._scale = self._size / float(hand_length(source.surface))
        self._yielding = np.stack([finger_weights(target.surface)[hand].sum(1).numpy() for hand in HAND_SLICES])

    def pose(
        self, source: Posed, copied: Posed, gap: float, nearness: float, fps: float, last: HandPose | None
    ) -> HandPose | None:
        """`gap` is that between the source's hands. They keep their relation for a while after, as between claps."""
        lingering = (last.hold if last else 0) - 1 / (offline.BETWEEN_SECONDS * fps)
        if (hold := min(max(smoothstep(gap, *CLOSING), lingering), nearness)) < 0.01:
            return None
        (left, right), wrists = source.rotations[PAIR["hand"]], source.positions[PAIR["hand"]]
        turn, theirs, (points, ours) = left.T @ right, _shapes(source)[1], _shapes(copied)
        offset = self._scale * ((wrists[1] - wrists[0]) @ left + turn @ theirs[1] - theirs[0])
        wrist, is_chosen = ours[0] + offset - turn @ ours[1], bool(last and last.hold > 0.5)
        # One way of parting serves a whole touch, so that the hands never swap places in the middle of it.
        ways = (
            last.parting[None] if last and is_chosen else offline.partings(tensor([turn]), tensor([offset]))[0].numpy()
        )
        needed = np.maximum(
            self._overlaps(points, turn, wrist, ways, FITTED[is_chosen]) + self._scale * gap, -offline.MOST_CLOSING
        )
        choice = 0
        if not is_chosen:
            given = needed / self._size, ways, turn, offset / self._size
            choice = int(offline.parting_costs(*(torch.from_numpy(each[None]).float() for each in given)).argmin())
        moved = needed[choice] * ways[choice]
        return HandPose(turn, wrist + moved, ours[0] + (offset + moved) / 2, ways[choice], hold)

    def _overlaps(self, points: Array, turn: Array, wrist: Array, ways: Array, count: int) -> Array:
        """How far the right hand has to move along each way to be clear of the left."""
        slack = (
            offline.FINGER_YIELD * self._yielding[:, :count] * np.maximum(length(points[:, :count]) - self._size / 2, 0)
        )
        left, right = points[0, :count], points[1, :count] @ turn.T + wrist
        heights = (ways @ left.T)[:, :, None] - (ways @ right.T)[:, None]
        outside = dot(left, left)[:, None] - 2 * left @ right.T + dot(right, right) - (offline.BESIDE * self._size) ** 2
        depths = np.where(outside < heights**2, heights - (slack[0, :, None] + slack[1]), -np.inf)
        return depths.reshape(len(ways), -1).max(1)
