"""Reduces an armature to the bones that deform, with their motion baked. The open file is changed for good."""

import bpy
import numpy as np

from ..humanoid.rotations import nearest_rotation
from ..humanoid.skeleton import JOINT
from ..humanoid.types import Array
from ..scene.data.actions import assign, remove_bone_curves
from ..scene.data.keys import key_basis
from ..scene.data.rigs import read_poses
from ..scene.data.sandbox import sandbox
from ..scene.data.skins import meshes_of, parent_bone
from ..scene.reading.characters import read_anatomy


def _kept_parents(armature: bpy.types.Object, given: dict[str, str]) -> dict[str, str | None]:
    """The bones to keep, in the body's hierarchy. A root above the hips stays, for root motion."""
    anatomy = read_anatomy(armature, meshes_of(armature), given)
    rig, bones = anatomy.rig, armature.pose.bones
    needed = np.flatnonzero(anatomy.skinned > 0 if anatomy.flesh else rig.deforms).tolist()
    needed += anatomy.bones[anatomy.bones >= 0].tolist()
    kept = {above for bone in needed for above in rig.lineage(bone)} - {anatomy.object_bone}
    parents = {rig.bones[b]: rig.bones[rig.parents[b]] if rig.parents[b] in kept else None for b in sorted(kept)}
    hips = bones[int(anatomy.bones[0 if anatomy.object_bone < 0 else JOINT["thigh.l"]])]
    if (root := [hips, *hips.parent_recursive][-1].name) not in parents:
        parents = {name: parent or root for name, parent in parents.items()} | {root: None}
    return {name: None for mesh in meshes_of(armature) if (name := parent_bone(mesh, armature))} | parents


def keep_deforming_bones(armature: bpy.types.Object, actions: list[bpy.types.Action], given: dict[str, str]) -> None:
    parents = _kept_parents(armature, given)
    played: list[tuple[range, dict[str, Array]]] = []
    for action in actions:
        assign(armature, action)
        frames = range(round(action.frame_range[0]), round(action.frame_range[1]) + 1)
        with sandbox() as box:
            poses = read_poses(box, box.add(armature), [armature.pose.bones.find(name) for name in parents], frames)[0]
        played.append((frames, dict(zip(parents, poses.astype(float).swapaxes(0, 1), strict=True))))
    _rebuild(armature, parents)
    bones = armature.pose.bones
    still = 1e-5 * max(bone.bone.head_local.length for bone in bones)
    for action, (frames, by_name) in zip(actions, played, strict=True):
        assign(armature, action)
        remove_bone_curves(action)
        rigid = {name: _unscaled(pose) for name, pose in by_name.items()}
        for name, parent in parents.items():
            carried = np.array(bones[name].bone.matrix_local)
            if parent:
                carried = rigid[parent] @ np.linalg.inv(np.array(bones[parent].bone.matrix_local)) @ carried
            key_basis(armature, bones[name], frames, np.linalg.inv(carried) @ rigid[name], still)


def _unscaled(poses: Array) -> Array:
    """A stretched parent would shear its children, which no engine can show."""
    rigid = poses.copy()
    rigid[:, :3, :3] = nearest_rotation(poses[:, :3, :3])
    return rigid


def _rebuild(armature: bpy.types.Object, parents: dict[str, str | None]) -> None:
    for owner in (armature, armature.data):
        for driver in list(owner.animation_data.drivers) if owner.animation_data else ():
            owner.animation_data.drivers.remove(driver)
    for bone in armature.pose.bones:
        for constraint in list(bone.constraints):
            bone.constraints.remove(constraint)
        bone.matrix_basis.identity()
    armature.hide_viewport = False
    armature.hide_set(False)
    bpy.context.view_layer.objects.active = armature
    bpy.ops.object.mode_set(mode="EDIT")
    bones = armature.data.edit_bones
    for bone in bones:
        bone.use_connect, bone.parent = False, None
    for name in set(bones.keys()) - set(parents):
        bones.remove(bones[name])
    for name, parent in parents.items():
        bone = bones[name]
        bone.parent, bone.inherit_scale = bones[parent] if parent else None, "FULL"
        bone.use_inherit_rotation = bone.use_local_location = True
    bpy.ops.object.mode_set(mode="OBJECT")
