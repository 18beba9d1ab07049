"""What a rig's bones and meshes are, as a body: which bone is which joint, and which skin counts."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ...errors import RetargetError
from ..skeleton import JOINT, JOINTS, MIRRORED, PARENTS, PART, TO_PARTS, both
from ..types import Array, Character, Rig, Skin, Spring
from .branches import Branches
from .folded_legs import FoldedLeg, find_folded_legs, stand_in_knee
from .hierarchy import body_hierarchy
from .limbs import Limb
from .mapping import map_bones
from .names import Meaning, is_accessory, meanings_of
from .sides import sidedness
from .skin_evidence import coverage_of
from .structure import fork_of


@dataclass(frozen=True)
class Flesh:
    """All the meshes that count, merged, in world space."""

    vertices: Array  # [V, 3]
    triangles: Array  # [T, 3]
    weights: Array  # [V, 52]
    softness: Array  # [V]
    meshes: tuple[str, ...]
    used: tuple[Array, ...] = ()  # which of each one's vertices these are


@dataclass(frozen=True)
class Anatomy:
    rig: Rig  # with the body's hierarchy
    meanings: list[Meaning]
    bone_names: dict[str, str]  # the map as users see it: a mirrored rig's sides are as its names say
    doubts: list[str]
    bones: Array  # [52] the bone of each standard joint, or -1
    owners: Array  # [B] the joint that each bone rides on
    flesh: Flesh | None
    skinned: Array  # [B] the share of the meshes' area that each bone moves
    folded_legs: tuple[FoldedLeg, ...] = ()
    misnamed: bool = False  # the bones that are named left are on the body's right, as after an applied mirror
    object_bone: int = -1  # where the hips are the armature object: the last of the rig's bones, which stands for it
    skins: tuple[Skin, ...] = ()  # all that it wears and holds, whether body or not
    springs: Mapping[str, Spring] = field(default_factory=dict)  # of the bones that a VRM file lets swing
    driven: frozenset[str] = frozenset()  # the bones that have constraints or drivers
    # If its joints are not the standard ones: the move to standard space, the body, and whether it stands as it rests.
    creature: tuple[Array, Character, bool] | None = None

    @property
    def head(self) -> int:
        """The joint."""
        return self.creature[1].head if self.creature else JOINT["head"]


def anatomy_of(rig: Rig, skins: list[Skin], given: Mapping[str, str] | None = None, *, chosen: bool = False) -> Anatomy:
    """With `chosen`, every skin counts as body. Otherwise props and capes are left out."""
    meanings = meanings_of(rig.bones)
    mirrored = np.linalg.det(rig.axes) < 0
    rig = body_hierarchy(rig, meanings)
    coverage = coverage_of(skins, len(rig.bones))
    # Mapping sees a mirrored object as it was built, so that its left is the side that is named left.
    as_built = replace(rig, rest=rig.rest * [[-1], [1], [1], [1]], tails=rig.tails * (-1, 1, 1)) if mirrored else rig
    skin_as_built = replace(coverage, moment=coverage.moment * (-1, 1, 1)) if mirrored else coverage
    branches = Branches(as_built, skin_as_built)
    mapped, doubts = map_bones(branches, meanings, given or {})
    names, area = {joint: rig.bones[mapped[joint]] for joint in JOINTS if joint in mapped}, coverage.area
    object_bone = -1 if "hips" in mapped else len(rig.bones)
    bones = np.array([mapped.get(name, object_bone if name == "hips" else -1) for name in JOINTS])
    legs = [Limb((), bones[thigh], bones[thigh + 1], bones[thigh + 2], 0.0, 0.0) for thigh in both("thigh")]
    misnamed = sidedness(branches, legs).is_reversed
    if mirrored != misnamed:
        bones = bones[MIRRORED]
    if object_bone >= 0:
        rig, meanings, area = _with_object_as_hips(rig, bones), [*meanings, *meanings_of([""])], np.append(area, 0)
    joint_of = {int(bone): joint for joint, bone in enumerate(bones) if bone >= 0}
    owners = np.array(
        [next((joint_of[b] for b in rig.lineage(bone) if b in joint_of), 0) for bone in range(len(rig.bones))]
    )
    flesh, folded = _merge(rig, meanings, bones, owners, skins, chosen), find_folded_legs(rig, bones)
    skinned = area / max(area.sum(), 1e-30)
    return Anatomy(
        rig, meanings, names, doubts, bones, owners, flesh, skinned, folded, misnamed, object_bone, tuple(skins)
    )


def _with_object_as_hips(rig: Rig, bones: Array) -> Rig:
    """With one more bone, which stands for the armature object: importers make that of a file's top node."""
    hips, rest = len(rig.bones), rig.placement.copy()
    rest[:3, 3] = rig.heads[bones[both("thigh")]].mean(0)
    return replace(
        rig,
        bones=(*rig.bones, ""),
        parents=(*(hips if parent < 0 else parent for parent in rig.parents), -1),
        rest=np.concatenate([rig.rest, rest[None]]),
        tails=np.vstack([rig.tails, rest[:3, 3]]),
        deforms=np.append(rig.deforms, True),
    )


