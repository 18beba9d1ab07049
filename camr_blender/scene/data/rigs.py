"""Reads an armature's bones and evaluated poses."""

from collections.abc import Sequence
from typing import Protocol

import bpy
import numpy as np

from ...common.size_limits import MOST_BONES, check_size
from ...errors import RetargetError
from ...humanoid.rig.anatomy import Anatomy
from ...humanoid.rotations import about, frame_of, nearest_rotation, unit
from ...humanoid.skeleton import JOINT
from ...humanoid.types import Array, Rig
from .sandbox import sandbox


class Evaluating(Protocol):
    def evaluate(self, frame: float) -> bpy.types.Depsgraph: ...


def identity(thing: bpy.types.ID) -> int | str:
    """Survives undo, which invalidates references; and renaming too, where Blender is new enough."""
    return getattr(thing, "session_uid", thing.name)


def find(known_as: int | str, role: str) -> bpy.types.Object:
    found = next((thing for thing in bpy.data.objects if identity(thing) == known_as and thing.users_scene), None)
    if found is None:
        raise RetargetError(f"The {role} armature was deleted while camr ran. Nothing was changed.")
    return found


def check_armature(thing: object, role: str) -> None:
    try:
        is_armature = isinstance(thing, bpy.types.Object) and thing.type == "ARMATURE"
    except ReferenceError:
        raise RetargetError(f"The {role} armature was deleted. Pick another.") from None
    armature: bpy.types.Object = thing
    if not is_armature:
        raise RetargetError(
            f"The {role} must be an armature object, not {getattr(thing, 'name', thing)!r}. Pick its armature."
        )
    if armature.mode == "EDIT":
        raise RetargetError(f"'{armature.name}' is in Edit Mode. Switch to Object or Pose Mode.")
    if not armature.data.bones:
        raise RetargetError(f"'{armature.name}' has no bones, so it is not a humanoid. Pick the character's armature.")
    check_size(armature.name, len(armature.data.bones), MOST_BONES, "bones", "Retarget a copy without its extra bones.")


def placement(evaluated: bpy.types.Object) -> Array:
    """The object's world matrix with its scale made uniform. Contacts found in that space hold in the stretched one."""
    matrix = np.array(evaluated.matrix_world)
    scale = np.cbrt(np.linalg.det(matrix[:3, :3])) if np.isfinite(matrix).all() else 0.0
    if abs(scale) < 1e-9:
        raise RetargetError(
            f"'{evaluated.name}' has a scale of zero or a transform that is not a number. Correct its transform."
        )
    if np.abs(matrix[:3, :3].T @ matrix[:3, :3] / scale**2 - np.eye(3)).max() > 1e-5:
        matrix[:3, :3] = scale * nearest_rotation(matrix[:3, :3] / scale)
    return matrix


def bone_layout(armature: bpy.types.Object) -> int:
    return hash(tuple((bone.name, *bone.bone.tail_local) for bone in armature.pose.bones))


def driven_bones(armature: bpy.types.Object) -> frozenset[str]:
    """Those that constraints or drivers move, and those that an IK constraint further down reaches."""
    drivers = armature.animation_data.drivers if armature.animation_data else ()
    paths, found = {driver.data_path.rpartition(".")[0] for driver in drivers}, set()
    for bone in armature.pose.bones:
        moving = [each for each in bone.constraints if each.enabled and not each.type.startswith("LIMIT")]
        found |= {bone.name} if moving or (paths and bone.path_from_id() in paths) else set()
        for count in (each.chain_count for each in moving if each.type in ("IK", "SPLINE_IK")):
            found |= {above.name for above in bone.parent_recursive[: count - 1 if count else None]}
    return frozenset(found)


def read_rig(armature: bpy.types.Object, world: Array) -> Rig:
    """Bones are in the order of `armature.pose.bones`, where parents come first."""
    bones = [pose_bone.bone for pose_bone in armature.pose.bones]
    index = {bone.name: number for number, bone in enumerate(bones)}
    return Rig(
        name=armature.name,
        bones=tuple(index),
        parents=tuple(index[bone.parent.name] if bone.parent else -1 for bone in bones),
        rest=world @ np.array([bone.matrix_local for bone in bones]),
        tails=np.array([bone.tail_local for bone in bones]) @ world[:3, :3].T + world[:3, 3],
        deforms=np.array([bone.use_deform for bone in bones]),
        placement=world,
        layout=bone_layout(armature),
    )


def read_poses(
    box: Evaluating,
    armature: bpy.types.Object,
    bones: Sequence[int] | Array,
    frames: Sequence[float],
    *,
    as_stretched: bool = False,
) -> tuple[Array, Array]:
    """These bones' [F, bones, 4, 4] matrices in armature space, and the object's [F, 4, 4] placement or own matrix."""
    flat = np.empty(16 * len(armature.pose.bones), np.float32)
    poses, worlds = np.empty((len(frames), len(bones), 4, 4), np.float32), np.empty((len(frames), 4, 4))
    rows, stood, world = np.asarray(bones, int), None, np.eye(4)
    for row, frame in enumerate(frames):
        evaluated = armature.evaluated_get(box.evaluate(frame))
        evaluated.pose.bones.foreach_get("matrix", flat)
        if evaluated.matrix_world != stood:
            stood = evaluated.matrix_world.copy()
            world = np.array(stood) if as_stretched else placement(evaluated)
        poses[row], worlds[row] = flat.reshape(-1, 4, 4)[rows].transpose(0, 2, 1), world
    return poses, worlds


def poses_of(armature: bpy.types.Object, frames: Sequence[float], bones: Sequence[int] = ()) -> tuple[Array, Array]:
    """As `read_poses`, in a sandbox of its own, and for all bones unless some are given."""
    with sandbox() as box:
        return read_poses(box, box.add(armature), bones or range(len(armature.pose.bones)), frames)


def read_body_poses(
    box: Evaluating, armature: bpy.types.Object, anatomy: Anatomy, bones: Sequence[int], frames: Sequence[float]
) -> tuple[Array, Array]:
    """As `read_poses`, for an anatomy whose bones may include one that stands for the object."""
    rig, hips = anatomy.rig, anatomy.object_bone
    if hips < 0:
        return read_poses(box, armature, bones, frames)
    tops = [rig.lineage(int(anatomy.bones[JOINT[joint]]))[-2] for joint in ("thigh.l", "thigh.r", "head")]
    poses, worlds = read_poses(box, armature, [*tops, *(0 if bone == hips else bone for bone in bones)], frames)
    rest = np.linalg.inv(rig.placement) @ rig.rest[[*tops, hips]]
    # The bones that hung from the hips show their pose even if it was keyed on them, and not on the object.
    (left, right, spine), (posed_left, posed_right, posed_spine) = rest[:3, :3, 3], poses[:, :3, :3, 3].swapaxes(0, 1)
    turns: Array = np.tile(np.eye(3), (len(poses), 1, 1))
    if np.linalg.norm(np.cross(unit(left - right), unit(spine - right))) > 0.1:
        turns = frame_of(posed_left - posed_right, posed_spine - posed_right) @ frame_of(left - right, spine - right).T
    poses = poses[:, len(tops) :]
    poses[:, [column for column, bone in enumerate(bones) if bone == hips]] = (
        about(turns, right, posed_right) @ rest[-1]
    )[:, None]
    return poses, worlds
