"""Builds and inspects Blender scenes."""

import bpy
import numpy as np
from mathutils import Vector

from camr_blender.humanoid.skeleton import JOINTS
from camr_blender.scene.data.actions import curves_of
from camr_blender.scene.data.skeletons import bone_name
from camr_blender.scene.data.skins import meshes_of, vertex_positions
from camr_blender.scene.reading.characters import read_target
from camr_blender.scene.showing.mannequins import add_mannequin, add_mesh
from camr_blender.scene.writing.motions import write_action
from tests.bodies import HIPS, body, bulky, routine

LIMB_JOINTS = [
    f"{joint}.{side}" for joint in ("upper_arm", "forearm", "hand", "thigh", "shin", "foot") for side in "lr"
]


def animate(armature, motion, first=1, name="Routine"):
    return write_action(armature, read_target(armature), motion, first, name, "hips")[0]


def performer(frames=HIPS, first=1):
    source = add_mannequin(body(), "Source")
    animate(source, routine(frames), first)
    return source


def stage_pair(frames=HIPS):
    source, target = performer(frames), add_mannequin(bulky(), "Target")
    target.location.x = 2
    bpy.context.view_layer.update()
    return source, target


def twin_of(armature):
    """With a mesh and an action of its own, a little further back."""
    twin, skins = armature.copy(), [mesh.copy() for mesh in meshes_of(armature) if mesh.modifiers]
    for thing in (twin, *skins):
        thing.data = thing.data.copy()
        bpy.context.scene.collection.objects.link(thing)
    for skin in skins:
        skin.parent = skin.modifiers[0].object = twin
    twin.location.y += 2
    if twin.animation_data and twin.animation_data.action:
        twin.animation_data.action = twin.animation_data.action.copy()
    bpy.context.view_layer.update()
    return twin


def reopened(folder):
    bpy.ops.wm.save_as_mainfile(filepath=str(folder / "saved.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(folder / "saved.blend"))
    return bpy.context.scene


def named(name):
    return bone_name(name) if name in JOINTS else name


def build(bones, character=None, rename=named, rolls=None, space=None, name="Built", skinned=True):
    """An armature from `Bones`. `space` is its world matrix, which the bones and the mesh make up for."""
    character, space = character or body(), np.eye(4) if space is None else space
    inverse = np.linalg.inv(space)
    armature = bpy.data.objects.new(name, bpy.data.armatures.new(name))
    bpy.context.scene.collection.objects.link(armature)
    armature.matrix_world = space.T.tolist()
    bpy.context.view_layer.objects.active = armature
    bpy.ops.object.mode_set(mode="EDIT")
    made = {bone: armature.data.edit_bones.new(rename(bone)) for bone in bones.heads}
    for bone, edit in made.items():
        edit.head, edit.tail = (
            Vector(inverse[:3, :3] @ point + inverse[:3, 3]) for point in (bones.heads[bone], bones.tail(bone))
        )
        edit.roll = rolls.uniform(-3, 3) if rolls else 0
        edit.parent = made.get(bones.parents[bone])
    bpy.ops.object.mode_set(mode="OBJECT")
    if skinned:
        vertices = character.vertices / 100 @ inverse[:3, :3].T + inverse[:3, 3]
        add_mesh(armature, f"{name} body", vertices, character, [rename(bones.owner(joint)) for joint in JOINTS])
    bpy.context.view_layer.update()
    return armature


def tracks(armature, frames, joints=LIMB_JOINTS, rename=named):
    """[F, joints, 3] world positions, as Blender evaluates them."""
    rows = []
    for frame in frames:
        bpy.context.scene.frame_set(frame)
        rows.append([armature.matrix_world @ armature.pose.bones[rename(joint)].head for joint in joints])
    return np.array(rows)


def limb_angles(first, second):
    """Degrees between the limb segments of two `tracks`."""
    upper, lower = [0, 1, 2, 3, 6, 7, 8, 9], [2, 3, 4, 5, 8, 9, 10, 11]
    a, b = (each[:, lower] - each[:, upper] for each in (first, second))
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), (a * b).sum(-1)))


def world_vertices(armature, frame):
    bpy.context.scene.frame_set(frame)
    blocks = []
    for mesh in meshes_of(armature):
        evaluated = mesh.evaluated_get(bpy.context.evaluated_depsgraph_get())
        matrix = np.array(evaluated.matrix_world)
        blocks.append(vertex_positions(evaluated.data) @ matrix[:3, :3].T + matrix[:3, 3])
    return np.concatenate(blocks)


def keys_of(action):
    return {(c.data_path, c.array_index): [tuple(key.co) for key in c.keyframe_points] for c in curves_of(action)}


def snapshot(ignore=()):
    """Everything that a retarget must leave alone. The poses and actions of the objects in `ignore` are left out."""
    context = bpy.context
    context.view_layer.update()
    state = {
        "frame": (
            context.scene.name,
            context.scene.frame_current,
            context.scene.frame_subframe,
            context.scene.frame_end,
        ),
        "mode": (context.mode, context.view_layer.objects.active),
        "data": [
            sorted(each.keys()) for each in (bpy.data.scenes, bpy.data.objects, bpy.data.meshes, bpy.data.armatures)
        ],
        "actions": {action.name: repr(keys_of(action)) for action in bpy.data.actions},
        "markers": context.scene.timeline_markers.keys(),
    }
    for thing in bpy.data.objects:
        animation = thing.animation_data
        state[thing.name] = [
            np.array(thing.matrix_basis).tolist(),
            (
                thing.hide_viewport,
                thing.select_get(),
                thing.vertex_groups.keys(),
                thing.data and list(thing.data.keys()),
            ),
            [(modifier.name, modifier.show_viewport) for modifier in thing.modifiers],
            thing.pose and (thing.data.pose_position, [bone.rotation_mode for bone in thing.pose.bones]),
        ]
        if thing not in ignore:
            state[thing.name] += [
                animation and animation.action,
                thing.pose and repr([b.matrix_basis.copy() for b in thing.pose.bones]),
            ]
    return state
