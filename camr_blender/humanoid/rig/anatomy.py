"""What a rig's bones and meshes are, as a body: which bone is which joint, and which skin counts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...errors import RetargetError
from ..skeleton import JOINT, JOINTS, MIRRORED, PART, TO_PARTS, both
from ..types import Array, Rig, Skin
from .hierarchy import body_hierarchy
from .mapping import map_bones
from .names import Meaning, is_accessory, meanings_of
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


def anatomy_of(rig: Rig, skins: list[Skin], given: Mapping[str, str] | None = None, *, chosen: bool = False) -> Anatomy:
    """With `chosen`, every skin counts as body. Otherwise props and capes are left out."""
    meanings = meanings_of(rig.bones)
    mirrored = np.linalg.det(rig.axes) < 0
    rig = body_hierarchy(rig, meanings)
    coverage = coverage_of(skins, len(rig.bones))
    # Mapping sees a mirrored object as it was built, so that its left is the side that is named left.
    as_built = replace(rig, rest=rig.rest * [[-1], [1], [1], [1]], tails=rig.tails * (-1, 1, 1)) if mirrored else rig
    skin_as_built = replace(coverage, moment=coverage.moment * (-1, 1, 1)) if mirrored else coverage
    mapped, doubts = map_bones(as_built, meanings, skin_as_built, given or {})
    bones = np.array([mapped.get(name, -1) for name in JOINTS])
    if mirrored != _feet_point_back(as_built, bones):
        bones = bones[MIRRORED]
    joint_of = {int(bone): joint for joint, bone in enumerate(bones) if bone >= 0}
    owners = np.array(
        [next((joint_of[b] for b in rig.lineage(bone) if b in joint_of), 0) for bone in range(len(rig.bones))]
    )
    names = {joint: rig.bones[mapped[joint]] for joint in JOINTS if joint in mapped}
    flesh = _merge(rig, meanings, bones, owners, skins, chosen)
    return Anatomy(rig, meanings, names, doubts, bones, owners, flesh, coverage.area / max(coverage.area.sum(), 1e-30))


def carrier_of(anatomy: Anatomy) -> int:
    """The bone that holds both the hips and the spine, where these are separate branches; else the hips."""
    hips = int(anatomy.bones[0])
    fork = fork_of(anatomy.rig, hips, int(anatomy.bones[JOINT["head"]]))
    return fork if fork >= 0 else hips


def _feet_point_back(rig: Rig, bones: Array) -> bool:
    """Whether the sides are named the wrong way round, as after a mirror that was applied."""
    if (bones[both("toe")] < 0).any():
        return False
    thighs, feet, toes, arms = (rig.heads[bones[both(name)]] for name in ("thigh", "foot", "toe", "upper_arm"))
    forward = np.cross(thighs[0] - thighs[1], arms.mean(0) - thighs.mean(0))
    pointing = toes - feet
    return bool((pointing @ forward < -0.5 * np.linalg.norm(forward) * np.linalg.norm(pointing, axis=1)).all())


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
    kept: list[tuple[Array, Array, Array, Array, list[str]]] = []
    for skin, weight in pieces:
        # Blender leaves unweighted vertices behind, so they are no part of the moving body.
        triangles = skin.triangles[weight.any(1)[skin.triangles].all(1)]
        used = np.flatnonzero(np.bincount(triangles.ravel(), minlength=len(weight)))
        if len(used):
            offset = sum(len(piece[0]) for piece in kept)
            renumbered = np.zeros(len(weight), np.int32)
            renumbered[used] = np.arange(len(used)) + offset
            kept.append((skin.vertices[used], renumbered[triangles], weight[used], skin.softness[used], [skin.name]))
    if not kept:
        return None
    vertices, triangles, weight, softness, names = (np.concatenate(column) for column in zip(*kept, strict=True))
    # A hat or a pair of gloves alone is not a body.
    if (weight @ TO_PARTS).any(0).sum() < len(PART) / 2:
        return None
    return Flesh(vertices, triangles, weight / weight.sum(1, keepdims=True), softness, tuple(names.tolist()))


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
