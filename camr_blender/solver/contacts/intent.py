"""How far each touch of the own body or the floor was meant, judged from the source alone.

Most of what touches in a clip was not: an arm hangs against a belly, a hand brushes a thigh, legs stand side by side.
"""

import numpy as np
import torch
from torch import Tensor

from ...humanoid.mannequin.body import SLIM, mannequin_joints
from ...humanoid.skeleton import JOINT, PARTS, SIDE_SIGN
from ..geometry.kinematics import MotionTensors, forward_kinematics
from ..geometry.surface import Surface
from ..kernels.intending import intents
from ..maths.tensors import (
    dilate,
    indices,
    made_once,
    tensor,
)
from .touches import HANDS, LOWER_ARMS, PAUSE_SECONDS, Touches

_PART_JOINTS = tuple(JOINT.get(part, JOINT["spine"]) for part in PARTS)
_SIDE_SIGNS = tuple(SIDE_SIGN.get(part.partition(".")[2], 0) for part in PARTS)
_SHOULDERS = [JOINT[f"upper_arm.{name[-1]}"] if part in LOWER_ARMS else 0 for part, name in enumerate(PARTS)]
_TABLE = tensor(np.column_stack([_PART_JOINTS, _SIDE_SIGNS, _SHOULDERS, np.isin(range(len(PARTS)), HANDS)]).astype(int))
# An average adult as capsules: each part's axis from its joint, on the left side, and its radius.
_CAPSULES = {
    "torso": ((0, 0, -12), (0, 0, 40), 14),
    "head": ((0, 0, 0), (0, 0, 12), 9),
    "upper_arm": ((0, 0, 0), (29, 0, 0), 5),
    "forearm": ((0, 0, 0), (26, 0, 0), 4),
    "hand": ((0, 0, 0), (16, 0, 0), 2),
    "thigh": ((0, 0, 0), (0, 0, -43), 8),
    "shin": ((0, 0, 0), (0, 0, -41), 5),
    "foot": ((0, 3, -5), (0, -17, -5), 3),
}


def intent_of(surface: Surface, clip: MotionTensors, touches: Touches, fps: float) -> Tensor:
    """[F, S] from 0 to 1, and the same all through a touch. Things and partners are touched on purpose."""
    (joints, axes, radii), carriers = _ordinary_body(), indices(_PART_JOINTS, clip.root)
    pose, ordinary = forward_kinematics(surface.joints, clip), forward_kinematics(joints, clip)
    turns, places = ordinary.rotations.index_select(1, carriers), ordinary.positions.index_select(1, carriers)
    closeness, normals = touches.strength + 0.05 * touches.nearness, touches.place[..., 3:]
    intent: Tensor = intents(
        (closeness, touches.part, touches.obstacle, touches.label, normals, touches.effector_point),
        spells_of(touches, fps),
        pose.rotations,
        pose.positions,
        surface.bulk,
        surface.joints,
        _TABLE,
        places[:, :, None] + axes @ turns.mT,
        radii,
        float(fps),
    )
    return intent


def spells_of(touches: Touches, fps: float) -> Tensor:
    """[F, S] bool: each run is one touch, with its approach and its short pauses."""
    near = (touches.strength > 0) | (touches.between_hands & (touches.nearness > 0))
    return dilate(near.float(), PAUSE_SECONDS * fps / 2) > 0


@made_once
def _ordinary_body() -> tuple[Tensor, Tensor, Tensor]:
    """Its [52, 3] joints, [parts, 5, 3] points along each part's axis, and [parts] radii."""
    starts, ends, radii = (
        tensor([_CAPSULES[part.partition(".")[0]][column] for part in PARTS]).float() for column in range(3)
    )
    axes = starts[:, None].lerp(ends[:, None], torch.linspace(0, 1, 5)[:, None])
    axes[..., 0] *= tensor(_SIDE_SIGNS)[:, None]
    return tensor(mannequin_joints(SLIM)), axes, radii
