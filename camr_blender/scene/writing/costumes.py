"""Keys the bones of a costume, which only turn against their parents."""

from collections.abc import Mapping

import bpy
import numpy as np

from ...common.slices import Sliced, pause
from ...humanoid.rig.binding import Binding
from ...humanoid.rig.side_bones import SideMotion
from ..data.keys import key_basis


def key_costume(
    armature: bpy.types.Object, binding: Binding, beside: Mapping[str, SideMotion], frames: range
) -> Sliced[None]:
    """Those of the side motions that are a costume's."""
    rig, basis = binding.anatomy.rig, np.tile(np.eye(4), (len(frames), 1, 1))
    for motion in (each for each in beside.values() if each.bone):
        axes = binding.to_standard[:3, :3] @ rig.rest[rig.bones.index(motion.bone), :3, :3]
        basis[:, :3, :3] = np.linalg.inv(axes) @ motion.turns @ axes
        key_basis(armature, armature.pose.bones[motion.bone], frames, basis, np.inf)
        yield from pause()
