"""Takes props from the source's file to the target's, and prepares them for export."""

from collections.abc import Sequence
from pathlib import Path

import bpy
import numpy as np
from mathutils import Matrix

from ..scene.data.keys import convert, key_basis
from ..scene.data.rigs import read_poses
from ..scene.data.sandbox import sandbox
from ..scene.data.skins import PROP_COPY
from ..scene.writing.props import copy_of


def store_props(folder: Path, names: Sequence[str]) -> None:
    for number, copy in enumerate(map(copy_of, names)):
        bpy.data.libraries.write(
            str(folder / f"{number}.blend"), {copy, *copy.children_recursive}, path_remap="ABSOLUTE"
        )


def fetch_prop(folder: Path, names: Sequence[str], name: str) -> bpy.types.Object:
    with bpy.data.libraries.load(str(folder / f"{names.index(name)}.blend")) as (stored, wanted):
        wanted.objects = stored.objects
    return next(thing for thing in wanted.objects if thing.parent is None and PROP_COPY in thing)


def hang_from_own_bone(prop: bpy.types.Object, armature: bpy.types.Object) -> None:
    """Moves a prop's animation to a new bone in the character's action, since engines play one skeleton's clip."""
    first, last = (round(frame) for frame in armature.animation_data.action.frame_range)
    frames, bones = range(first, last + 1), armature.pose.bones
    parent = prop.parent_bone if prop.parent else bones[0].name
    with sandbox() as box:
        box.add(prop)
        above, worlds = read_poses(box, box.add(armature), [bones.find(parent)], frames)
        wanted = np.linalg.inv(worlds) @ np.array(
            [prop.evaluated_get(box.evaluate(f)).matrix_world.copy() for f in frames]
        )
    scale = Matrix(wanted[0]).decompose()[2]
    wanted[:, :3, :3] /= np.array(scale)
    bpy.context.view_layer.objects.active = armature
    bpy.ops.object.mode_set(mode="EDIT")
    bone = armature.data.edit_bones.new(prop[PROP_COPY])
    bone.parent = armature.data.edit_bones[parent]
    bone.head, bone.tail = bone.parent.head, bone.parent.center
    name, length = bone.name, bone.length
    bpy.ops.object.mode_set(mode="OBJECT")
    key_basis(
        armature,
        armature.pose.bones[name],
        frames,
        convert(armature.data.bones[name], wanted, above[:, 0].astype(float), to_basis=True),
        -1.0,
    )
    bpy.data.actions.remove(prop.animation_data.action)
    prop.animation_data_clear()
    prop.parent, prop.parent_type, prop.parent_bone = armature, "BONE", name
    prop.matrix_basis = Matrix.LocRotScale((0, -length, 0), None, scale)
