"""Where the rig's own bones go for a motion of the standard skeleton."""

import numpy as np

from ..rotations import from_rotation_vector, nearest_rotation, rotate, to_quaternions, transposed, unit
from ..skeleton import JOINTS, PARENTS, both
from ..types import Array, Motion
from .anatomy import Anatomy, carrier_of
from .binding import Binding, joint_moves

TRAVEL_SECONDS = 0.5  # sway quicker than this stays on the hips


def travel_of(motion: Motion) -> Array:
    """[F, 3] the path over the ground, without the sway of each step. It starts at zero and ends where the hips do."""
    path = (motion.root - motion.root[0]) * (1, 1, 0)
    sigma = TRAVEL_SECONDS * motion.fps
    reach = int(3 * sigma)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    padded = np.pad(path, ((reach, reach), (0, 0)), "reflect", reflect_type="odd")
    return np.column_stack([np.convolve(column, kernel / kernel.sum(), "valid") for column in padded.T])


def bone_moves(binding: Binding, motion: Motion) -> dict[int, Array]:
    """For each bone that has a part in the pose, its [F, 4, 4] move from rest in world space."""
    anatomy, moves = binding.anatomy, joint_moves(binding, motion)
    result = {int(bone): moves[:, joint] for joint, bone in enumerate(binding.bones) if bone >= 0}
    result.setdefault(carrier_of(anatomy), moves[:, 0])
    return _twist_moves(anatomy, moves) | result


def root_move(binding: Binding, motion: Motion) -> Array:
    """[F, 4, 4] the travel alone."""
    move = np.tile(np.eye(4), (len(motion), 1, 1))
    move[:, :3, 3] = travel_of(motion) @ np.linalg.inv(binding.to_standard[:3, :3]).T
    return move


def _twist_moves(anatomy: Anatomy, moves: Array) -> dict[int, Array]:
    """Twist bones share out a limb's roll by how far along it they sit."""
    rig, result = anatomy.rig, {}
    for joint in both("upper_arm") + both("forearm") + both("thigh") + both("shin"):
        own, end = (int(anatomy.bones[j]) for j in (joint, joint + 1))
        start, span = rig.heads[own], rig.heads[end] - rig.heads[own]
        twists = [
            b
            for b in rig.below(own)
            if anatomy.owners[b] == joint and anatomy.meanings[b].twist and not anatomy.meanings[b].helper
        ]
        if not twists or end < 0:
            continue
        # A lower limb rolls on towards its hand or foot. An upper limb holds back towards the trunk.
        lower = JOINTS[joint].startswith(("forearm", "shin"))
        other = moves[:, joint + 1 if lower else PARENTS[joint], :3, :3]
        relative = to_quaternions(nearest_rotation(transposed(moves[:, joint, :3, :3]) @ other))
        roll = np.unwrap(2 * np.arctan2(relative[:, 1:] @ unit(span), relative[:, 0]))
        for bone in twists:
            along = float(np.clip((rig.heads[bone] - start) @ span / (span @ span), 0, 1))
            share = along if lower else (0.0 if bone in rig.lineage(end) else 0.5 * (1 - along))
            turn = np.tile(np.eye(4), (len(moves), 1, 1))
            turn[:, :3, :3] = from_rotation_vector(share * roll[:, None] * unit(span))
            turn[:, :3, 3] = start - rotate(turn[:, :3, :3], start)
            result[bone] = moves[:, joint] @ turn
    return result
