"""Keys a rig's controls in a new action, so that its bones take given poses."""

from collections.abc import Iterator
from contextlib import contextmanager

import bpy
import numpy as np

from ...common.slices import Sliced, in_pieces, inside, pause
from ...errors import RetargetError
from ...humanoid.types import Array
from ..data.actions import assign, curves_for, set_keys, slot_for
from ..data.keys import convert, key_basis
from ..data.layers import check_layers, without_fixes
from ..data.rigs import poses_of
from .influences import Moves
from .rigify import switches

MOST_PASSES = 14


def check_writable(armature: bpy.types.Object) -> None:
    if armature.library:
        raise RetargetError(
            f"'{armature.name}' is linked from another file and cannot take keys. Make a library override of it "
            "(Object > Library Override > Make) and pick that."
        )
    check_layers(armature)


def filling_action(
    armature: bpy.types.Object, name: str, fill: Sliced[list[str]], like: bpy.types.Action | None = None
) -> Sliced[tuple[bpy.types.Action, list[str]]]:
    """A new action, or a copy of `like`, and the notes that `fill` returns. After an error it is gone.

    While `fill` works, the armature plays the action without its fix layers.
    """
    slot = slot_for(like, armature) if like and hasattr(like, "slots") else None
    action = like.copy() if like else bpy.data.actions.new(name)
    action.name, action.use_fake_user = name, False

    @contextmanager
    def playing() -> Iterator[None]:
        with without_fixes(armature):
            assign(armature, action)
            if slot:
                armature.animation_data.action_slot = action.slots[slot.identifier]
            yield

    try:
        return action, (yield from inside(playing, fill))
    except BaseException:
        bpy.data.actions.remove(action)
        raise


def key_switches(armature: bpy.types.Object, frame: int) -> None:
    for bone, switch, value in switches(armature):
        set_keys(
            armature, f'{armature.pose.bones[bone].path_from_id()}["{switch}"]', bone, [frame], np.array([[value]])
        )


def with_free_parents(armature: bpy.types.Object, controls: Moves, roots: list[str]) -> Moves:
    """A connected bone cannot leave its parent's tail, so the bones above the hips must travel with them.

    A root that carries root motion keeps its own turn.
    """
    controls = dict(controls)
    for name, move in list(controls.items()):
        bone = armature.data.bones[name]
        if any(above.name in controls and above.name not in roots for above in bone.parent_recursive):
            continue
        while bone.use_connect and bone.parent:
            joint, bone = np.append(bone.head_local, 1), bone.parent
            carrying = controls[bone.name].copy() if bone.name in roots else move
            carrying[:, :, 3] += (move - carrying) @ joint
            move = controls[bone.name] = carrying
    return controls


def key_controls(
    armature: bpy.types.Object,
    controls: Moves,
    involved: set[str],
    frames: range,
    still: float,
    *,
    amending: bool = False,
) -> Sliced[None]:
    """A control's keys depend on its parent's pose.

    Where constraints give that pose, evaluate and key until it settles. When `amending` an action, other bones have
    keys of their own, and its earlier location keys have to go.
    """
    bones = [bone for bone in armature.pose.bones if bone.name in involved]
    driven = [bone for bone in bones if (amending or bone.constraints) and bone.name not in controls]
    driven = [bone for bone in driven if any(child.name in controls for child in bone.children_recursive)]
    rows = [armature.pose.bones.find(bone.name) for bone in driven]
    evaluated: dict[str, Array] = {}
    keyed: dict[str, Array] = {}
    located = {curve.data_path for curve in curves_for(armature.animation_data.action, armature) if amending}
    for _ in range(MOST_PASSES):
        poses: dict[str, Array] = {}
        changed = False
        for bone in bones:
            parent = poses[bone.parent.name] if bone.parent else None
            basis = np.tile(np.eye(4), (len(frames), 1, 1))
            if bone.name in controls:
                basis = convert(
                    bone.bone, controls[bone.name] @ np.array(bone.bone.matrix_local), parent, to_basis=True
                )
                if bone.bone.use_connect:
                    basis[:, :3, 3] = 0
                earlier = keyed.get(bone.name)
                if earlier is None or np.abs((basis - earlier) / (1e-4, 1e-4, 1e-4, 10 * still)).max() > 1:
                    moved_before = earlier is not None and np.abs(earlier[:, :3, 3]).max() > still
                    key_basis(
                        armature,
                        bone,
                        frames,
                        basis,
                        -1.0 if moved_before or bone.path_from_id("location") in located else still,
                    )
                    keyed[bone.name], changed = basis, True
            poses[bone.name] = (
                evaluated[bone.name] if bone.name in evaluated else convert(bone.bone, basis, parent, to_basis=False)
            )
            yield from pause()
        if not (changed and driven):
            return
        matrices, _ = yield from in_pieces(frames, lambda some: poses_of(armature, some, rows))
        evaluated = {bone.name: matrices[:, column].astype(float) for column, bone in enumerate(driven)}
