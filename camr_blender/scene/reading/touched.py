"""Guesses which objects of the scene a source touches, and whether as scenery, as props or as partners."""

from dataclasses import dataclass

import bpy
import numpy as np

from ...humanoid.rig.binding import moved
from ...humanoid.skeleton import BODY_JOINTS, both
from ...humanoid.types import Array
from ..data.actions import playing_actions
from ..data.sandbox import sandbox
from ..data.skins import PREVIEW_BODY, PROP_COPY, meshes_of
from .characters import frames_of, playing_copy, read_target
from .things import hanging_from

LOOKED_AT = 16  # frames
NEAR, NEAR_PARTNER, MOVED = 16.0, 25.0, 5.0  # cm at the standard height: from a joint, twice; and along a prop's path


@dataclass(frozen=True)
class Touched:
    scenery: list[bpy.types.Object]
    props: list[bpy.types.Object]
    partners: list[bpy.types.Object]  # armatures


def _near(evaluated: bpy.types.Object, joints: Array, reach: float) -> Array:
    """[J] bool."""
    matrix = np.array(evaluated.matrix_world)
    corners = moved(matrix, np.array(evaluated.bound_box))
    near = np.maximum(corners.min(0) - joints, joints - corners.max(0)).max(1) < reach
    for joint in np.flatnonzero(near):
        found, point, *_ = evaluated.closest_point_on_mesh(moved(np.linalg.pinv(matrix), joints[joint]))
        near[joint] = found and np.linalg.norm(moved(matrix, np.array(point)) - joints[joint]) < reach
    return near


def _heads(evaluated: bpy.types.Object) -> Array:
    return moved(np.array(evaluated.matrix_world), np.array([bone.head for bone in evaluated.pose.bones]))


def find_touched(
    source: bpy.types.Object, action: bpy.types.Action | None, frame_range: tuple[float, float] | None
) -> Touched:
    binding, frames = read_target(source), frames_of(source, action, frame_range)[1]
    centimetre, flesh = 1 / float(np.linalg.norm(binding.to_standard[0, :3])), binding.anatomy.flesh
    shown = [thing for thing in bpy.context.view_layer.objects if thing.visible_get()]
    armatures = [thing for thing in bpy.context.scene.objects if thing.type == "ARMATURE"]
    bodies = {mesh for armature in armatures for mesh in meshes_of(armature)}
    meshes = [m for m in shown if m.type == "MESH" and m.data.polygons and not (PREVIEW_BODY in m or PROP_COPY in m)]
    props = [m for m in meshes if hanging_from(m, source) and m.name not in (flesh.meshes if flesh else ())]
    loose = [mesh for mesh in meshes if mesh not in bodies and mesh not in props]
    others = [each for each in armatures if each != source and each in shown and playing_actions(each)]
    is_creature = bool(binding.character.plan)
    bones = np.where(binding.bones == binding.anatomy.object_bone, -1, binding.bones)[
        : None if is_creature else BODY_JOINTS
    ]
    hands = np.isin(np.flatnonzero(bones >= 0), both("hand")) & (not is_creature)
    touched: set[bpy.types.Object] = set()
    held: set[bpy.types.Object] = set()
    places: dict[bpy.types.Object, list[Array]] = {mesh: [] for mesh in loose}
    with sandbox() as box:
        performer = playing_copy(box, source, action)
        for thing in (*loose, *others):
            box.add(thing)
        for frame in np.unique(np.linspace(frames[0], frames[-1], LOOKED_AT).round()).tolist():
            graph = box.evaluate(frame)
            joints = _heads(performer.evaluated_get(graph))[bones[bones >= 0]]
            for mesh in loose:
                near = _near(mesh.evaluated_get(graph), joints, NEAR * centimetre)
                places[mesh].append(np.array(mesh.evaluated_get(graph).matrix_world.translation))
                touched |= {mesh} if near.any() else set()
                held |= {mesh} if near[hands].any() else set()
            for other in others:
                if (
                    np.linalg.norm(_heads(other.evaluated_get(graph))[:, None] - joints, axis=-1).min()
                    < NEAR_PARTNER * centimetre
                ):
                    touched.add(other)
    props += [mesh for mesh in loose if mesh in held and np.ptp(places[mesh], axis=0).max() > MOVED * centimetre]
    props = [prop for prop in props if prop.parent not in props]
    carried = {child for prop in props for child in (prop, *prop.children_recursive)}
    return Touched([m for m in loose if m in touched and m not in carried], props, [o for o in others if o in touched])
