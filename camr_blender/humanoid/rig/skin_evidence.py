"""Where each bone's skin lies, and whether that contradicts a bone map that was guessed from shape."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..rotations import unit
from ..skeleton import SIDES
from ..types import Array, Rig, Skin

BARE = 0.002  # share of the skin below which a limb has none


@dataclass(frozen=True)
class Coverage:
    """Zero for every bone of a rig without meshes."""

    area: Array  # [B]
    moment: Array  # [B, 3] area times centre

    def share(self, bones: list[int]) -> float:
        return float(self.area[bones].sum() / max(self.area.sum(), 1e-30))

    def centre(self, bones: list[int]) -> Array:
        return self.moment[bones].sum(0) / max(self.area[bones].sum(), 1e-30)


def coverage_of(skins: list[Skin], bones: int) -> Coverage:
    area, moment = np.zeros(bones), np.zeros((bones, 3))
    for skin in skins:
        corners = skin.vertices[skin.triangles]
        areas = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1)
        by_vertex = np.bincount(skin.triangles.ravel(), np.repeat(areas, 3), len(skin.vertices))
        entries = by_vertex[skin.weight_vertices] * skin.weight_values
        area += np.bincount(skin.weight_bones, entries, bones)
        for axis in range(3):
            moment[:, axis] += np.bincount(
                skin.weight_bones, entries * skin.vertices[skin.weight_vertices, axis], bones
            )
    return Coverage(area, moment)


def contradiction(rig: Rig, skin: Coverage, bones: dict[str, int]) -> str:
    """What the skin shows to be wrong with this map, or an empty string."""

    def carried(joint: str) -> list[int]:
        return [bones[joint], *rig.below(bones[joint])]

    limbs = [f"{joint}.{side}" for joint in ("upper_arm", "thigh") for side in SIDES]
    body = list({bone for joint in bones for bone in carried(joint)})
    if rig.distance(bones["upper_arm.l"], bones["thigh.l"]) > 10 * rig.distance(bones["thigh.l"], bones["shin.l"]):
        return f"'{rig.bones[bones['thigh.l']]}' would be a thigh, but is as short as a finger"
    if sum(skin.share(carried(joint)) > BARE for joint in (*limbs, "head")) < 2:
        return ""  # a hat or a shirt alone is no evidence
    for joint in (*limbs, "head"):
        if skin.share(carried(joint)) <= BARE:
            return f"'{rig.bones[bones[joint]]}' would be the {joint}, but moves no skin"
    for joint in limbs:
        lower = bones[joint.replace("upper_arm", "forearm").replace("thigh", "shin")]
        own = [bone for bone in carried(joint) if bone not in (lower, *rig.below(lower))]
        middle = (rig.heads[bones[joint]] + rig.heads[lower]) / 2
        if skin.share(own) > BARE and np.linalg.norm(skin.centre(own) - middle) > 1.2 * rig.distance(
            bones[joint], lower
        ):
            return f"'{rig.bones[bones[joint]]}' would be the {joint}, but its skin lies elsewhere"
    loose = [bone for bone in np.flatnonzero(skin.area).tolist() if bone not in body and skin.share([bone]) > 5 * BARE]
    for first, second in combinations(loose, 2):
        if abs(skin.area[first] / skin.area[second] - 1) < 0.05:
            return f"'{rig.bones[first]}' and '{rig.bones[second]}' are like feet or hands, but hang from no limb"
    hips, shoulders = (
        rig.heads[[bones[f"{name}.{side}"] for side in SIDES]].mean(0) for name in ("thigh", "upper_arm")
    )
    up, trunk = unit(shoulders - hips), np.linalg.norm(shoulders - hips)
    # A limb that was taken for part of the trunk leaves much skin far out to its side.
    mapped = {bone for joint in (*limbs, "head") for bone in carried(joint)}
    across = unit(rig.heads[bones["upper_arm.l"]] - rig.heads[bones["upper_arm.r"]])
    strays = [b for b in np.flatnonzero(skin.area).tolist() if b not in mapped]
    aside = {bone: (skin.centre([bone]) - shoulders) @ across for bone in strays}
    width = rig.distance(bones["upper_arm.l"], bones["upper_arm.r"])
    outside = [[b for b in strays if sign * aside[b] > width / 2 + 0.3 * trunk] for sign in (1, -1)]
    arm = skin.share(carried("upper_arm.l"))
    if all(skin.share(each) > 0.7 * arm and any(len(rig.children(b)) > 2 for b in each) for each in outside):
        return f"'{rig.bones[bones['upper_arm.l']]}' would be an arm, but '{rig.bones[outside[0][0]]}' is more like one"
    if (skin.centre([bones["head"]]) - shoulders) @ up < 0 < skin.area[bones["head"]]:
        return f"'{rig.bones[bones['head']]}' would be the head, but its skin lies below the shoulders"
    return ""
