"""The humanoid table, the springs and the face of a character that came from a VRM file."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import bpy

from ...formats.vrm_faces import WAYS, look_at_of, name_in_vrm_1
from ...humanoid.face.expressions import GROUPS
from ...humanoid.face.types import Expression, LookAt
from ...humanoid.rig.mapping import REQUIRED
from ...humanoid.rig.vrm import joints_of_humanoid
from ...humanoid.types import Spring

ROLE = "camr_vrm_role"  # a custom property of bones, which the command line's importer sets
SPRING, GRAVITY = "camr_vrm_spring", "camr_vrm_gravity"  # likewise: the stiffness and gravity of a bone that swings
FACE = "camr_vrm_face"  # likewise, of the hips: expressions and look-at as JSON
MESH = "camr_gltf_mesh"  # likewise, of a mesh's data: its number in the file


def bones_by_role(armature: bpy.types.Object) -> dict[str, str]:
    table = _table_of_addon(armature) or {bone[ROLE]: bone.name for bone in armature.data.bones if ROLE in bone}
    return {role: name for role, name in table.items() if name in armature.data.bones}


def declared_bones(armature: bpy.types.Object) -> dict[str, str]:
    """Bone names by joint; empty unless the rig has a complete table."""
    joints = joints_of_humanoid(bones_by_role(armature))
    return joints if all(joints[joint] for joint in REQUIRED) else {}


def _table_of_addon(armature: bpy.types.Object) -> dict[str, str]:
    """What the VRM add-on keeps on the armature, if it is enabled."""
    extension = getattr(armature.data, "vrm_addon_extension", None)
    try:
        if extension is None:
            return {}
        if str(extension.spec_version).startswith("0"):
            table = {bone.bone: bone.node.bone_name for bone in extension.vrm0.humanoid.human_bones}
        else:
            bones = extension.vrm1.humanoid.human_bones
            roles = [name for name in bones.bl_rna.properties.keys() if hasattr(getattr(bones, name), "node")]  # noqa: SIM118
            table = {re.sub("_(.)", lambda m: m[1].upper(), r): getattr(bones, r).node.bone_name for r in roles}
    except AttributeError:  # a version of the add-on that keeps it elsewhere
        return {}
    return {role: name for role, name in table.items() if name}


def declared_springs(armature: bpy.types.Object) -> dict[str, Spring]:
    """By bone name. All swings below a root of VRM 0, and below a bone that was stored without its gravity."""
    bones = armature.data.bones
    roots = {bone.name: Spring(float(bone[SPRING])) for bone in bones if SPRING in bone and GRAVITY not in bone}
    joints = {bone.name: Spring(float(bone[SPRING]), float(bone[GRAVITY])) for bone in bones if GRAVITY in bone}
    extension = getattr(armature.data, "vrm_addon_extension", None)
    with suppress(AttributeError):  # no VRM add-on, or a version that keeps them elsewhere
        if extension and str(extension.spec_version).startswith("0"):
            groups = extension.vrm0.secondary_animation.bone_groups
            roots |= {bone.bone_name: Spring(g.stiffiness, g.gravity_power) for g in groups for bone in g.bones}
        elif extension:
            listed = (joint for spring in extension.spring_bone1.springs for joint in list(spring.joints)[:-1])
            joints |= {joint.node.bone_name: Spring(joint.stiffness, joint.gravity_power) for joint in listed}
    below = {
        each.name: spring for name, spring in roots.items() if name in bones for each in bones[name].children_recursive
    }
    return {name: spring for name, spring in (below | roots | joints).items() if name in bones}


def declared_face(
    armature: bpy.types.Object, meshes: Sequence[bpy.types.Object]
) -> tuple[list[Expression], LookAt | None]:
    extension = getattr(armature.data, "vrm_addon_extension", None)
    with suppress(AttributeError):  # no VRM add-on, or a version that keeps them elsewhere
        if extension and _table_of_addon(armature):
            is_old = str(extension.spec_version).startswith("0")
            expressions, look_at = _face_of_vrm_0(extension.vrm0) if is_old else _face_of_vrm_1(extension.vrm1)
            if any(each.binds for each in expressions):
                return expressions, look_at
    stored = json.loads(next((bone[FACE] for bone in armature.data.bones if FACE in bone), "{}"))
    expressions = [Expression(**each) for each in stored.get("expressions", ())]
    named = [(str(mesh.data.get(MESH)), mesh.name) for mesh in meshes]
    return [
        replace(each, binds=[(name, *bind[1:]) for bind in each.binds for number, name in named if number == bind[0]])
        for each in expressions
    ], stored.get("look_at") and LookAt(**stored["look_at"])


def _snake(name: str) -> str:
    return re.sub("(?=[A-Z])", "_", name).lower()


def _face_of_vrm_0(vrm: Any) -> tuple[list[Expression], LookAt]:
    expressions = [
        Expression(
            name_in_vrm_1(group.preset_name, group.name),
            [(bind.mesh.mesh_object_name, bind.index, bind.weight) for bind in group.binds],
            group.is_binary,
        )
        for group in vrm.blend_shape_master.blend_shape_groups
    ]
    maps = [getattr(vrm.first_person, f"look_at{_snake(way)}") for way in WAYS]
    turns_bones = vrm.first_person.look_at_type_name != "BlendShape"
    return expressions, look_at_of(turns_bones=turns_bones, ranges=[(each.x_range, each.y_range) for each in maps])


def _face_of_vrm_1(vrm: Any) -> tuple[list[Expression], LookAt]:
    expressions = [
        Expression(
            name,
            [(bind.node.mesh_object_name, bind.index, bind.weight) for bind in each.morph_target_binds],
            each.is_binary,
            {group: getattr(each, f"override_{_snake(group)}") for group in GROUPS},
        )
        for name, each in vrm.expressions.all_name_to_expression_dict().items()
    ]
    maps = [getattr(vrm.look_at, f"range_map{_snake(way)}") for way in WAYS]
    ranges = [(each.input_max_value, each.output_scale) for each in maps]
    return expressions, look_at_of(turns_bones=vrm.look_at.type != "expression", ranges=ranges)
