"""A source's bones as Blender evaluated them."""

from dataclasses import dataclass, replace

import numpy as np

from ..types import Array

SURVEY_FRAMES = 3000  # of a longer clip, only evenly spaced frames are studied
OPENING_SECONDS = 0.4  # in which a calibration pose is looked for


@dataclass(frozen=True)
class SampledPoses:
    frames: Array  # [F] rising
    poses: Array  # [F, 52, 4, 4] world matrices of the joints' bones
    placements: Array  # [F, 4, 4] of the armature object
    fps: float

    def at(self, frames: Array) -> "SampledPoses":
        """The nearest recorded frame at or after each of these."""
        rows = np.searchsorted(self.frames, frames).clip(max=len(self.frames) - 1)
        return replace(self, frames=np.asarray(frames), poses=self.poses[rows], placements=self.placements[rows])

    @property
    def seconds(self) -> Array:
        return self.frames / self.fps

    @property
    def object_changes(self) -> Array:
        """[4, 4] bool: which entries of the object's matrix are animated."""
        size = np.abs(self.placements[:, :3, :3]).max()
        extent = np.ptp(self.poses[0, :, :3, 3], axis=0).max()
        return np.ptp(self.placements, axis=0) > 1e-4 * np.array([size, size, size, extent])


def survey_frames(span: range) -> Array:
    """The frames that settle what holds for a whole clip, whichever range of it is retargeted."""
    return np.array(span[:: -(-len(span) // SURVEY_FRAMES)])


def opening_frames(span: range, fps: float) -> Array:
    return np.array(span[: 3 + round(OPENING_SECONDS * fps)])


def speeds(points: Array, seconds: Array) -> Array:
    """Of [F, ..., 3] points, per second."""
    if len(points) < 2:
        return np.zeros(points.shape[:-1])
    return np.linalg.norm(np.gradient(points, seconds, axis=0), axis=-1)
