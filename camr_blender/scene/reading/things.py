"""Reads scenery and props as Blender evaluates them, changing nothing."""

from collections.abc import Iterator, Sequence

import bpy
import numpy as np

from ...common.size_limits import MOST_MOVING, MOST_TRIANGLES, check_size
from ...common.slices import Sliced, in_pieces
from ...errors import RetargetError
from ...humanoid.clip.source_scene import SceneThing
from ...humanoid.rig.binding import moved
from ...humanoid.types import Array
from ..data.actions import curves_for, playing_actions
from ..data.sandbox import Sandbox, sandbox
from ..data.skins import parent_bone, triangles_of, vertex_positions
from .characters import playing_copy

DEFORMING = {"ARMATURE", "CLOTH", "SOFT_BODY", "OCEAN", "WAVE"}
Key = tuple[str, str, tuple[int, ...]]


def may_move(thing: bpy.types.Object | None) -> bool:
    if thing is None:
        return False
    animation = thing.animation_data
    own = playing_actions(thing) or thing.constraints or thing.rigid_body or (animation and animation.drivers)
    inner = thing.instance_collection.all_objects if thing.instance_collection else ()
    return bool(own or may_move(thing.parent) or any(map(may_move, inner)))


def _refuse_simulated(things: Sequence[bpy.types.Object]) -> None:
    """A simulation runs only in its own scene and from its first frame, so it cannot be read without disturbing it."""
    for thing in things:
        body = thing.rigid_body
        keyed = (curve.data_path for action in playing_actions(thing) for curve in curves_for(action, thing))
        let_go = body and (not body.kinematic or "rigid_body.kinematic" in keyed)
        if let_go and body.type == "ACTIVE" and body.enabled:
            raise RetargetError(
                f"'{thing.name}' is moved by a rigid-body simulation. Bake it first, with Object > Rigid Body > "
                "Bake to Keyframes."
            )
        _refuse_simulated([thing.parent] if thing.parent else [])


