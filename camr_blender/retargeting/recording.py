"""A take of a live source, and of what its target did meanwhile."""

import time
from dataclasses import dataclass

import bpy
import numpy as np

from ..common.size_limits import MOST_FRAMES
from ..common.slices import at_once
from ..humanoid.rotations import nearest_rotation
from ..humanoid.types import Array, Motion
from ..scene.data.naming import character_name
from ..scene.data.rigs import bone_layout
from ..scene.writing.handover import KEEP_ALL, Draft, hand_over
from ..scene.writing.motions import keying_motion
from ..scene.writing.takes import bone_poses, key_take
from .following import Following, Seen

RECENT = 60  # samples, among which is any that the solver answers


@dataclass
class _Sample:
    frame: float
    seconds: float
    seen: Seen | None
    poses: Array  # of the source's bones
    motion: Motion  # of the target


class Recording:
    """What the timeline moves is recorded by its frames. A stream keeps its own time, and goes by the clock."""

    def __init__(self, fps: float, *, is_streamed: bool) -> None:
        self.is_streamed, self._fps = is_streamed, fps
        self._samples: list[_Sample] = []

    def takes(self, frame: int) -> bool:
        """A take ends where time runs back, as at the end of the playback range."""
        if not self._samples:
            return True
        first, last = self._samples[0], self._samples[-1]
        return (
            last.frame <= frame and max(frame - first.frame, (last.seconds - first.seconds) * self._fps) < MOST_FRAMES
        )

    def add(self, following: Following, graph: bpy.types.Depsgraph) -> None:
        """The present pose, and the solver's answer for an earlier one."""
        frame, now = bpy.context.scene.frame_current, time.monotonic()
        last = self._samples[-1] if self._samples else None
        if last is None or frame != last.frame or (now - last.seconds) * self._fps > 0.5:
            poses = bone_poses(following.armatures[0], graph)
            self.is_streamed |= bool(last and frame == last.frame and not np.allclose(poses, last.poses, atol=1e-5))
            self._samples.append(_Sample(frame, now, following.seen, poses, following.motion()))
        for sample in self._samples[-RECENT:] if following.solved else ():
            if following.solved and sample.seen is following.solved[0]:
                sample.motion, sample.seen = following.motion(sample.seen), None
        if len(self._samples) > RECENT:
            self._samples[-RECENT - 1].seen = None

    def _timed(self) -> dict[float, _Sample]:
        """By their frames in the take."""
        first = self._samples[0]
        if self.is_streamed:
            return {first.frame + (each.seconds - first.seconds) * self._fps: each for each in self._samples}
        return {each.frame: each for each in self._samples}

    def write(self, following: Following, root_motion: str) -> bpy.types.Action | None:
        """For whichever armature is still there. The target then plays its take. Returns the source's."""
        samples = self._timed() if self._samples else {}
        frames = range(round(min(samples, default=0)), round(max(samples, default=0)) + 1)
        if len(frames) < 2:
            return None
        at = np.interp(frames, list(samples), range(len(samples)))

        def on_frames(values: list[Array]) -> Array:
            before, after = (np.array(values)[each] for each in (at.astype(int), np.ceil(at).astype(int)))
            return before + (at % 1).reshape(-1, *[1] * (before.ndim - 1)) * (after - before)

        (source, target), take = following.survivors, None
        if source and len(source.pose.bones) == len(self._samples[0].poses):
            poses = on_frames([each.poses for each in samples.values()])
            take = key_take(source, list(frames), poses, f"Take of {character_name(source)}")
        if target and bone_layout(target) == following.binding.anatomy.rig.layout:
            rotations = nearest_rotation(on_frames([each.motion.rotations[0] for each in samples.values()]))
            motion = Motion(rotations, on_frames([each.motion.root[0] for each in samples.values()]), self._fps)
            name = f"{take.name if take else 'Take'} on {character_name(target)}, live"
            action, _ = at_once(keying_motion(target, following.binding, motion, frames[0], name, root_motion))
            hand_over(Draft(target, action, name, "live", None, []), KEEP_ALL)
        return take
