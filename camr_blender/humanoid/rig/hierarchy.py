"""The hierarchy that a rig's body has, which is often not the one that its bones have."""

from dataclasses import replace

import numpy as np

from ..types import Array, Rig
from .names import Meaning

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
    depths = {b: len(body.lineage(b)) for b in np.flatnonzero(deforms).tolist() if not meanings[b].helper}
    lower_limbs = [bone for bone, depth in depths.items() if depth >= 3 and not meanings[bone].twist]
    for bone in (bone for bone, depth in depths.items() if depth <= 3):
        if reaching := [lower for lower in lower_limbs if _ends_at(body, meanings, lower, bone)]:
            body = _reparented(body, bone, reaching[0])
    return body


def _reparented(rig: Rig, bone: int, parent: int) -> Rig:
    return replace(rig, parents=(*rig.parents[:bone], parent, *rig.parents[bone + 1 :]))


def _twin(rig: Rig, deforms: Array, bone: int, tolerance: float) -> int:
    """The deforming bone that lies exactly on a mechanism bone, or -1."""
    apart = np.linalg.norm(rig.heads - rig.heads[bone], axis=1) + np.linalg.norm(rig.tails - rig.tails[bone], axis=1)
    twins = np.flatnonzero(deforms & (apart < tolerance))
    return int(twins[0]) if len(twins) else -1


def _ends_at(rig: Rig, meanings: list[Meaning], lower: int, end: int) -> bool:
    """Whether `lower` is the loose shin or forearm of a foot or hand that is parented to a root."""
    if end in rig.lineage(lower) or lower in rig.lineage(end):
        return False
    length = rig.distance(lower, end)
    similar = 0.5 * length < rig.distance(rig.parents[lower], lower) < 2 * length
    continued = any(
        rig.distance(child, end) < 0.2 * length and not meanings[child].helper for child in rig.children(lower)
    )
    named = (meanings[lower].role, meanings[end].role) == ("shin", "foot") and meanings[lower].side == meanings[
        end
    ].side
    return bool(
        similar and not continued and (named or np.linalg.norm(rig.tails[lower] - rig.heads[end]) < 0.03 * length)
    )
