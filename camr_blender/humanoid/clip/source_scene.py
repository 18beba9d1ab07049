"""All that is read on the sources' side: their clips, and the things round them."""

from dataclasses import dataclass, field, replace

from ..types import Array
from .source_clip import SourceClip, clip_at_rate, resampled


@dataclass(frozen=True)
class SceneThing:
    """A rigid thing as it was read."""

    name: str
    vertices: Array  # [V, 3] in its own space
    triangles: Array  # [T, 3]
    matrices: Array  # [F or 1, 4, 4] to the world
    pair: int = -1  # the source that it hangs from
    bone: int = -1


@dataclass(frozen=True)
class SourceScene:
    """All that was read of the sources' side."""

    clips: list[SourceClip]
    scenery: list[SceneThing] = field(default_factory=list)
    props: list[SceneThing] = field(default_factory=list)
    has_scenery: bool = False  # even if none of it is near
    floor_given: bool = False
    prop_scale: float | None = None
    notes: tuple[str, ...] = ()

    @property
    def is_plain(self) -> bool:
        return len(self.clips) == 1 and not (self.has_scenery or self.props)


def sources_at_rate(source_scene: SourceScene, fps: float) -> SourceScene:
    old = source_scene.clips[0].motion.fps
    if abs(fps - old) < 1e-3:
        return source_scene
    scenery, props = (
        [replace(i, matrices=resampled(i.matrices, old, fps)) for i in each]
        for each in (source_scene.scenery, source_scene.props)
    )
    return replace(
        source_scene,
        clips=[clip_at_rate(source_clip, fps) for source_clip in source_scene.clips],
        scenery=scenery,
        props=props,
    )
