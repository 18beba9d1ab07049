"""Gives a target its own copy of a prop."""

import bpy
import numpy as np
from mathutils import Matrix

from ...errors import RetargetError
from ...humanoid.rig.binding import Binding
from ...humanoid.rig.bone_poses import bone_moves
from ...humanoid.rotations import nearest_rotation, to_quaternions
from ...humanoid.skeleton import lineage
from ...humanoid.types import Array, Motion
from ..data.actions import assign, set_keys
from ..data.skins import PROP_COPY
from .thinning import PROP_REACH, thin_object

PROP_OWNER = "camr_prop_of"


def loose_copy(prop: bpy.types.Object) -> bpy.types.Object:
    """Of a prop and its children, in no scene and tied to nothing. They share their meshes with the originals."""
    copies = {each: each.copy() for each in (prop, *prop.children_recursive)}
    for original, copy in copies.items():
        copy.animation_data_clear()
        copy.constraints.clear()
        copy.parent, copy[PROP_COPY] = copies.get(original.parent), original.name
        copy.matrix_parent_inverse = original.matrix_parent_inverse if copy.parent else Matrix()
    top = copies[prop]
    top.parent_type, top.rotation_mode = "OBJECT", "QUATERNION"
    for name in ("delta_location", "delta_rotation_quaternion", "delta_scale"):
        top.property_unset(name)
    return top


def copy_of(name: str) -> bpy.types.Object:
    if name not in bpy.data.objects:
        raise RetargetError(f"The prop '{name}' was deleted or renamed while camr ran. Nothing was changed.")
    return loose_copy(bpy.data.objects[name])


def give_prop(
    copy: bpy.types.Object,
    armature: bpy.types.Object,
    binding: Binding,
    motion: Motion,
    matrices: Array,
    joint: int,
    first_frame: int,
    key_tolerance: float,
) -> None:
    """Puts a `loose_copy` into the scene. [F, 4, 4] `matrices` take it to standard space. `joint` may be -1."""
    collection = next(
        (each for each in armature.users_collection if not (each.library or each.override_library)),
        bpy.context.scene.collection,
    )
    for each in (copy, *copy.children_recursive):
        collection.objects.link(each)
        if each.rigid_body:  # or Blender would add it to the simulation, as a second body in the same place
            with bpy.context.temp_override(object=each, active_object=each):
                bpy.ops.rigidbody.object_remove()
    copy[PROP_OWNER] = armature.name
    basis = np.linalg.inv(binding.to_standard) @ matrices
    if joint >= 0:
        bone = next(int(binding.bones[each]) for each in lineage(joint) if binding.bones[each] >= 0)
        copy.parent, rig = armature, binding.anatomy.rig
        holder = rig.placement
        if bone != binding.anatomy.object_bone:
            copy.parent_type, copy.parent_bone = "BONE", rig.bones[bone]
            holder = rig.rest[bone] @ np.array(Matrix.Translation((0, armature.data.bones[rig.bones[bone]].length, 0)))
        basis = np.linalg.inv(bone_moves(binding, motion)[bone] @ holder) @ basis
    copy.matrix_basis = Matrix(basis[0])
    scale = np.array(copy.scale)
    centimetre = np.cbrt(abs(np.linalg.det(basis[0]) / np.linalg.det(matrices[0])))
    turns = nearest_rotation(basis[:, :3, :3] / scale)
    if np.ptp(basis[:, :3, 3], axis=0).max() > 0.05 * centimetre or np.ptp(turns, axis=0).max() > 2e-3:
        frames = range(first_frame, first_frame + len(basis))
        assign(copy, bpy.data.actions.new(copy.name))
        set_keys(copy, "location", "Prop", frames, basis[:, :3, 3])
        set_keys(copy, "rotation_quaternion", "Prop", frames, to_quaternions(turns))
        if key_tolerance:
            thin_object(copy, frames, key_tolerance / 2, PROP_REACH, centimetre)
