"""A character's actions as a VRM humanoid's motion."""

from collections.abc import Mapping
from dataclasses import replace

import bpy
import numpy as np

from ..errors import RetargetError
from ..formats.gltf import humanoid_nodes, read_gltf
from ..formats.vrma import Humanoid, HumanoidClip, humanoid_of
from ..humanoid.face.carrying import carry
from ..humanoid.face.expressions import GROUPS, PRESETS
from ..humanoid.face.gaze import gaze_of, turns_of
from ..humanoid.face.types import FULL_GAZE, Expression, Face, FaceRig
from ..humanoid.pose import to_world
from ..humanoid.rig.binding import standard_motion
from ..humanoid.rig.vrm import REQUIRED_JOINTS, ROLES, with_vrm_thumbs
from ..humanoid.rotations import transposed
from ..humanoid.skeleton import JOINTS, lineage
from ..scene.data.actions import assign
from ..scene.data.rigs import read_body_poses
from ..scene.data.sandbox import sandbox
from ..scene.data.skins import meshes_of
from ..scene.reading.characters import read_target
from ..scene.reading.humanoid_table import declared_face
from .gltf_origin import TO_FILE, frames_and_seconds, node_clips, origin


def read_humanoid(
    armature: bpy.types.Object, actions: Mapping[str, bpy.types.Action], bones: Mapping[str, str], face: Face | None
) -> Humanoid:
    humanoid = _body(armature, actions, bones)
    if face is None:
        return humanoid
    own, look_at = declared_face(armature, meshes_of(armature))
    # The format forbids the expressions of a look: it has the gaze for that.
    names = dict.fromkeys((*PRESETS, *(each.name for each in (*own, *face.rig.expressions))))
    names |= dict.fromkeys(name for mesh, name in face.shapes if not mesh)
    carried = carry(face, FaceRig(expressions=[Expression(name) for name in names if name not in GROUPS["lookAt"]]))
    aims = np.array(look_at.aims if look_at and not face.is_aim else [FULL_GAZE] * 4)
    gaze, axes = gaze_of(carried.units, aims).mean(1), TO_FILE[:3, :3]
    return replace(
        humanoid, expressions=carried.expressions, look_at=axes @ turns_of(gaze) @ axes.T if gaze.any() else None
    )


def _body(armature: bpy.types.Object, actions: Mapping[str, bpy.types.Action], bones: Mapping[str, str]) -> Humanoid:
    """A VRM is its own humanoid. Any other character is one through the standard skeleton, 1.8 metres tall."""
    if (path := origin()) and "hips" in humanoid_nodes(avatar := read_gltf(path)):
        return humanoid_of(avatar, node_clips(armature, actions, {}))
    binding, axes, clips = read_target(armature, given=bones), TO_FILE[:3, :3], []
    if binding.character.plan:
        raise RetargetError(f"A .vrma holds only humanoids, and '{armature.name}' is a creature. Choose .glb.")
    character = binding.character
    joints = [joint for joint, name in enumerate(JOINTS) if character.present[joint] or name in REQUIRED_JOINTS]
    places, levelling = with_vrm_thumbs(character.joints)
    for name, action in actions.items():
        assign(armature, action)
        frames, seconds = frames_and_seconds(action)
        with sandbox() as box:
            poses, worlds = read_body_poses(box, box.add(armature), binding.anatomy, binding.bones.tolist(), frames)
        motion = standard_motion(binding, worlds[:, None] @ poses, 1.0)
        turns = axes @ (to_world(motion.rotations) @ transposed(levelling))[:, joints] @ axes.T
        clips.append(HumanoidClip(name, seconds, turns, motion.root @ axes.T / 100))
    roles = [ROLES[JOINTS[joint]] for joint in joints]
    if "chest" not in roles:  # an upper chest needs a chest
        roles = ["chest" if role == "upperChest" else role for role in roles]
    parents = [next((joints.index(above) for above in lineage(joint)[1:] if above in joints), -1) for joint in joints]
    return Humanoid(roles, parents, np.asarray(places[joints] @ axes.T / 100), clips)
