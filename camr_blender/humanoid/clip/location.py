"""The shared space: one for several sources, their targets and what they touch, with Z up and the floor at zero."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..pose import posed
from ..rig.binding import Binding, moved
from ..rig.root_path import steady
from ..types import Array, Character, Motion
from .floor import CAPTURE_ERROR, SUPPORT_SPEED
from .source_clip import SourceClip

SWAY_SECONDS = 0.25  # quicker moves of the hips are at the target's own size
MOST_STRAY = 45.0  # cm that partners with short or long legs may stray from the sources' way, on average
SUNKEN = 3.0  # cm; soles further under the expected floor show that it is lower


@dataclass(frozen=True)
class Space:
    """A character's own view of the shared space, at the scale that makes it 180 tall."""

    size: float  # in the shared space, of one of its units
    from_standard: Array  # [4, 4] a turn and a shift

    @staticmethod
    def of(binding: Binding, to_shared: Array) -> "Space":
        matrix = to_shared @ np.linalg.inv(binding.to_standard)
        size = float(np.cbrt(np.linalg.det(matrix[:3, :3])))
        return Space(size, np.diag([1 / size] * 3 + [1]) @ matrix)


def moved_motion(matrix: Array, motion: Motion) -> Motion:
    rotations = motion.rotations.copy()
    rotations[:, 0] = matrix[:3, :3] @ rotations[:, 0]
    return replace(motion, rotations=rotations, root=moved(matrix, motion.root))


def as_performed(source_clip: SourceClip) -> Motion:
    return replace(source_clip.motion, root=source_clip.motion.root + source_clip.shift)


def _soles(character: Character, motion: Motion) -> tuple[Array, Array]:
    """[F, feet] the heights of heels and toes, and their speeds."""
    feet = posed(character, motion)[1][:, character.feet]
    speeds = np.linalg.norm(np.diff(feet, axis=0, prepend=feet[:1]), axis=-1) * motion.fps
    return feet[..., 2] - character.joints[character.feet, 2], speeds


def find_shared_space(clips: Sequence[SourceClip], *, floor_given: bool) -> Array:
    """[4, 4] from the world. Unless it was given, the floor is the lowest that the takes have."""
    first = clips[0].binding.to_standard
    spaces = [Space.of(source_clip.binding, first) for source_clip in clips]
    floors = [
        space.size * moved(space.from_standard, np.median(source_clip.shift, 0))[2]
        for source_clip, space in zip(clips, spaces, strict=True)
    ]
    floor = min(floors)
    if not floor_given:
        floor = first[2, 3] if abs(floor - first[2, 3]) < CAPTURE_ERROR else floor
        lowest = min(
            space.size
            * np.percentile(
                _soles(source_clip.binding.character, moved_motion(space.from_standard, as_performed(source_clip)))[
                    0
                ].min(1),
                10,
            )
            for source_clip, space in zip(clips, spaces, strict=True)
        )
        floor = lowest if lowest < floor - SUNKEN else floor
    to_shared = first.copy()
    to_shared[:3, 3] -= (*as_performed(clips[0]).root[0, :2], floor)
    return to_shared


def on_own_way(source: Character, motion: Motion, copy: Motion, scale: float) -> Motion:
    """A copy on the source's own way and ground. It travels `scale` times the source's way further than it did."""
    soles, speeds = _soles(source, motion)
    frames = np.arange(len(motion))
    supported = speeds[frames, soles.argmin(1)] < SUPPORT_SPEED
    ground = np.interp(frames, frames[supported], soles.min(1)[supported]) if supported.any() else 0 * frames
    way = steady(np.column_stack([motion.root[:, :2], ground]), SWAY_SECONDS * motion.fps)
    return Motion(copy.rotations, copy.root + scale * way, motion.fps)


def shared_strays(paths: Sequence[Array], strides: Sequence[float], fps: float) -> Array:
    """[F, 3] partners on a bare floor cover as much ground as their legs suit, and keep together."""
    centre = steady(np.mean(paths, 0) * (1, 1, 0), SWAY_SECONDS * fps)
    stray = (min(strides) - 1) * (centre - centre.mean(0)) * (min(strides) < 1)
    return stray * MOST_STRAY / max(MOST_STRAY, np.linalg.norm(stray, axis=1).mean())