def joint_heads(anatomy: Anatomy, matrices: Array) -> Array:
    """[..., 52, 3] joint positions from the [..., 52, 4, 4] matrices of their bones."""
    heads = matrices[..., :3, 3].astype(float)
    heads[..., 0, :] = heads[..., both("thigh"), :].mean(-2)
    for leg in anatomy.folded_legs:
        heads[..., leg.thigh + 1, :] = stand_in_knee(leg, matrices[..., leg.thigh, :, :], heads[..., leg.thigh + 2, :])
    for joint in np.flatnonzero(anatomy.bones < 0):
        heads[..., joint, :] = heads[..., PARENTS[joint], :]
    return heads


def rest_heads(anatomy: Anatomy) -> Array:
    return joint_heads(anatomy, anatomy.rig.rest[anatomy.bones])


def carrier_of(anatomy: Anatomy) -> int:
    """The bone that holds both the hips and the spine, where these are separate branches; else the hips."""
    hips = int(anatomy.bones[0])
    fork = fork_of(anatomy.rig, hips, int(anatomy.bones[JOINT["head"]]))
    return fork if fork >= 0 else hips


def flesh_of(anatomy: Anatomy, skins: list[Skin]) -> Flesh | None:
    """Of other skins than its own, which all count."""
    return _merge(anatomy.rig, anatomy.meanings, anatomy.bones, anatomy.owners, skins, chosen=True)


def _merge(
    rig: Rig, meanings: list[Meaning], bones: Array, owners: Array, skins: list[Skin], chosen: bool
) -> Flesh | None:
    named = [meaning.accessory for meaning in meanings]
    loose = np.array(
        [
            any(named[b] for b in rig.lineage(bone) if b not in bones and owners[b] == owners[bone])
            for bone in range(len(named))
        ]
    )
    loose[[b for bone in bones[bones >= 0] for b in rig.lineage(bone)]] = False
    weights = [_joint_weights(skin, owners, loose & (not chosen)) for skin in skins]
    pieces = list(zip(skins, weights, strict=True))
    if not chosen:
        pieces = _without_props(rig, bones, pieces)
    flesh = merged(pieces)
    # A hat or a pair of gloves alone is not a body.
    return flesh if flesh and (flesh.weights @ TO_PARTS).any(0).sum() >= len(PART) / 2 else None


def merged(pieces: list[tuple[Skin, Array]]) -> Flesh | None:
    """Of skins with their [V, joints] weights."""
    kept: list[tuple[Array, Array, Array, Array, list[str]]] = []
    origins = []
    for skin, weight in pieces:
        # Blender leaves unweighted vertices behind, so they are no part of the moving body.
        triangles = skin.triangles[weight.any(1)[skin.triangles].all(1)]
        used = np.flatnonzero(np.bincount(triangles.ravel(), minlength=len(weight)))
        if len(used):
            offset = sum(len(piece[0]) for piece in kept)
            renumbered = np.zeros(len(weight), np.int32)
            renumbered[used] = np.arange(len(used)) + offset
            kept.append((skin.vertices[used], renumbered[triangles], weight[used], skin.softness[used], [skin.name]))
            origins.append(used)
    if not kept:
        return None
    vertices, triangles, weight, softness, names = (np.concatenate(column) for column in zip(*kept, strict=True))
    return Flesh(
        vertices, triangles, weight / weight.sum(1, keepdims=True), softness, tuple(names.tolist()), tuple(origins)
    )


def _joint_weights(skin: Skin, owners: Array, loose: Array) -> Array:
    """[V, 52]. An unmapped bone rides on its nearest mapped ancestor, so its weight goes there."""
    if not np.isfinite(skin.vertices).all() or not np.isfinite(skin.weight_values).all():
        raise RetargetError(
            f"Mesh '{skin.name}' has damaged vertices or weights (not a number). Repair it or leave it out."
        )
    weights = np.zeros((len(skin.vertices), len(JOINTS)), np.float32)
    np.add.at(weights, (skin.weight_vertices, owners[skin.weight_bones]), skin.weight_values)
    trailing = np.bincount(
        skin.weight_vertices, skin.weight_values * np.where(loose[skin.weight_bones], 1, -1), len(weights)
    )
    weights[trailing > 0] = 0
    return weights


def _without_props(rig: Rig, bones: Array, pieces: list[tuple[Skin, Array]]) -> list[tuple[Skin, Array]]:
    hands = [PART["hand.l"], PART["hand.r"]]
    upper_arm = rig.distance(bones[JOINT["upper_arm.l"]], bones[JOINT["forearm.l"]])
    covered = [(weight.sum(0) @ TO_PARTS) > 0 for _, weight in pieces]
    skinned_hands = any(parts[hands].any() and parts.sum() > 1 for parts in covered)

    def is_prop(skin: Skin, parts: Array) -> bool:
        if parts.sum() == 1 and parts[hands].any():
            return (skin.rigid and skinned_hands) or np.ptp(skin.vertices, axis=0).max() > 1.4 * upper_arm
        return is_accessory(skin.name) and not parts[hands].all()

    return [piece for piece, parts in zip(pieces, covered, strict=True) if not is_prop(piece[0], parts)]
