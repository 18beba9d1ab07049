"""The hierarchy that a rig's body has, which is often not the one that its bones have."""

from dataclasses import replace

import numpy as np

from .names import Meaning
from .types import Array, Rig

FEWEST_BONES = 13  # hips, and three for each limb


def body_hierarchy(rig: Rig, meanings: list[Meaning]) -> Rig:
    """The same bones, each parented to the deforming bone that it anatomically hangs from."""
    deforms = rig.deforms if rig.deforms.sum() >= FEWEST_BONES else np.ones_like(rig.deforms)
    tolerance = 1e-3 * np.ptp(rig.heads, axis=0).max()
    stand_ins = [bone if deforms[bone] else _twin(rig, deforms, bone, tolerance) for bone in range(len(rig.bones))]
    body = replace(rig, parents=(-1,) * len(rig.bones), deforms=deforms)
    for bone in range(len(rig.bones)):
        ancestors = (stand_ins[ancestor] for ancestor in rig.lineage(bone)[1:])
        body = _reparented(body, bone, next((a for a in ancestors if a >= 0 and bone not in body.lineage(a)), -1))
    for bone in np.flatnonzero(deforms).tolist():
        if (
            len(body.lineage(bone)) <= 3
            and not meanings[bone].helper
            and (limb := _limb_ending_at(body, meanings, bone)) >= 0
        ):
            body = _reparented(body, bone, limb)
    return body


def _reparented(rig: Rig, bone: int, parent: int) -> Rig:
    return replace(rig, parents=(*rig.parents[:bone], parent, *rig.parents[bone + 1 :]))


def _twin(rig: Rig, deforms: Array, bone: int, tolerance: float) -> int:
    """The deforming bone that lies exactly on a mechanism bone, or -1."""
    apart = np.linalg.norm(rig.heads - rig.heads[bone], axis=1) + np.linalg.norm(rig.tails - rig.tails[bone], axis=1)
    twins = np.flatnonzero(deforms & (apart < tolerance))
    return int(twins[0]) if len(twins) else -1


def _limb_ending_at(rig: Rig, meanings: list[Meaning], bone: int) -> int:
    """For a foot or hand that is parented to a root: the loose shin or forearm that reaches it, or -1."""
    own = meanings[bone]
    for lower in np.flatnonzero(rig.deforms).tolist():
        line = rig.lineage(lower)
        if len(line) < 3 or bone in line or meanings[lower].helper or meanings[lower].twist:
            continue
        length = rig.distance(lower, bone)
        similar = 0.5 * length < rig.distance(line[1], lower) < 2 * length
        continued = any(
            rig.distance(child, bone) < 0.2 * length and not meanings[child].helper for child in rig.children(lower)
        )
        named = own.role == "foot" and (meanings[lower].role, meanings[lower].side) == ("shin", own.side)
        reaches = np.linalg.norm(rig.tails[lower] - rig.heads[bone]) < 0.03 * length
        if similar and not continued and (reaches or named) and lower not in rig.lineage(bone):
            return lower
    return -1
