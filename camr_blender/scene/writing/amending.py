"""Writes a cleaned motion into a copy of the action that it came from, so that all its other keys stay."""

from collections.abc import Mapping, Sequence

import bpy
import numpy as np

from ...common.slices import Sliced, aside, in_pieces
from ...creature.clips import standard_motion
from ...humanoid.clip.source_clip import SourceClip
from ...humanoid.rig.amendment import amending_moves
from ...humanoid.rig.bone_poses import creature_bones, with_folded_legs
from ...humanoid.rig.side_bones import SideMotion, followers
from ...humanoid.skeleton import HEIGHT
from ...humanoid.types import Array, Motion
from ..data.results import ORIGIN
from ..data.rigs import read_body_poses
from ..data.sandbox import sandbox
from .checking import check_pose
from .controls import control_moves
from .costumes import key_costume
from .influences import influences_on
from .keying import filling_action, key_controls, key_switches, with_free_parents
from .thinning import Thinning, thin_bones


def amending_action(
    armature: bpy.types.Object,
    original: bpy.types.Action | None,
    source_clip: SourceClip,
    cleaned: Motion,
    name: str,
    thinning: Thinning | None,
    costume: Mapping[str, SideMotion],
) -> Sliced[tuple[bpy.types.Action, list[str]]]:
    """A new action, which nothing plays yet, and notes for the report."""
    binding, anatomy, rig = source_clip.binding, source_clip.binding.anatomy, source_clip.binding.anatomy.rig
    last = source_clip.first_frame + len(cleaned) - 1
    frames = range(min(source_clip.first_frame, source_clip.span[0]), max(last, source_clip.span[-1]) + 1)
    joints = anatomy.bones[anatomy.bones >= 0].tolist()
    spine = rig.lineage(int(anatomy.bones[anatomy.head]))
    owners = {bone: int(anatomy.owners[bone]) for bone in spine if not set(joints).isdisjoint(rig.lineage(bone))}
    owners |= {bone: int(anatomy.owners[bone]) for bone in joints}
    owners |= {bone: int(anatomy.owners[bone]) for bone in (creature_bones(anatomy) if anatomy.creature else ())}
    beside = {b: joint for b, joint in followers(anatomy).items() if not armature.pose.bones[b].constraints}
    owners |= {bone: int(anatomy.owners[bone]) for leg in anatomy.folded_legs for bone in leg.bones}
    order = sorted({*owners, *beside} - {anatomy.object_bone}, key=lambda bone: len(rig.lineage(bone)))
    centimetre = np.cbrt(abs(1 / np.linalg.det(binding.from_armature)))

    def sample(some: Sequence[int]) -> tuple[Array, Array]:
        with sandbox() as box:
            return read_body_poses(box, box.add(armature), anatomy, [*anatomy.bones, *order], some)

    def fill() -> Sliced[list[str]]:
        poses, worlds = yield from in_pieces(frames, sample)
        of_joints, of_bones = np.split(worlds[:, None] @ poses, [len(anatomy.bones)], axis=1)
        changes = yield from aside(
            amending_moves,
            binding,
            of_joints,
            standard_motion(binding, of_joints, cleaned.fps),
            source_clip.as_read or source_clip.motion,
            cleaned,
            source_clip.first_frame - frames[0],
        )
        posed = dict(zip(order, of_bones.swapaxes(0, 1), strict=True))
        by_bone = with_folded_legs(anatomy, {bone: changes[:, (owners | beside)[bone]] for bone in order}, posed)
        rests = {bone: np.array(armature.pose.bones[bone].bone.matrix_local) for bone in order}
        moves = {rig.bones[b]: np.linalg.inv(worlds) @ by_bone[b] @ posed[b] @ np.linalg.inv(rests[b]) for b in order}
        following = {rig.bones[bone]: moves.pop(rig.bones[bone]) for bone in beside}
        controls = following | with_free_parents(armature, control_moves(armature, moves, binding.trunk), [])
        involved = influences_on(armature, [*moves, *controls])
        key_switches(armature, frames[0])
        yield from key_controls(armature, controls, involved, frames, 1e-5 * HEIGHT * centimetre, amending=True)
        notes = yield from check_pose(armature, binding, moves, frames, centimetre, joints_only=True)
        yield from key_costume(armature, binding, costume, range(source_clip.first_frame, last + 1))
        if thinning:
            yield from thin_bones(armature, binding, frames, thinning, centimetre)
        return notes

    action, notes = yield from filling_action(armature, name, fill(), original)
    if original:
        action[ORIGIN] = original
    return action, notes
