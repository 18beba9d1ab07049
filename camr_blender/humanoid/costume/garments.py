"""Finds what should swing from the rig and its weights. Names only rule things out, such as a sword or a tongue."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from ...common.settings import OFF
from ...errors import RetargetError
from ..mirroring import FLIP
from ..rig.binding import Binding, moved
from ..rig.names import words_of
from ..rig.side_bones import plain_name, side_bones
from ..skeleton import BODY_JOINTS, JOINT, JOINTS, PARENTS, both
from ..types import Array, Skin
from ..vectors import cross, length
from .fabric import FAINT, Fabric, fabric_of

SHORTEST, SHORTEST_FLAP = 3.0, 10.0  # cm of a chain, and of what hangs from one bone alone
BLENDED = 0.01  # of the lesser bone's skin, that two bones must share to carry one cloth
MIRRORED_WITHIN = 2.0  # cm
STIFF_SPRING = 3.0  # VRM's stiffness, which is 1 by default
_RIGID_WORDS = {
    "weapon", "sword", "shield", "prop", "gun", "staff", "bow", "armor", "armour", "wing", "eye", "eyelid", "lid",
    "brow", "lip", "jaw", "tongue", "teeth", "cheek", "nose", "chin", "forehead", "temple", "breast", "toe", "finger",
}  # fmt: skip


@dataclass(frozen=True)
class Garment:
    """Chains of bones that move as one."""

    bones: tuple[str, ...]  # parents first
    material: str  # or "off"
    is_sprung: bool = False  # it moves by its VRM's springs

    @property
    def name(self) -> str:
        return self.bones[0]


class _Evidence:
    """What the skin says of the bones that are no part of the body. They are counted as in `bones`."""

    def __init__(self, binding: Binding, bones: list[int]) -> None:
        self.anatomy, rig, self.bones = binding.anatomy, binding.anatomy.rig, bones
        self.fabric: Fabric = fabric_of(binding, bones)
        self.heads, self.area = moved(binding.to_standard, rig.heads[bones]), self.fabric.areas.sum(0)
        self.joints = moved(binding.to_standard, rig.heads[binding.bones])
        self.above = [[bones.index(up) for up in rig.lineage(bone)[1:] if up in bones] for bone in bones]
        self.blends = self.fabric.shared > BLENDED * np.minimum.outer(self.area, self.area)

    def below(self, root: int) -> list[int]:
        return [root, *(at for at, above in enumerate(self.above) if root in above)]

    def chains(self) -> list[list[int]]:
        """Trees of bones, each of which bends the skin that it shares with its parent. A hub is no part of them."""
        chains: dict[int, list[int]] = {}
        children = [[at for at, above in enumerate(self.above) if above[:1] == [up]] for up in range(len(self.bones))]
        for at, above in enumerate(self.above):
            is_link = above and self.blends[at, above[0]] and not self._is_hub(above[0], children[above[0]])
            chains[at] = chains[above[0]] if is_link else []
            chains[at].append(at)
        return [chain for at, chain in chains.items() if chain[0] == at and not self._is_hub(at, children[at])]

    def _is_hub(self, bone: int, children: list[int]) -> bool:
        """As a bag with a cable, or a scalp with its strands: its skin does not lie on the way to one child."""
        if len(children) != 1:
            return len(children) > 2
        return bool(self.area[bone] > 8 * self.area[self.below(children[0])].max() and not self._is_thin([bone], 0.25))

    def _spread(self, chain: list[int]) -> Array:
        """The skin's three standard deviations, rising."""
        areas = self.fabric.areas[:, chain].sum(1)
        return np.sqrt(np.abs(np.linalg.eigvalsh(np.cov(self.fabric.vertices.T, aweights=areas, bias=True))))

    def _is_thin(self, chain: list[int], share: float) -> bool:
        least, _, most = self._spread(chain)
        return bool(least < share * most)

    def hangs_free(self, chain: list[int], swinging: list[int]) -> bool:
        """A twist bone lies inside its limb, a face's skin is held all round, and a machine's arm has rigid links."""
        root, owner, fabric = chain[0], int(self.anatomy.owners[self.bones[chain[0]]]), self.fabric
        tip = fabric.centres[chain][length(fabric.centres[chain] - self.heads[root]).argmax()]
        reach, words = float(length(tip - self.heads[root])), words_of(self.anatomy.rig.bones[self.bones[root]])
        is_held = (
            owner in both("hand") + both("foot") + both("toe") and not self.anatomy.meanings[self.bones[root]].dangling
        )
        is_mechanism = len(self.above[root]) > 2 or self._carries_more(chain)
        if (
            is_held
            or is_mechanism
            or reach < SHORTEST
            or not _RIGID_WORDS.isdisjoint(words)
            or self._is_in_limb(chain, owner)
        ):
            return False
        own = np.unique(fabric.triangles[(fabric.on_bones[:, chain].sum(1) > FAINT)[fabric.triangles].any(1)])
        sewn = fabric.vertices[own[fabric.on_bones[np.ix_(own, swinging)].sum(1) < 4 * FAINT]]
        if len(sewn) and length(sewn - tip).min() < 0.35 * reach:
            return False
        if chain[1:]:
            return self._is_thin(chain, 0.55) or reach > 2 * SHORTEST_FLAP
        is_flap = len(sewn) and reach > SHORTEST_FLAP / 2 and self.heads[root, 2] - tip[2] > 0.7 * reach
        # Pleats make one panel thick, but it shares its cloth with the next, and together they hang round something.
        panels = [at for at in swinging if at != root and self.blends[root, at] and self.above[at] == self.above[root]]
        is_sheet = self._is_thin(chain, 0.3) or (len(panels) > 1 and owner <= JOINT["spine1"])
        return bool(is_flap and is_sheet and 12**0.5 * self._spread(chain)[2] > SHORTEST_FLAP)

    def _carries_more(self, chain: list[int]) -> bool:
        """Whether rigid links go on from it, and not just a trinket."""
        return any(len(self.above[at]) > len(self.above[chain[-1]]) + 1 for at in self.below(chain[0]))

    def _is_in_limb(self, chain: list[int], owner: int) -> bool:
        if not JOINTS[owner].startswith(("upper_arm", "forearm", "thigh", "shin")):
            return False
        start, along = self.joints[owner], self.joints[PARENTS.index(owner)] - self.joints[owner]
        return bool(length(cross(self.fabric.centres[chain] - start, along / length(along))).max() < 2.5)

    def material(self, bones: list[int]) -> str:
        roots = [at for at in bones if not set(self.above[at]) & set(bones)]
        owner, (least, middle, most) = self.anatomy.owners[self.bones[roots[0]]], self._spread(bones)
        way = self.fabric.centres[bones].mean(0) - self.heads[roots].mean(0)
        hangs = way[2] < -0.6 * length(way)
        if owner in (JOINT["neck"], JOINT["head"]) and not (owner == JOINT["neck"] and middle > 8):
            return "stiff" if way[2] > 0.3 * length(way) else "hair"
        if len(roots) == 1 and owner <= JOINT["spine"] and least > max(1.0, 0.5 * middle) and most > 8:
            return "tail"
        is_sheet = len(roots) > 1 or (middle > 4 and least < 0.5 * middle)
        return "cloth" if is_sheet and (hangs or owner >= JOINT["shoulder.l"]) else "hair" if hangs else "stiff"

    def twin(self, bone: int) -> int:
        """Its mirror image on the other side, or else itself."""
        apart = length(self.heads * FLIP - self.heads[bone]) + length(
            self.fabric.centres * FLIP - self.fabric.centres[bone]
        )
        return int(apart.argmin()) if apart.min() < MIRRORED_WITHIN else bone

    def joined(self, bones: list[int]) -> list[list[int]]:
        """Those that share cloth, or that hang from each other."""
        groups: list[list[int]] = []
        for chain in ([bone] for bone in bones):
            met = [g for g in groups if self.blends[np.ix_(g, chain)].any() or set(self.above[chain[0]]) & set(g)]
            groups = [g for g in groups if g not in met] + [sorted(sum(met, chain))]
        return sorted(groups)


