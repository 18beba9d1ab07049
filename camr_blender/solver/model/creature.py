"""A creature's body plan as a `Skeleton`."""

import numpy as np
import torch

from ...humanoid.rotations import unit
from ...humanoid.sampling import sizes_of
from ...humanoid.types import Character
from ..maths.tensors import tensor
from .skeleton import Skeleton

# Levers against the parent, against the world and for smoothness; and the most degrees from the copy, and of twist.
_OF_ROLES = {
    "root": (330, 0, 70, 170, 170),
    "trunk": (140, 20, 50, 20, 15),
    "neck": (22, 4, 40, 60, 25),
    "tail": (14, 3, 25, 70, 20),
    "wing": (25, 5, 50, 60, 20),
    "arm": (14, 5, 30, 60, 20),
    "leg": (14, 4, 50, 40, 15),
    "foot": (3, 28, 15, 70, 30),
}
ROOT_LEVERS = (1.0, 1.0, 0.5), (1.5, 1.5, 1.5)


def skeleton_of(character: Character) -> Skeleton:
    assert character.plan
    count, counts = len(character.joints), sizes_of(character)[0]
    values, ends = np.zeros((count, 5)), character.plan.tips.copy()
    for chain in character.plan.chains:
        values[chain.joints] = _OF_ROLES[chain.role]
        ends[chain.joints[:-1]] = character.joints[chain.joints[1:]]
        if chain.role == "leg":
            values[chain.joints[chain.ankle :]] = _OF_ROLES["foot"]
        elif chain.role != "trunk":  # many short bones bend no more easily than a few long ones
            values[chain.joints, 0] *= (len(chain.joints) / 3) ** 0.5
    values[0] = _OF_ROLES["root"]
    local, smooth = (
        np.vstack([np.outer(values[:, column], np.ones(3)), root])
        for column, root in zip((0, 2), ROOT_LEVERS, strict=True)
    )
    return Skeleton(
        parents=tensor(character.parents),
        turning=count,
        curls=torch.zeros(0, 0, 3),
        local_levers=tensor(local**2),
        world_levers=tensor(values[:, 1] ** 2),
        smooth_levers=tensor(smooth**2),
        most_turns=tensor(np.radians(values[:, 3:])),
        bones=tensor(unit(ends - character.joints)),
        starts=tensor(np.cumsum([0, *counts])),
        is_supple=torch.zeros(len(counts), dtype=torch.bool),
    )
