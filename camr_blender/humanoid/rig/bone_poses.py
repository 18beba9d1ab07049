"""Where the rig's own bones go for a motion of the standard skeleton."""

from collections.abc import Mapping

import numpy as np

from ..rotations import (
    about,
    from_rotation_vector,
    nearest_rotation,
    to_quaternions,
    to_rotation_vector,
    transposed,
    unit,
)
from ..skeleton import JOINT, JOINTS, PARENTS, SPINE, both, lineage
from ..types import Array, Motion
from .anatomy import Anatomy, carrier_of
from .binding import Binding, joint_moves
from .folded_legs import fold

STRAIGHT = np.cos(np.radians(5))
_TRUNK = [JOINT[name] for name in ("hips", *SPINE, "neck", "head")]


def bone_moves(binding: Binding, motion: Motion) -> dict[int, Array]:
    """For each bone that has a part in the pose, its [F, 4, 4] move from rest in world space."""
    anatomy, moves = binding.anatomy, joint_moves(binding, motion)
    if anatomy.creature:
        return {bone: moves[:, anatomy.owners[bone]] for bone in creature_bones(anatomy)}
    between = _share_bend(anatomy, moves)
    result = {int(bone): moves[:, joint] for joint, bone in enumerate(binding.bones) if bone >= 0}
    result.setdefault(carrier_of(anatomy), moves[:, 0])
    result = _twist_moves(anatomy, moves) | result | between
    return with_folded_legs(anatomy, result, {bone: rest[None] for bone, rest in enumerate(anatomy.rig.rest)})


def creature_bones(anatomy: Anatomy) -> list[int]:
    """Its joints' bones, those between two of them, and those with skin that no joint carries."""
    rig, joints = anatomy.rig, set(anatomy.bones[anatomy.bones >= 0].tolist())
    is_carried = [not joints.isdisjoint(rig.lineage(bone)) for bone in range(len(rig.bones))]
    between = {above for bone in joints for above in rig.lineage(bone) if is_carried[above]}
    return sorted(between | {bone for bone in np.flatnonzero(anatomy.skinned > 0).tolist() if not is_carried[bone]})


def with_folded_legs(anatomy: Anatomy, moves: dict[int, Array], poses: Mapping[int, Array]) -> dict[int, Array]:
    """`moves` take bones from their [F or 1, 4, 4] `poses`. Those of stand-in legs become those of the real ones."""
    moves = dict(moves)
    for leg in anatomy.folded_legs:
        thigh, foot = leg.bones[0], leg.bones[-1]
        carried = np.stack([moves[thigh] @ poses[bone] for bone in leg.bones], axis=1)
        goal = (moves[foot] @ poses[foot])[:, :3, 3]
        folds = fold(leg, carried[..., :3, 3], unit(carried[:, 0, :3, :3] @ leg.hinge), goal) @ moves[thigh][:, None]
        shortfall = (folds[:, -1] @ poses[foot])[:, :3, 3] - goal
        for bone in {thigh, *anatomy.rig.below(thigh)} & {*moves, *leg.bones}:
            segment = next(leg.bones.index(above) for above in anatomy.rig.lineage(bone) if above in leg.bones)
            if leg.bones[segment] == foot:
                moves[bone] = about(np.broadcast_to(np.eye(3), (len(goal), 3, 3)), 0 * goal, shortfall) @ moves[bone]
            else:
                moves[bone] = folds[:, segment]
    return moves


def _share_bend(anatomy: Anatomy, moves: Array) -> dict[int, Array]:
    """The moves of the spine and neck bones from one joint to the next, where there are several.

    They fan out about the joint's own turn, so their chain ends where that one straight bone would, to within a
    millimetre or two. What hangs from its end is shifted by that much in `moves`, so that no bone has to slide.
    """
    rig, result = anatomy.rig, {}
    joints = [joint for joint in _TRUNK if anatomy.bones[joint] >= 0]
    for below, joint, above in zip(joints, joints[1:], joints[2:], strict=False):
        line = rig.lineage(int(anatomy.bones[above]))
        # The chest stays whole, because it holds the arms.
        if above != joint + 1 or joint == JOINT["spine2"] or anatomy.bones[joint] not in line[2:]:
            continue
        chain = line[: line.index(anatomy.bones[joint]) + 1][::-1]
        lengths = np.linalg.norm(np.diff(rig.heads[chain], axis=0), axis=1)
        offsets = (np.cumsum(lengths) - lengths / 2) / max(lengths.sum(), 1e-12) - 0.5
        slope = to_rotation_vector(nearest_rotation(moves[:, above, :3, :3] @ transposed(moves[:, below, :3, :3]))) / 2
        move = moves[:, joint]
        for bone, offset in zip(chain, offsets, strict=False):
            place = move[:, :3, :3] @ rig.heads[bone] + move[:, :3, 3]
            turn = from_rotation_vector(offset * slope) @ moves[:, joint, :3, :3]
            move = result[bone] = about(turn, rig.heads[bone], place)
        end = np.append(rig.heads[chain[-1]], 1)
        carried = [each for each in range(len(JOINTS)) if above in lineage(each)]
        moves[..., 3][:, carried] += ((move - moves[:, above]) @ end)[:, None]
    return result


def _is_segment(anatomy: Anatomy, bone: int, limb: int, end: int) -> bool:
    """Whether it carries the limb's own bone on in a straight line, as Rigify's `DEF-forearm.L.001` does.

    In the control rig itself, constraints turn it.
    """
    rig = anatomy.rig
    halves = unit(np.diff(rig.heads[[limb, bone, end]], axis=0))
    return bone in rig.lineage(end) and rig.bones[bone] not in anatomy.driven and bool(halves[0] @ halves[1] > STRAIGHT)


def _twist_moves(anatomy: Anatomy, moves: Array) -> dict[int, Array]:
    """Twist bones share out a limb's roll by how far along it they sit."""
    rig, result = anatomy.rig, {}
    for joint in both("upper_arm") + both("forearm") + both("thigh") + both("shin"):
        own, end = (int(anatomy.bones[j]) for j in (joint, joint + 1))
        start, span = rig.heads[own], rig.heads[end] - rig.heads[own]
        owned = [b for b in rig.below(own) if anatomy.owners[b] == joint and not anatomy.meanings[b].helper]
        twists = [b for b in owned if anatomy.meanings[b].twist or _is_segment(anatomy, b, own, end)]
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
            result[bone] = moves[:, joint] @ about(
                from_rotation_vector(share * roll[:, None] * unit(span)), start, start
            )
    return result