def find_garments(
    binding: Binding, chosen: Mapping[str, str] | None = None, animated: Collection[str] = ()
) -> list[Garment]:
    """`chosen` has materials by the name of any bone of a garment. Such a bone swings even if nothing was found there.

    What the source has `animated` is given by plain names, and is left out.
    """
    if binding.character.plan:  # a creature's tail and wings are its body's
        return []
    anatomy, rig, chosen = binding.anatomy, binding.anatomy.rig, dict(chosen or {})
    others = [b for b in side_bones(anatomy, twisting=True) if anatomy.owners[b] < BODY_JOINTS and rig.deforms[b]]
    others = [b for b in others if not any(b in leg.bones for leg in anatomy.folded_legs)]
    for name in chosen.keys() - {rig.bones[bone] for bone in others}:
        raise RetargetError(
            f"'{rig.name}' has no bone {name!r} that could swing. Name one that is no part of its body."
        )
    taken = {b for b in others if rig.bones[b] in anatomy.driven or plain_name(rig.bones[b]) in animated}
    springs = {b: anatomy.springs[rig.bones[b]] for b in others if rig.bones[b] in anatomy.springs}
    worn = {bone for skin in anatomy.skins for bone in _carriers(skin)} if others else set()
    if not (bones := [bone for bone in others if bone in worn and taken.isdisjoint(rig.lineage(bone))]):
        return []
    evidence = _Evidence(binding, bones)
    chains = [chain for chain in evidence.chains() if not anatomy.meanings[bones[chain[0]]].twist]
    swinging = [at for chain in chains for at in chain]
    chains = [chain for chain in chains if chain[1:] or not anatomy.meanings[bones[chain[0]]].helper]
    free = {chain[0] for chain in chains if evidence.hangs_free(chain, swinging)}
    found = {at for chain in chains if not free.isdisjoint((chain[0], evidence.twin(chain[0]))) for at in chain}
    found |= {at for at, b in enumerate(bones) if any(chosen.get(rig.bones[up], OFF) != OFF for up in rig.lineage(b))}
    sprung = {at for at, bone in enumerate(bones) if bone in springs}
    garments = []
    materials: dict[int, str] = {}
    for group in sorted(group for own in (sprung, found - sprung) for group in evidence.joined(sorted(own))):
        material = materials[group[0]] = materials.get(evidence.twin(group[0])) or evidence.material(group)
        own = [springs[bones[at]] for at in group if at in sprung]
        if anatomy.springs and all(each.stiffness >= STIFF_SPRING for each in own):
            material = "stiff" if own else OFF
        lines = dict.fromkeys(rig.bones[up] for at in group for up in rig.lineage(bones[at]))
        picked = next((chosen[name] for name in lines if name in chosen), None)
        garments.append(
            Garment(tuple(rig.bones[bones[at]] for at in group), picked or material, not picked and bool(own))
        )
    return garments


def _carriers(skin: Skin) -> list[int]:
    """The bones that have a real share in some triangle."""
    whole = np.bincount(skin.weight_vertices, skin.weight_values, len(skin.vertices)).astype(float)
    whole[np.bincount(skin.triangles.ravel(), minlength=len(whole)) == 0] = np.inf
    return list(np.unique(skin.weight_bones[skin.weight_values > FAINT * whole[skin.weight_vertices]]).tolist())
