"""Bones that are no joint of the body but have a part to play: props that both rigs have, and Unreal's IK bones."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..loops import closed
from ..rotations import about, nearest_rotation, transposed
from ..skeleton import JOINT
from ..types import Array, Rig
from .anatomy import Anatomy
from .binding import Binding
from .names import words_of

_FOLLOWERS = {
    "ikfootl": "foot.l", "ikfootr": "foot.r", "ikhandl": "hand.l", "ikhandr": "hand.r", "ikhandgun": "hand.r",
}  # fmt: skip
STILL_TURN, STILL_SHIFT = 2e-3, 0.02  # between matrices, and in cm


@dataclass(frozen=True)
class SideMotion:
    """How a bone moves against its parent, in the axes of the reference pose."""

    turns: Array  # [F, 3, 3] from rest; if `absolute`, from the bone's own axes
    shifts: Array  # [F, 3] cm from its place at rest; if `absolute`, from its parent's head
    absolute: bool  # the source's rest pose is just some frame, so it is nothing to measure from
    bone: str = ""  # the target's own, if the motion is that of its costume


def closed_side_motion(motion: SideMotion, period: int, fps: float) -> SideMotion:
    turns, shifts = closed(motion.turns[:, None], motion.shifts, period, fps, travels=False)
    return replace(motion, turns=turns[:, 0], shifts=shifts)


def plain_name(name: str) -> str:
    """Equal for one bone in two files, whatever namespace and separators they give it."""
    return " ".join(words_of(name)) or name


def side_bones(anatomy: Anatomy, *, twisting: bool = False) -> list[int]:
    """Those that neither are joints nor carry one, parents first. Twist bones are among them only if `twisting`."""
    rig = anatomy.rig
    body = {above for bone in anatomy.bones[anatomy.bones >= 0].tolist() for above in rig.lineage(bone)}
    chosen = [
        b
        for b in range(len(rig.bones))
        if b not in body and (twisting or not anatomy.meanings[b].twist) and not _leader(rig, b)
    ]
    return sorted(chosen, key=lambda bone: len(rig.lineage(bone)))


def anchor_of(anatomy: Anatomy, bone: int) -> int:
    """The bone that its motion is measured against: its parent, or the hips for one that hangs from a root."""
    parent, hips = anatomy.rig.parents[bone], int(anatomy.bones[0])
    return hips if parent < 0 or parent in anatomy.rig.lineage(hips) else parent


def _to_reference(binding: Binding, bone: int) -> Array:
    """[3, 3] from world vectors at rest to centimetres in the reference pose."""
    return binding.character.bind[binding.anatomy.owners[bone], :, :3] @ binding.to_standard[:3, :3]


def read_side_bones(binding: Binding, poses: Mapping[int, Array], absolute: bool) -> dict[str, SideMotion]:
    """From the [F, 4, 4] world matrices of side bones and their anchors."""
    rig, found = binding.anatomy.rig, {}
    for bone in (b for b in side_bones(binding.anatomy) if b in poses and anchor_of(binding.anatomy, b) in poses):
        anchor, axes = anchor_of(binding.anatomy, bone), _to_reference(binding, bone)
        held = rig.rest[anchor] @ np.linalg.pinv(poses[anchor]) @ poses[bone]
        if not np.isfinite(held).all():
            continue
        turns = nearest_rotation(axes @ held[:, :3, :3] @ np.linalg.inv(axes @ rig.rest[bone, :3, :3]))
        shifts = (held[:, :3, 3] - rig.heads[bone]) @ axes.T
        if np.abs(turns - np.eye(3)).max() > STILL_TURN or np.abs(shifts).max() > STILL_SHIFT:
            if absolute:
                turns = turns @ nearest_rotation(axes @ rig.rest[bone, :3, :3])
                shifts = shifts + axes @ (rig.heads[bone] - rig.heads[anchor])
            found[plain_name(rig.bones[bone])] = SideMotion(turns, shifts, absolute)
    return found


def side_moves(binding: Binding, sources: Mapping[str, SideMotion], moves: Mapping[int, Array]) -> dict[int, Array]:
    """The [F, 4, 4] world moves of the target's bones that share a name with one of `sources`, and of its IK bones."""
    anatomy, rig = binding.anatomy, binding.anatomy.rig
    found: dict[int, Array] = {}
    for bone in side_bones(anatomy) if sources else ():
        # Skin that has strayed onto an end marker is part of the body as it was solved.
        marker = anatomy.meanings[bone].helper and anatomy.skinned[bone] > 0
        if not marker and (source := sources.get(plain_name(rig.bones[bone]))):
            anchor, axes = anchor_of(anatomy, bone), _to_reference(binding, bone)
            turns, shifts, back = source.turns, source.shifts @ np.linalg.inv(axes).T, np.linalg.inv(axes)
            if source.absolute:
                turns = turns @ transposed(nearest_rotation(axes @ rig.rest[bone, :3, :3]))
            place = rig.heads[anchor if source.absolute else bone] + shifts
            carried = next(
                (m[b] for b in rig.lineage(anchor) for m in (found, moves) if b in m), moves[anatomy.bones[0]]
            )
            found[bone] = carried @ about(back @ turns @ axes, rig.heads[bone], place)
    for bone, joint in followers(anatomy).items():
        if bone not in moves:
            limb = int(anatomy.bones[joint])
            # One that rests elsewhere has no offset worth keeping.
            apart = rig.distance(bone, limb) > 0.1 * rig.distance(limb, rig.parents[limb])
            found[bone] = moves[limb] @ rig.rest[limb] @ np.linalg.inv(rig.rest[bone]) if apart else moves[limb]
    return found


def followers(anatomy: Anatomy) -> dict[int, int]:
    """Unreal's IK bones, and the joint that each follows."""
    if anatomy.creature:
        return {}
    leaders = {bone: _leader(anatomy.rig, bone) for bone in range(len(anatomy.rig.bones))}
    return {bone: JOINT[leader] for bone, leader in leaders.items() if leader and anatomy.bones[JOINT[leader]] >= 0}


def _leader(rig: Rig, bone: int) -> str:
    return _FOLLOWERS.get("".join(word for word in words_of(rig.bones[bone]) if not word.isdigit()), "")
