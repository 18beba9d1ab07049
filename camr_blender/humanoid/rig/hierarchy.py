"""The hierarchy that a rig's body has, which is often not the one that its bones have."""

from dataclasses import replace

import numpy as np

from ..skeleton import SIDES
from ..types import Array, Rig
from .names import Meaning

FEWEST_BONES = 13  # hips, and three for each limb


def deforming_hierarchy(rig: Rig, fewest: int = FEWEST_BONES) -> Rig:
    """The same bones, each parented to the deforming bone above it. With fewer of those, all bones count."""
    deforms = rig.deforms if rig.deforms.sum() >= fewest else np.ones_like(rig.deforms)
    tolerance = 1e-3 * np.ptp(rig.heads, axis=0).max()
    stand_ins = [bone if deforms[bone] else _twin(rig, deforms, bone, tolerance) for bone in range(len(rig.bones))]
    tops = frozenset(bone for bone, parent in enumerate(rig.parents) if parent < 0)
    body = replace(rig, parents=(-1,) * len(rig.bones), deforms=deforms, tops=tops)
    for bone in range(len(rig.bones)):
        ancestors = (stand_ins[ancestor] for ancestor in rig.lineage(bone)[1:])
        body = _reparented(body, bone, next((a for a in ancestors if a >= 0 and bone not in body.lineage(a)), -1))
    return body


def body_hierarchy(rig: Rig, meanings: list[Meaning]) -> Rig:
    """The same bones, each parented to the deforming bone that it anatomically hangs from."""
    body = _with_named_ends(deforming_hierarchy(rig), meanings)
    depths = {b: len(body.lineage(b)) for b in np.flatnonzero(body.deforms).tolist() if not meanings[b].helper}
    lower_limbs = [bone for bone, depth in depths.items() if depth >= 3 and not meanings[bone].twist]
    lower_limbs = [bone for bone in lower_limbs if not meanings[bone].dangling]
    for bone in (bone for bone, depth in depths.items() if depth <= 3):
        lengths, gaps = (np.linalg.norm(each[lower_limbs] - rig.heads[bone], axis=1) for each in (rig.heads, rig.tails))
        ending = (lower for lower, is_near in zip(lower_limbs, gaps < 0.03 * lengths, strict=True) if is_near)
        if reaching := [lower for lower in ending if _ends_at(body, meanings, lower, bone)]:
            body = _reparented(body, bone, reaching[0])
    return body


def _reparented(rig: Rig, bone: int, parent: int) -> Rig:
    return replace(rig, parents=(*rig.parents[:bone], parent, *rig.parents[bone + 1 :]))


def _with_named_ends(rig: Rig, meanings: list[Meaning]) -> Rig:
    """A foot or a hand that is parented to a root belongs to the shin or forearm that is named for its side."""
    usable = [bone for bone, meaning in enumerate(meanings) if rig.deforms[bone] and not meaning.helper]
    for end, lower_roles in (("foot", ("shin", "leg")), ("hand", ("forearm",))):
        for side in SIDES:
            own = [bone for bone in usable if meanings[bone].side == side]
            ends, lowers = ([b for b in own if meanings[b].role in roles] for roles in ((end,), lower_roles))
            if ends and lowers and not any(bone in lowers for each in ends for bone in rig.lineage(each)):
                lower = max(lowers, key=lambda bone: len(rig.lineage(bone)))
                if ends[0] not in rig.lineage(lower):
                    rig = _reparented(rig, ends[0], lower)
    return rig


def _twin(rig: Rig, deforms: Array, bone: int, tolerance: float) -> int:
    """The deforming bone that lies exactly on a mechanism bone, or -1."""
    apart = np.linalg.norm(rig.heads - rig.heads[bone], axis=1) + np.linalg.norm(rig.tails - rig.tails[bone], axis=1)
    twins = np.flatnonzero(deforms & (apart < tolerance))
    return int(twins[0]) if len(twins) else -1


def _ends_at(rig: Rig, meanings: list[Meaning], lower: int, end: int) -> bool:
    """Whether `lower`, whose tail is there, is the loose shin or forearm of a foot or hand on a root."""
    if end in rig.lineage(lower) or lower in rig.lineage(end):
        return False
    length = rig.distance(lower, end)
    similar = 0.5 * length < rig.distance(rig.parents[lower], lower) < 2 * length
    continued = any(
        rig.distance(child, end) < 0.2 * length and not meanings[child].helper for child in rig.children(lower)
    )
    return similar and not continued
