"""Writes a cleaned motion into a copy of the action that it came from, so that all its other keys stay."""

import bpy
import numpy as np

from ..humanoid.clip.take import Take
from ..humanoid.rig.amendment import amending_moves
from ..humanoid.rig.side_bones import followers
from ..humanoid.skeleton import HEIGHT, JOINT
from ..humanoid.types import Motion
from .checking import check_pose
from .controls import control_moves
from .keying import key_controls, key_switches, new_action, with_free_parents
from .links import influences_on
from .rigs import read_poses
from .sandbox import sandbox


def amend_action(
    armature: bpy.types.Object, original: bpy.types.Action | None, take: Take, cleaned: Motion, name: str
) -> tuple[bpy.types.Action, list[str]]:
    """A new action, which nothing plays yet, and notes for the report."""
    binding, anatomy, rig = take.binding, take.binding.anatomy, take.binding.anatomy.rig
    last = take.first_frame + len(cleaned) - 1
    frames = range(min(take.first_frame, take.span[0]), max(last, take.span[-1]) + 1)
    joints = anatomy.bones[anatomy.bones >= 0].tolist()
    spine = rig.lineage(int(anatomy.bones[JOINT["head"]]))
    owners = {bone: int(anatomy.owners[bone]) for bone in spine if not set(joints).isdisjoint(rig.lineage(bone))}
    owners |= {bone: int(anatomy.owners[bone]) for bone in joints}
    beside = {b: joint for b, joint in followers(anatomy).items() if not armature.pose.bones[b].constraints}
    order = sorted(owners | beside, key=lambda bone: len(rig.lineage(bone)))
    centimetre = np.cbrt(abs(1 / np.linalg.det(binding.from_armature)))

    with new_action(armature, name, original) as action, sandbox() as box:
        poses, worlds = read_poses(box, box.add(armature), [*anatomy.bones, *order], frames)
        of_joints, of_bones = np.split(worlds[:, None] @ poses, [len(anatomy.bones)], axis=1)
        changes = amending_moves(binding, of_joints, take.motion, cleaned, take.first_frame - frames[0])
        amended = np.linalg.inv(worlds)[:, None] @ changes[:, [(owners | beside)[bone] for bone in order]] @ of_bones
        moves = {
            rig.bones[bone]: amended[:, column] @ np.linalg.inv(np.array(armature.pose.bones[bone].bone.matrix_local))
            for column, bone in enumerate(order)
        }
        following = {rig.bones[bone]: moves.pop(rig.bones[bone]) for bone in beside}
        controls = following | with_free_parents(armature, control_moves(armature, moves, binding.trunk), [])
        involved = influences_on(armature, [*moves, *controls])
        key_switches(armature, frames[0])
        key_controls(box, armature, controls, involved, frames, 1e-5 * HEIGHT * centimetre, amending=True)
        return action, check_pose(box, armature, binding, moves, frames, centimetre, joints_only=True)
