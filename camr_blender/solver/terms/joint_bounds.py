"""How far a joint may turn from the copy's pose. These bound the steps, so no term can outbid them.

They are measured from the copy, which leaves a cartoon's own poses possible.
"""

import math

import torch
from torch import Tensor

from ...humanoid.skeleton import JOINTS, SIDE_SIGN
from ..geometry.kinematics import ROOT, MotionTensors, rotate
from ..maths.tensors import constant, dot, length, unit

FREE = 170.0
# Degrees: the most that a joint may turn in all, and about its own bone.
_MOST_DEGREES = {
    "spine": (25, FREE),
    "spine1": (25, FREE),
    "spine2": (25, FREE),
    "neck": (55, FREE),
    "head": (55, FREE),
    "shoulder": (30, FREE),
    "forearm": (FREE, 50),
    "hand": (FREE, 50),
    "shin": (FREE, 30),
}
_NAMES = [name.partition(".") for name in JOINTS[:ROOT]]
_MOST = tuple(tuple(map(math.radians, _MOST_DEGREES.get(name, (FREE, FREE)))) for name, _, _ in _NAMES)
_BONES = tuple((SIDE_SIGN[side], 0, 0) if name in ("forearm", "hand") else (0, 0, -1) for name, _, side in _NAMES)


def _bones(copy: MotionTensors) -> Tensor:
    """[F, 22, 3] each bone's direction, in the frame that its correction is in."""
    return rotate(copy.rotations[:, :ROOT], constant(_BONES, copy.root))


def twists_of(copy: MotionTensors, correction: Tensor) -> Tensor:
    """[F, 22] radians. A turn θ about the axis a twists a bone b by 2 atan(tan(θ/2) a·b)."""
    turns = correction[:, :ROOT]
    return 2 * ((length(turns) / 2).tan() * dot(unit(turns), _bones(copy))).atan()


def within_bounds(copy: MotionTensors, correction: Tensor) -> Tensor:
    """The correction, with each joint that has passed a bound brought back to it."""
    turns, (most_turn, most_twist) = correction[:, :ROOT], constant(_MOST, correction).unbind(1)
    turns = turns * (most_turn / length(turns)).clamp(max=1)[..., None]
    bones, half = _bones(copy), length(turns) / 2
    along, most_along = dot(turns, bones), 2 * (most_twist / 2).tan() * half / half.tan()
    turns = turns - (along - along.clamp(-most_along, most_along))[..., None] * bones
    return torch.cat([turns, correction[:, ROOT:]], 1)
