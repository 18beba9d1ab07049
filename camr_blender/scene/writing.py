"""Writes a motion to a new action on the target, and checks that Blender then shows that motion."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import bpy
import numpy as np

from ..errors import RetargetError
from ..humanoid.rig.binding import Binding
from ..humanoid.rig.bone_poses import bone_moves
from ..humanoid.rig.root_path import root_move, travel_of
from ..humanoid.rig.side_bones import SideMotion, side_moves
from ..humanoid.skeleton import HEIGHT, JOINT
from ..humanoid.types import Array, Motion
from .actions import assign, curves_for, playing_actions, set_keys
from .checking import check_pose
from .controls import control_moves
from .keys import convert, key_basis, key_rest
from .links import Moves, influences_on
from .object_root import CARRIES_ROOT, is_root, key_object
from .rigify import switches
from .rigs import read_poses
from .sandbox import Sandbox, sandbox

MOST_PASSES = 14


def check_writable(armature: bpy.types.Object) -> None:
    if armature.library:
        raise RetargetError(
            f"'{armature.name}' is linked from another file and cannot take keys. Make a library override of it "
            "(Object > Library Override > Make) and pick that."
        )
    if armature.animation_data and armature.animation_data.use_tweak_mode:
        raise RetargetError(
            f"An NLA strip of '{armature.name}' is being tweaked. Leave tweak mode (Tab in the NLA editor)."
        )


def write_action(
    armature: bpy.types.Object,
    binding: Binding,
    motion: Motion,
    first_frame: int,
    name: str,
    root_motion: str,
    side_bones: Mapping[str, SideMotion] | None = None,
) -> tuple[bpy.types.Action, list[str]]:
    """The new action, assigned, and notes for the report. After an error the armature is as it was."""
    rig, bones = binding.anatomy.rig, armature.pose.bones
    frames = range(first_frame, first_frame + len(motion))
    if root_motion == "in_place":
        motion = replace(motion, root=motion.root - travel_of(motion))
    in_world = bone_moves(binding, motion)
    root, object_move, notes = _root_moves(armature, binding, motion, root_motion, in_world)
    from_world = np.linalg.inv(rig.placement)
    centimetre = np.cbrt(abs(np.linalg.det(from_world) / np.linalg.det(binding.to_standard)))

    def in_armature(by_bone: Mapping[int, Array]) -> Moves:
        back = from_world if object_move is None else from_world @ np.linalg.inv(object_move)
        return {
            rig.bones[b]: back @ by_bone[b] @ rig.rest[b] @ np.linalg.inv(np.array(bones[b].bone.matrix_local))
            for b in sorted(by_bone, key=lambda bone: len(rig.lineage(bone)))
        }

    moves = in_armature(in_world)
    trunk = [rig.bones[bone] for bone in binding.bones[: JOINT["head"] + 1] if bone >= 0]
    controls = control_moves(armature, moves, trunk) | in_armature(root)
    controls = _with_free_parents(armature, controls, [rig.bones[bone] for bone in root])
    involved = influences_on(armature, list(moves)) | set(controls)
    beside = in_armature(side_moves(binding, side_bones or {}, in_world))
    beside = {name: move for name, move in beside.items() if name not in involved and not bones[name].constraints}
    involved |= influences_on(armature, list(beside))
    animated = {curve.data_path for action in playing_actions(armature) for curve in curves_for(action, armature)}
    with _new_action(armature, name) as action, sandbox() as box:
        box.add(armature)
        for bone in bones:
            if bone.name in involved:
                key_rest(armature, bone, first_frame, animated)
        for bone_name, switch, value in switches(armature):
            set_keys(
                armature,
                f'{bones[bone_name].path_from_id()}["{switch}"]',
                bone_name,
                [first_frame],
                np.array([[value]]),
            )
        _key_controls(box, armature, controls | beside, involved, frames, 1e-5 * HEIGHT * centimetre)
        notes += check_pose(box, armature, binding, moves | beside | in_armature(root), frames, centimetre)
        if object_move is not None:
            key_object(armature, frames, from_world @ object_move @ rig.placement)
            armature[CARRIES_ROOT] = True
        elif CARRIES_ROOT in armature:
            key_object(armature, [first_frame], np.eye(4)[None])
    if armature.data.pose_position == "REST":
        notes.append(f"'{armature.name}' shows its rest position. Switch it to Pose Position to see the result.")
    return action, notes


def _root_moves(
    armature: bpy.types.Object, binding: Binding, motion: Motion, root_motion: str, posed: Mapping[int, Array]
) -> tuple[dict[int, Array], Array | None, list[str]]:
    """The world move of the root bone, or else of the armature object; and notes."""
    if root_motion not in ("root", "root_turn"):
        return {}, None, []
    rig, turning = binding.anatomy.rig, root_motion == "root_turn"
    hips = armature.pose.bones[int(binding.bones[0])]
    top = int(armature.pose.bones.find([hips, *hips.parent_recursive][-1].name))
    if top not in posed:
        return {top: root_move(binding, motion, rig.heads[top], turning=turning)}, None, []
    if is_root(armature):
        return {}, root_move(binding, motion, rig.placement[:3, 3], turning=turning), []
    return {}, None, [f"'{armature.name}' has no root bone above its hips, so the travel is on the hips."]


@contextmanager
def _new_action(armature: bpy.types.Object, name: str) -> Iterator[bpy.types.Action]:
    animation = armature.animation_data
    earlier, slot = (animation.action, getattr(animation, "action_slot", None)) if animation else (None, None)
    action = bpy.data.actions.new(name)
    try:
        assign(armature, action)
        yield action
    except BaseException:
        if animation is None:
            armature.animation_data_clear()
        else:
            animation.action = earlier
            if slot:
                animation.action_slot = slot
        bpy.data.actions.remove(action)
        raise
    if earlier and not earlier.users:
        earlier.use_fake_user = True  # Blender does not save an action that nothing uses


def _with_free_parents(armature: bpy.types.Object, controls: Moves, roots: list[str]) -> Moves:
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


def _key_controls(
    box: Sandbox, armature: bpy.types.Object, controls: Moves, involved: set[str], frames: range, still: float
) -> None:
    """A control's keys depend on its parent's pose.

    Where constraints give that pose, evaluate and key until it settles.
    """
    bones = [bone for bone in armature.pose.bones if bone.name in involved]
    driven = [bone for bone in bones if bone.constraints and bone.name not in controls]
    driven = [bone for bone in driven if any(child.name in controls for child in bone.children_recursive)]
    evaluated: dict[str, Array] = {}
    keyed: dict[str, Array] = {}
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
                    key_basis(armature, bone, frames, basis, -1.0 if moved_before else still)
                    keyed[bone.name], changed = basis, True
            poses[bone.name] = (
                evaluated[bone.name] if bone.name in evaluated else convert(bone.bone, basis, parent, to_basis=False)
            )
        if not (changed and driven):
            return
        matrices, _ = read_poses(box, armature, [armature.pose.bones.find(bone.name) for bone in driven], frames)
        evaluated = {bone.name: matrices[:, column].astype(float) for column, bone in enumerate(driven)}
