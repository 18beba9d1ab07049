"""A character's actions as a VRM humanoid's motion."""

from collections.abc import Mapping

import bpy
import numpy as np

from ..formats.gltf import humanoid_nodes, read_gltf
from ..formats.vrma import Humanoid, HumanoidClip, humanoid_of
from ..humanoid.pose import to_world
from ..humanoid.rig.binding import standard_motion
from ..humanoid.rig.vrm import REQUIRED_JOINTS, ROLES, with_vrm_thumbs
from ..humanoid.rotations import transposed
from ..humanoid.skeleton import JOINTS, lineage
from ..scene.data.actions import assign
from ..scene.data.rigs import read_body_poses
from ..scene.data.sandbox import sandbox
from ..scene.reading.characters import read_target
from .gltf_origin import TO_FILE, frames_and_seconds, node_clips, origin


def read_humanoid(
    armature: bpy.types.Object, actions: Mapping[str, bpy.types.Action], bones: Mapping[str, str]
) -> Humanoid:
    """A VRM is its own humanoid. Any other character is one through the standard skeleton, 1.8 metres tall."""
    if (path := origin()) and "hips" in humanoid_nodes(avatar := read_gltf(path)):
        return humanoid_of(avatar, node_clips(armature, actions, {}))
    binding, axes, clips = read_target(armature, given=bones), TO_FILE[:3, :3], []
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
