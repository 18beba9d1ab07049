"""Reads what a source's face does, changing nothing."""

from collections.abc import Callable, Mapping, Sequence

import bpy
import numpy as np

from ...common.slices import Sliced, in_pieces
from ...humanoid.face.expressions import FAINT
from ...humanoid.face.gaze import angles_of, read_bones
from ...humanoid.face.names import shape_names
from ...humanoid.face.types import Face, Shape
from ...humanoid.rig.binding import Binding
from ...humanoid.rig.side_bones import SideMotion
from ...humanoid.types import Array
from ..data.actions import assign, key_range, playing_actions, playing_strips, slot_for
from ..data.companions import named_companion, plays_along, shape_keys_of
from ..data.layers import base_action, plays
from ..data.results import origin_of
from ..data.sandbox import Sandbox, sandbox
from .face_rigs import read_face_rig

EXPRESSION = "camr_vrma_expression"  # of an empty under a .vrma's armature: its name, or "" for the look-at
AS_IT_PLAYS = True
Playing = dict[bpy.types.ID, bpy.types.Action | bool]  # an action, AS_IT_PLAYS, or False for drivers alone


def _holders(armature: bpy.types.Object) -> dict[bpy.types.ID, bpy.types.Object]:
    """What may have a face's animation, and the object that it is on."""
    empties = {child: child for child in armature.children if EXPRESSION in child}
    return {key: bpy.data.objects[mesh] for mesh, key in shape_keys_of(armature).items()} | empties


def _playing(armature: bpy.types.Object, action: bpy.types.Action | None) -> Playing:
    body, found = action or base_action(armature), {}
    is_shown = action is None or plays(armature, action)
    for owner in _holders(armature):
        named = body and named_companion(owner, armature, origin_of(body))
        if named and not (is_shown and named in playing_actions(owner)):
            found[owner] = named
        elif named or (is_shown and (plays_along(owner, armature, body) if body else playing_actions(owner))):
            found[owner] = AS_IT_PLAYS
        elif owner.animation_data and owner.animation_data.drivers:
            found[owner] = False
    return found


def face_span(armature: bpy.types.Object, action: bpy.types.Action | None) -> tuple[float, float] | None:
    spans = []
    for owner, how in _playing(armature, action).items():
        own = owner.animation_data.action if how is AS_IT_PLAYS else how
        spans += [key_range(own, owner)] if own else []
        spans += [(strip.frame_start, strip.frame_end) for strip in playing_strips(owner) if how is AS_IT_PLAYS]
    ends = [end for span in spans for end in span or ()]
    return (min(ends), max(ends)) if ends else None


def _stand_ins(
    box: Sandbox, armature: bpy.types.Object, playing: Playing, posed: bpy.types.Object
) -> list[bpy.types.Object]:
    """Copies that play the clip without being deformed. `posed` plays the body."""
    copies, twins, holders = [], {armature: posed}, _holders(armature)
    for owner, how in playing.items():
        copies.append(copy := box.add_copy(holders[owner], with_data=True))
        copy.modifiers.clear()
        twin = twins[owner] = copy.data.shape_keys if copy.data else copy
        if how is not AS_IT_PLAYS:
            twin.animation_data_create().use_tweak_mode = False
            twin.animation_data.use_nla = False
            assign(twin, how or None)
            if how and hasattr(how, "slots"):
                twin.animation_data.action_slot = slot_for(how, owner)
    for twin in (twins[owner] for owner in playing):
        for variable in (variable for curve in twin.animation_data.drivers for variable in curve.driver.variables):
            for target in (target for target in variable.targets if target.id in twins):
                target.id = twins[target.id]
    return copies


def _values(evaluated: bpy.types.Object, graph: bpy.types.Depsgraph) -> list[float]:
    if data := evaluated.original.data:
        return [block.value * (not block.mute) for block in data.shape_keys.evaluated_get(graph).key_blocks[1:]]
    if evaluated[EXPRESSION]:
        return [evaluated.location.x]
    return list(angles_of(np.array(evaluated.matrix_basis)[:3, :3]))


def reading_face(
    armature: bpy.types.Object,
    action: bpy.types.Action | None,
    binding: Binding,
    side_bones: Mapping[str, SideMotion],
    frames: range,
    posed: Callable[[Sandbox], bpy.types.Object],
) -> Sliced[Face | None]:
    """None if it does nothing. `posed` gives the armature as it plays the action, for drivers to read."""
    playing, holders = _playing(armature, action), _holders(armature)
    if not (playing or side_bones):
        return None
    shapes: list[Shape] = []
    for owner in playing:
        if owner.id_type == "KEY":
            shapes += [(holders[owner].name, block.name) for block in owner.key_blocks[1:]]
        else:
            shapes += [("", owner[EXPRESSION])] * (1 if owner[EXPRESSION] else 2)

    def sample(some: Sequence[int]) -> tuple[Array]:
        with sandbox() as box:
            copies = _stand_ins(box, armature, playing, posed(box))
            graphs = map(box.evaluate, some)
            return (np.array([[v for copy in copies for v in _values(copy.evaluated_get(g), g)] for g in graphs]),)

    values = np.nan_to_num((yield from in_pieces(frames, sample))[0]) if shapes else np.zeros((len(frames), 0))
    rig, is_aim = read_face_rig(armature, binding), ("", "") in shapes
    gaze, jaw = read_bones(rig, side_bones)
    if is_aim:
        gaze = np.stack([values[:, shapes.index(("", "")) :][:, :2]] * 2, axis=1)
    acting = [at for at, shape in enumerate(shapes) if shape[1] and _acts(shape, values[:, at])]
    if not acting and gaze is None and jaw is None:
        return None
    return Face(rig, [shapes[at] for at in acting], values[:, acting], gaze, is_aim, jaw)


def _acts(shape: Shape, values: Array) -> bool:
    """One that keeps still is a held expression if its name says so. Otherwise it is how the character is built."""
    is_known = not shape[0] or bool(shape_names([shape[1]], shape[0])[0].meaning)
    return bool(np.ptp(values) > FAINT or (is_known and abs(values[0]) > FAINT))
