"""A take of a live source, and of what its target did meanwhile."""

import bpy
import numpy as np

from ..common.size_limits import MOST_FRAMES
from ..humanoid.rotations import nearest_rotation
from ..humanoid.types import Array, Motion
from ..scene.data.naming import character_name
from ..scene.writing.motions import write_action
from ..scene.writing.takes import bone_poses, key_take
from .following import Following


class Recording:
    def __init__(self) -> None:
        self._poses: dict[int, Array] = {}
        self._motions: dict[int, Motion] = {}

    def __len__(self) -> int:
        return len(self._poses)

    def takes(self, frame: int) -> bool:
        """A take ends where time runs back, as at the end of the playback range."""
        return not self._poses or next(reversed(self._poses)) <= frame < next(iter(self._poses)) + MOST_FRAMES

    def add(self, following: Following, graph: bpy.types.Depsgraph) -> None:
        """The present frame, and the solver's answer for an earlier one."""
        frame = bpy.context.scene.frame_current
        self._poses[frame], self._motions[frame] = bone_poses(following.armatures[0], graph), following.motion()
        if following.solved and (solved := int((seen := following.solved[0]).frame)) in self._motions:
            self._motions[solved] = following.motion(seen)

    def write(self, following: Following, root_motion: str) -> bpy.types.Action:
        """The target then plays its take. Returns the source's."""
        (source, target), frames, render = following.armatures, list(self._poses), bpy.context.scene.render
        take = key_take(source, frames, np.array(list(self._poses.values())), f"Take of {character_name(source)}")
        # Playback drops frames when it cannot keep up.
        at = np.interp(np.arange(frames[0], frames[-1] + 1), frames, range(len(frames)))
        before, after, share = at.astype(int), np.ceil(at).astype(int), (at % 1)[:, None]
        rotations, root = (
            np.concatenate([vars(each)[name] for each in self._motions.values()]) for name in ("rotations", "root")
        )
        rotations = nearest_rotation(
            rotations[before] + share[..., None, None] * (rotations[after] - rotations[before])
        )
        motion = Motion(rotations, root[before] + share * (root[after] - root[before]), render.fps / render.fps_base)
        write_action(
            target, following.binding, motion, frames[0], f"{take.name} on {character_name(target)}, live", root_motion
        )
        return take
