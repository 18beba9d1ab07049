"""Writes a motion to a new action on the target, and checks that Blender then shows that motion."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import bpy
import numpy as np

from ..errors import RetargetError
from ..humanoid.rig.binding import Binding
from ..humanoid.rig.bone_poses import bone_moves, root_move, travel_of
from ..humanoid.skeleton import HEIGHT, JOINT, both
from ..humanoid.types import Array, Motion
from .actions import assign, curves_of, playing_actions, set_keys
from .controls import Moves, control_moves, influences_on, switches
from .keys import convert, key_basis, key_rest
from .rigs import read_poses
from .sandbox import Sandbox, sandbox

MOST_PASSES = 14
NOTICEABLE, OVERRIDDEN = 0.5, 3.0  # cm between the solved and the evaluated pose
_ENDS = [JOINT["head"], *both("hand"), *both("foot")]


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
    armature: bpy.types.Object, binding: Binding, motion: Motion, first_frame: int, name: str, root_motion: str
) -> tuple[bpy.types.Action, list[str]]:
    """The new action, assigned, and notes for the report. After an error the armature is as it was."""
    rig, notes = binding.anatomy.rig, []
    frames = range(first_frame, first_frame + len(motion))
    if root_motion == "in_place":
        motion = replace(motion, root=motion.root - travel_of(motion))
    in_world = bone_moves(binding, motion)
    if root_motion == "root":
        if (root := _root_bone(armature, binding)) in in_world:
            notes.append(f"'{armature.name}' has no root bone above its hips, so the travel is on the hips.")
        else:
            in_world[root] = root_move(binding, motion)
    from_world = np.linalg.inv(rig.placement)
    rests = {bone: np.array(armature.pose.bones[bone].bone.matrix_local) for bone in in_world}
    moves = {rig.bones[b]: from_world @ move @ rig.rest[b] @ np.linalg.inv(rests[b]) for b, move in in_world.items()}
    centimetre = np.cbrt(abs(np.linalg.det(from_world) / np.linalg.det(binding.to_standard)))

    carried = {
        rig.bones[b]: rig.bones[binding.bones[joint]]
        for b, joint in enumerate(binding.anatomy.owners)
        if rig.deforms[b]
    }
    controls = _with_free_parents(armature, control_moves(armature, moves, carried))
    involved = influences_on(armature, list(moves)) | set(controls)
    animated = {curve.data_path for action in playing_actions(armature) for curve in curves_of(action)}
    with _new_action(armature, name) as action, sandbox() as box:
        box.add(armature)
        for bone in armature.pose.bones:
            if bone.name in involved:
                key_rest(armature, bone, first_frame, animated)
        for bone_name, switch, value in switches(armature):
            path = f'{armature.pose.bones[bone_name].path_from_id()}["{switch}"]'
            set_keys(armature, path, bone_name, [first_frame], np.array([[value]]))
        _key_controls(box, armature, controls, involved, frames, 1e-5 * HEIGHT * centimetre)
        notes += _verify(box, armature, binding, moves, frames, centimetre)
    if armature.data.pose_position == "REST":
        notes.append(f"'{armature.name}' shows its rest position. Switch it to Pose Position to see the result.")
    return action, notes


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


def _root_bone(armature: bpy.types.Object, binding: Binding) -> int:
    hips = armature.pose.bones[int(binding.bones[0])]
    return int(armature.pose.bones.find([hips, *hips.parent_recursive][-1].name))


def _with_free_parents(armature: bpy.types.Object, controls: Moves) -> Moves:
    """A connected bone cannot leave its parent's tail, so unposed bones above the hips must travel with them."""
    controls = dict(controls)
    for name, move in list(controls.items()):
        bone = armature.data.bones[name]
        if not any(ancestor.name in controls for ancestor in bone.parent_recursive):
            while bone.use_connect and bone.parent:
                bone = bone.parent
                controls[bone.name] = move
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


def _verify(
    box: Sandbox, armature: bpy.types.Object, binding: Binding, moves: Moves, frames: range, centimetre: float
) -> list[str]:
    joints = np.flatnonzero(binding.character.present)
    bones = [armature.pose.bones[int(bone)].bone for bone in binding.bones[joints]]
    shown, _ = read_poses(box, armature, binding.bones[joints], frames)
    solved = np.stack([moves[bone.name] @ np.array(bone.matrix_local) for bone in bones], axis=1)
    errors = np.linalg.norm((shown - solved)[..., :3, 3], axis=-1) / centimetre
    # A wrong turn of any other bone shows in its children's positions.
    ends = np.isin(joints, _ENDS)
    errors[:, ends] += 10 * np.linalg.norm((shown - solved)[:, ends, :3, :3], axis=-2).max(-1)
    errors = np.nan_to_num(errors, nan=np.inf)
    if errors.max() <= NOTICEABLE:
        return []
    column = int((errors.max(0) > min(OVERRIDDEN, 0.99 * errors.max())).argmax())
    problem = (
        f"bone '{bones[column].name}' is {errors[:, column].max():.1f} cm from the solved pose at frame "
        f"{frames[errors[:, column].argmax()]}"
    )
    if errors.max() <= OVERRIDDEN:
        return [f"The rig does not follow its keys exactly: {problem}."]
    names = influences_on(armature, [bones[column].name])
    culprits = [
        f"'{c.name}' on '{b.name}'" for b in armature.pose.bones if b.name in names for c in b.constraints if c.enabled
    ]
    fix = (
        f"Mute or remove the constraints that hold it ({', '.join(culprits[-3:])})"
        if culprits
        else "Remove the drivers on it"
    )
    raise RetargetError(
        f"'{armature.name}' overrides the new keys: {problem}. {fix}, and check that no NLA track is soloed and that "
        "the action blends by Replace at full influence."
    )
