"""Checks that Blender shows the motion that was keyed, on every bone that deforms."""

from dataclasses import dataclass

import bpy
import numpy as np

from ...common.slices import Sliced, in_pieces
from ...errors import RetargetError
from ...humanoid.rig.binding import Binding
from ...humanoid.skeleton import JOINT, both
from ...humanoid.types import Array
from ..data.rigs import poses_of
from .influences import Moves, influences_on

NOTICEABLE, OVERRIDDEN = 0.5, 3.0  # cm between the solved and the evaluated pose
ADRIFT, TORN = 3.0, 15.0  # cm by which a further bone leaves its parent, or grows; rigs move those on purpose too
IK_KNEES = 5.0
FRAMES_AT_ONCE = 500
PLAIN_STRIDE = 5  # frames; a rig that only these keys move can err in its hierarchy, but not suddenly
_ENDS = [JOINT["head"], *both("hand"), *both("foot")]


@dataclass(frozen=True)
class _Fault:
    centimetres: float
    bone: str
    frame: int


def check_pose(
    armature: bpy.types.Object,
    binding: Binding,
    moves: Moves,
    frames: range,
    centimetre: float,
    *,
    joints_only: bool = False,
) -> Sliced[list[str]]:
    """Notes for the report. Raises where the rig overrides its keys."""
    anatomy, rig = binding.anatomy, binding.anatomy.rig
    joints = [bone for bone in binding.bones.tolist() if bone not in (-1, anatomy.object_bone)]
    deforming = anatomy.skinned > 0 if anatomy.flesh else rig.deforms
    others = [bone for bone in np.flatnonzero(deforming).tolist() if bone not in joints and not joints_only]
    others = [bone for bone in others if not anatomy.meanings[bone].accessory and bone != anatomy.object_bone]
    attached = [bone for bone in others if not set(joints).isdisjoint(rig.lineage(bone))]
    attached = [bone for bone in attached if anatomy.flesh or not anatomy.meanings[bone].helper]
    rests = np.array([bone.bone.matrix_local for bone in armature.pose.bones])
    lengths = np.array([bone.bone.length for bone in armature.pose.bones])
    if not (joints_only or armature.animation_data.drivers or any(bone.constraints for bone in armature.pose.bones)):
        frames, moves = frames[::PLAIN_STRIDE], {name: move[::PLAIN_STRIDE] for name, move in moves.items()}
    body, further = [], []
    for at in range(0, len(frames), FRAMES_AT_ONCE):
        span = slice(at, at + FRAMES_AT_ONCE)
        shown, _ = yield from in_pieces(frames[span], lambda some: poses_of(armature, some))
        solved = np.stack([moves[rig.bones[bone]][span] @ rests[bone] for bone in joints], axis=1)
        errors = np.linalg.norm((shown[:, joints] - solved)[..., :3, 3], axis=-1) / centimetre
        # A wrong turn of any other joint shows in its children's positions.
        ends = np.isin(joints, binding.bones[[anatomy.head, *binding.character.feet] if anatomy.creature else _ENDS])
        errors[:, ends] += 10 * np.linalg.norm((shown[:, joints] - solved)[:, ends, :3, :3], axis=-2).max(-1)
        if anatomy.creature:  # IK puts the knees of a leg with many where it likes
            errors[:, [rig.bones[bone] in anatomy.driven for bone in joints] & ~ends] /= IK_KNEES
        growth = np.abs(np.linalg.norm(shown[..., :3, :3], axis=-2) - 1).max(-1) * lengths / centimetre
        body.append(errors if joints_only else np.maximum(errors, growth[:, joints] / 2))
        parents = [rig.parents[bone] for bone in attached]
        held = shown[:, parents] @ (np.linalg.inv(rests[parents]) @ rests[attached])
        adrift = np.linalg.norm((shown[:, attached] - held)[..., :3, 3], axis=-1) / centimetre
        further.append(np.maximum(adrift * [rig.bones[b] not in moves for b in attached], growth[:, attached]))
    notes = _judge(armature, _fault(body, joints, rig.bones, frames, OVERRIDDEN), NOTICEABLE, OVERRIDDEN)
    notes += _judge(armature, _fault(further, attached, rig.bones, frames, TORN), ADRIFT, TORN)
    return notes + _left_behind(binding, [bone for bone in others if bone not in attached], moves)


def _fault(errors: list[Array], bones: list[int], names: tuple[str, ...], frames: range, limit: float) -> _Fault:
    """The first bone beyond the limit, since the others may only hang from it; else the worst one."""
    if not bones:
        return _Fault(0.0, "", 0)
    table = np.nan_to_num(np.concatenate(errors), nan=np.inf)
    column = int((table.max(0) >= min(limit, 0.99 * table.max())).argmax())
    return _Fault(float(table[:, column].max()), names[bones[column]], frames[table[:, column].argmax()])


def _judge(armature: bpy.types.Object, fault: _Fault, noticeable: float, limit: float) -> list[str]:
    if fault.centimetres <= noticeable:
        return []
    problem = f"bone '{fault.bone}' is {fault.centimetres:.1f} cm from the solved pose at frame {fault.frame}"
    if fault.centimetres < limit:
        return [f"The rig does not follow its keys exactly: {problem}."]
    names = influences_on(armature, [fault.bone])
    culprits = [
        f"'{c.name}' on '{b.name}'" for b in armature.pose.bones if b.name in names for c in b.constraints if c.enabled
    ]
    raise RetargetError(f"'{armature.name}' overrides the new keys: {problem}. {_remedy(armature, names, culprits)}")


def _remedy(armature: bpy.types.Object, bones: set[str], constraints: list[str]) -> str:
    """Speaks only of what the rig has."""
    paths = tuple(armature.pose.bones[name].path_from_id() for name in bones)
    driven = [driver.data_path for driver in armature.animation_data.drivers if driver.data_path.startswith(paths)]
    causes = [f"the constraints that hold it ({', '.join(constraints[-3:])})"] * bool(constraints)
    causes += [f"the drivers on it ({', '.join(dict.fromkeys(driven[-3:]))})"] * bool(driven)
    if causes:
        return f"Mute or remove {' and '.join(causes)}."
    if connected := [name for name in bones if armature.data.bones[name].use_connect]:
        return f"It may not be able to leave its parent. Untick Connected on '{connected[0]}', or correct the bone map."
    return "Its place in the hierarchy does not fit its joint. Correct the bone map."


def _left_behind(binding: Binding, loose: list[int], moves: Moves) -> list[str]:
    """Skin on a bone outside the body, such as a root, stays where that bone is."""
    anatomy, rig = binding.anatomy, binding.anatomy.rig
    loose = [b for b in loose if anatomy.skinned[b] > 1e-4 and not any(rig.bones[a] in moves for a in rig.lineage(b))]
    if not loose:
        return []
    return [
        f"Some skin is weighted to '{rig.bones[max(loose, key=lambda bone: anatomy.skinned[bone])]}', which is no "
        "part of the body, so it trails when the character moves. Remove those weights."
    ]
