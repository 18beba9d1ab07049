"""Makes the standard skeleton pass through a rig's joints, where the rig's bones do more than turn about them."""

import numpy as np

from ..pose import forward_kinematics, to_local
from ..rotations import between, rotate
from ..skeleton import JOINT, both
from ..types import Array, Character, Motion

SHORTEST_BONE, SHORTEST_CLAVICLE = 1.0, 5.0  # cm; shorter ones are not worth turning
_AIMED = [JOINT[name] for name in ("spine", "spine1", "neck")]
_AIMED += both("upper_arm") + both("forearm") + both("thigh") + both("shin")


def aimed_at_joints(character: Character, world: Array, heads: Array) -> Array:
    """[F, 52, 3, 3] rotations, from those of the joints' bones and their [F, 52, 3] positions in standard space."""
    world, joints, present = world.copy(), character.joints, character.present
    # Further bones between two joints, or one that slides, put the next joint off the line of the first one's bone.
    spans = [(joint, joint, joint + 1 + int(joint == JOINT["spine"] and not present[joint + 1])) for joint in _AIMED]
    # A Biped's thighs hang from its spine, which swings them along.
    aimed, start, end = np.array([(0, *both("thigh")), *spans]).T
    kept = present[start] & present[end] & (np.linalg.norm(joints[end] - joints[start], axis=1) > SHORTEST_BONE)
    aimed, start, end = aimed[kept], start[kept], end[kept]
    bones = rotate(world[:, aimed], joints[end] - joints[start])
    world[:, aimed] = between(bones, heads[:, end] - heads[:, start]) @ world[:, aimed]
    # And its clavicles hang from its neck. Seen from the chest, that is a turn.
    places = forward_kinematics(joints, Motion(to_local(world, present), heads[:, 0], 1.0))[1]
    chest = max(joint for joint in range(JOINT["neck"]) if present[joint])
    places += (heads - places)[:, chest, None]
    aimed = np.array(both("shoulder"))
    aimed = aimed[present[aimed] & (np.linalg.norm(joints[aimed + 1] - joints[aimed], axis=1) > SHORTEST_CLAVICLE)]
    world[:, aimed] = between(*(each[:, aimed + 1] - places[:, aimed] for each in (places, heads))) @ world[:, aimed]
    return world