def _scatters_in_motion(box: Sandbox, thing: bpy.types.Object, frames: range) -> bool:
    """Nodes may move their instances with no key to show it, so a few frames are compared."""
    if not any(modifier.type == "NODES" for modifier in thing.modifiers):
        return False
    name, some = box.add(thing).name_full, frames[:: max(1, len(frames) // 3)]
    found = {b"".join(matrix.tobytes() for *_, matrix in _meshes(box.evaluate(frame), {name})) for frame in some}
    box.remove(thing)
    return len(found) > 1


def deforms(thing: bpy.types.Object) -> bool:
    keys = getattr(thing.data, "shape_keys", None)
    return any(m.type in DEFORMING and m.show_viewport for m in thing.modifiers) or bool(keys and keys.animation_data)


def _meshes(graph: bpy.types.Depsgraph, owners: set[str]) -> Iterator[tuple[Key, bpy.types.Object, Array]]:
    """Every mesh that these objects show, instances and curves too. Each is valid only until the next."""
    for each in graph.object_instances:
        owner = (each.parent if each.is_instance else each.object).original.name_full
        if owner in owners and each.object.type == "MESH":
            yield (owner, each.object.name_full, tuple(each.persistent_id)), each.object, np.array(each.matrix_world)


def _is_near(corners: Array, matrices: Array, path: Array, margin: float) -> bool:
    """Whether a box comes within `margin` of the [F, 3] path."""
    if not (np.isfinite(matrices).all() and np.abs(np.linalg.det(matrices)).min() > 0):
        return False
    points = corners @ matrices[:, :3, :3].transpose(0, 2, 1) + matrices[:, None, :3, 3]
    return bool((np.maximum(points.min(1) - path, path - points.max(1)).max(-1) < margin).any())


def reading_scenery(
    things: Sequence[bpy.types.Object], frames: range, paths: Array, margin: float
) -> Sliced[list[SceneThing]]:
    """What comes within `margin` of the sources' [sources, F, 3] paths."""
    _refuse_simulated(things)
    with sandbox() as box:
        moving = [thing for thing in things if may_move(thing) or _scatters_in_motion(box, thing, frames)]
    tracks: dict[Key, list[Array]] = {}

    def follow(some: Sequence[int]) -> tuple[()]:
        with sandbox() as box:
            owners = {box.add(thing).name_full for thing in moving}
            for frame in some:
                for key, _, matrix in _meshes(box.evaluate(frame), owners):
                    tracks.setdefault(key, []).append(matrix)
        return ()

    if moving:
        yield from in_pieces(frames, follow)
    with sandbox() as box:
        return _near_scenery(box, things, tracks, frames, paths, margin)


def _near_scenery(
    box: Sandbox,
    things: Sequence[bpy.types.Object],
    tracks: dict[Key, list[Array]],
    frames: range,
    paths: Array,
    margin: float,
) -> list[SceneThing]:
    names = {box.add(thing).name_full: thing.name for thing in things}
    shapes: dict[int, tuple[Array, Array]] = {}
    items, count, any_faces = [], 0, False
    for key, mesh, matrix in _meshes(box.evaluate(frames[0]), set(names)):
        any_faces |= bool(mesh.data.polygons)
        matrices = np.array(tracks[key]) if len(tracks.get(key, ())) == len(frames) else matrix[None]
        matrices = matrices[:1] if np.allclose(matrices, matrices[0], atol=1e-6) else matrices
        if mesh.data.polygons and _is_near(np.array(mesh.bound_box), matrices, paths, margin):
            count += len(mesh.data.loops) - 2 * len(mesh.data.polygons)
            check_size(
                names[key[0]], count, MOST_TRIANGLES, "triangles with the other scenery", "Give simpler scenery."
            )
            if (data := mesh.data.as_pointer()) not in shapes:
                shapes[data] = _sound(names[key[0]], vertex_positions(mesh.data)), triangles_of(mesh.data)
            items.append(SceneThing(names[key[0]], *shapes[data], matrices))
    if not any_faces:
        raise RetargetError(
            f"The scenery ('{things[0].name}') has no faces. Give meshes, or collections that hold some."
        )
    check_size(
        "The scenery", sum(len(item.matrices) > 1 for item in items), MOST_MOVING, "moving pieces", "Leave some out."
    )
    return items


def _sound(name: str, vertices: Array) -> Array:
    if not np.isfinite(vertices).all():
        raise RetargetError(f"'{name}' has damaged vertices (not a number). Repair it or leave it out.")
    return vertices


def hanging_from(prop: bpy.types.Object, armature: bpy.types.Object) -> str:
    """The bone that it is parented or constrained to, or an empty string."""
    constraints = (c for c in prop.constraints if c.enabled and c.type in ("CHILD_OF", "COPY_TRANSFORMS"))
    bones = (c.subtarget for c in constraints if c.target == armature and c.subtarget in armature.data.bones)
    return parent_bone(prop, armature) or next(bones, "")


def stand_in_for(
    box: Sandbox, prop: bpy.types.Object, performers: dict[bpy.types.Object, bpy.types.Object]
) -> bpy.types.Object:
    """A copy that follows the sources' performers, which may be copies that play another action."""
    copy = box.add_copy(prop)
    if prop.parent:
        inverse = prop.matrix_parent_inverse.copy()
        copy.parent = performers.get(prop.parent) or stand_in_for(box, prop.parent, performers)
        copy.parent_type, copy.parent_bone, copy.matrix_parent_inverse = prop.parent_type, prop.parent_bone, inverse
    for constraint in copy.constraints:
        if getattr(constraint, "target", None) in performers:
            constraint.target = performers[constraint.target]
    return copy


def reading_props(
    props: Sequence[bpy.types.Object], sources: dict[bpy.types.Object, bpy.types.Action | None], frames: range
) -> Sliced[list[SceneThing]]:
    """Each with its children, as one rigid thing. `sources` are in order, with the actions that they are to play."""
    _refuse_simulated(props)

    def follow(some: Sequence[int]) -> tuple[Array]:
        with sandbox() as box:
            performers = {source: playing_copy(box, source, action) for source, action in sources.items()}
            copies = [stand_in_for(box, prop, performers) for prop in props]
            graphs = map(box.evaluate, some)
            return (
                np.array(
                    [np.array([copy.evaluated_get(graph).matrix_world for copy in copies]) for graph in graphs], float
                ),
            )

    (matrices,) = yield from in_pieces(frames, follow)
    with sandbox() as box:
        return _rigid_props(box, props, matrices.swapaxes(0, 1), list(sources), frames)


def _rigid_props(
    box: Sandbox, props: Sequence[bpy.types.Object], matrices: Array, sources: list[bpy.types.Object], frames: range
) -> list[SceneThing]:
    items = []
    for prop, path in zip(props, matrices, strict=True):
        if not (np.isfinite(path).all() and np.abs(np.linalg.det(path)).min() > 0):
            raise RetargetError(f"The prop '{prop.name}' has a scale of zero on some frame. Correct its transform.")
        pieces = {box.add(each).name_full for each in (prop, *prop.children_recursive)}
        vertices: list[Array] = []
        graph, triangles = box.evaluate(frames[0]), []
        back = np.linalg.inv(np.array(prop.evaluated_get(graph).matrix_world))
        for _, mesh, matrix in _meshes(graph, pieces):
            faces = triangles_of(mesh.data)[:, :: 1 if np.linalg.det(back @ matrix) > 0 else -1]
            triangles.append(faces + sum(map(len, vertices)))
            vertices.append(moved(back @ matrix, _sound(prop.name, vertex_positions(mesh.data))).astype(np.float32))
        if not sum(map(len, triangles)):
            raise RetargetError(
                f"The prop '{prop.name}' has no faces. Give a mesh, or an object with meshes as children."
            )
        check_size(prop.name, sum(map(len, triangles)), MOST_TRIANGLES, "triangles", "Give a simpler prop.")
        bones = [
            (pair, each.pose.bones.find(bone))
            for pair, each in enumerate(sources)
            if (bone := hanging_from(prop, each))
        ]
        items.append(
            SceneThing(prop.name, np.concatenate(vertices), np.concatenate(triangles), path, *next(iter(bones), ()))
        )
    return items
