"""Converts between a rig in the scene and a character in standard space, in both directions."""

from dataclasses import dataclass

import numpy as np

from .mannequin import estimate_stature, fit_mannequin
from .mapping import BoneMap
from .pose import forward_kinematics, skinning_transforms, to_local
from .reference import reference_pose, upright_axes
from .rotations import nearest_rotation, transposed
from .skeleton import HEIGHT, JOINT, JOINTS, PARENTS, both
from .types import Array, Character, Motion, Rig, Skin

FAR_START = 50.0  # cm from its rest position; a clip that starts further away is moved to start there
BALL_OF_FOOT = 13.0  # cm ahead of the ankle
ANKLE_SHARE = 0.11  # a typical ankle's height over the leg's length


@dataclass(frozen=True)
class Binding:
    rig: Rig
    bones: Array  # [52] the bone of each standard joint, or -1
    to_standard: Array  # [4, 4] from world space
    character: Character


def bind(rig: Rig, bone_map: BoneMap, skin: Skin | None) -> Binding:
    """Without a skin, the character gets a mannequin's body."""
    bones = np.array([bone_map.get(name, -1) for name in JOINTS])
    present = bones >= 0
    heads = rig.heads[bones]
    heads[0] = heads[both("thigh")].mean(0)
    for joint in np.flatnonzero(~present):
        heads[joint] = heads[PARENTS[joint]]

    to_standard = _standard_space(heads, present, skin)
    heads = _moved(to_standard, heads)
    for foot, toe in zip(both("foot"), both("toe"), strict=True):
        if not present[toe]:  # a foot without toes still rolls over its ball
            heads[toe] = heads[foot] * (1, 1, 0.25) + (0, -BALL_OF_FOOT, 0)
    joints, moves = reference_pose(heads, present)
    if skin is None:
        return Binding(rig, bones, to_standard, fit_mannequin(joints, present, moves))
    weights = _joint_weights(rig, bones, skin)
    vertices = _moved(to_standard, skin.vertices).astype(np.float32)
    return Binding(rig, bones, to_standard, Character(joints, present, moves, vertices, skin.triangles, weights))


def standard_motion(binding: Binding, poses: Array, fps: float, *, find_floor: bool) -> Motion:
    """From [F, B, 4, 4] world matrices of the bones. With `find_floor`, the floor is where the clip's feet rest."""
    character, axes = binding.character, binding.to_standard[:3, :3]
    change = poses[:, binding.bones, :3, :3] @ np.linalg.inv(binding.rig.rest[binding.bones, :3, :3])
    world = nearest_rotation(axes @ change @ np.linalg.inv(axes)) @ transposed(character.bind[:, :, :3])
    root = _moved(binding.to_standard, poses[..., :3, 3][:, binding.bones[both("thigh")]].mean(1))
    if np.linalg.norm(root[0, :2]) > FAR_START:
        root[:, :2] -= root[0, :2].copy()
    motion = Motion(to_local(world, character.present), root, fps)
    if find_floor:
        root[:, 2] -= _floor_level(character, motion)
    return motion


def bone_poses(binding: Binding, motion: Motion) -> dict[int, Array]:
    """The [F, 4, 4] world matrices of each mapped bone."""
    moves = np.tile(np.eye(4), (len(motion), len(JOINTS), 1, 1))
    moves[:, :, :3] = skinning_transforms(binding.character, motion)
    moves = np.linalg.inv(binding.to_standard) @ moves @ binding.to_standard
    return {int(bone): moves[:, joint] @ binding.rig.rest[bone] for joint, bone in enumerate(binding.bones) if bone >= 0}


def _moved(matrix: Array, points: Array) -> Array:
    return points @ matrix[:3, :3].T + matrix[:3, 3]


def _standard_space(heads: Array, present: Array, skin: Skin | None) -> Array:
    axes = upright_axes(heads)
    upright = heads @ axes
    if skin is None:
        height = estimate_stature(upright)
        floor = _floor_under(upright, present)
    else:
        levels = skin.vertices @ axes[:, 2]
        floor, height = levels.min(), np.ptp(levels)
    matrix = np.eye(4)
    matrix[:3] = HEIGHT / height * np.column_stack([axes.T, -np.array([*upright[0, :2], floor])])
    return matrix


def _floor_under(heads: Array, present: Array) -> float:
    """Where a bare skeleton's soles are: at zero if it stands there, else a typical way below its ankles."""
    ankle = heads[both("foot"), 2].mean()
    leg = np.linalg.norm(heads[both("thigh")] - heads[both("foot")], axis=1).mean()
    if 0.5 * ANKLE_SHARE < ankle / leg < 2 * ANKLE_SHARE:
        return 0.0
    under_toes = heads[both("toe"), 2].mean() - 0.01 * leg if present[JOINT["toe.l"]] else np.inf
    return float(min(ankle - ANKLE_SHARE * leg, under_toes))


def _floor_level(character: Character, motion: Motion) -> float:
    """The height at which the clip's lowest foot usually rests."""
    feet = both("foot") + both("toe")
    heights = (forward_kinematics(character.joints, motion)[1][:, feet, 2] - character.joints[feet, 2]).min(1)
    return float(np.median(heights[heights <= np.percentile(heights, 10) + 4.0]))


def _joint_weights(rig: Rig, bones: Array, skin: Skin) -> Array:
    """An unmapped bone rides on its nearest mapped ancestor, so its weight goes there."""
    joint_of = {int(bone): joint for joint, bone in enumerate(bones) if bone >= 0}
    owners = np.array([next((joint_of[b] for b in rig.lineage(bone) if b in joint_of), 0) for bone in range(len(rig.bones))])
    weights = np.zeros((len(skin.vertices), len(JOINTS)), np.float32)
    np.add.at(weights, (skin.weight_vertices, owners[skin.weight_bones]), skin.weight_values)
    return weights / weights.sum(1, keepdims=True)
