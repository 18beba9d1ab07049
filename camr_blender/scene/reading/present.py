"""Reads a source as it stands now, whatever moves it, for following it live."""

from dataclasses import dataclass, replace

import bpy
import numpy as np

from ...common.slices import at_once
from ...creature.clips import make_source_clip
from ...errors import RetargetError
from ...humanoid.clip.sampled_poses import SampledPoses
from ...humanoid.clip.source_clip import SourceClip
from ...humanoid.clip.source_scene import SourceScene
from ...humanoid.costume.trimming import without_hanging_skin
from ...humanoid.rig.anatomy import Anatomy
from ...humanoid.types import Array
from ..data.actions import is_still
from ..data.rigs import read_body_poses
from .characters import check_floor_height, read_anatomy, read_source_clip
from .things import may_move, reading_scenery
from .world import Pair, Surroundings, checked_scenery

ROAMING = 3000.0  # cm from the source, at the standard height, within which scenery is read


@dataclass(frozen=True)
class _Evaluated:
    """Stands in for a sandbox, and has only the present."""

    graph: bpy.types.Depsgraph

    def evaluate(self, frame: float) -> bpy.types.Depsgraph:
        return self.graph


def present_pose(armature: bpy.types.Object, anatomy: Anatomy, graph: bpy.types.Depsgraph) -> tuple[Array, Array]:
    """The [1, 52, 4, 4] world matrices of the joints' bones, and the object's [1, 4, 4] placement."""
    if armature.hide_viewport or not armature.evaluated_get(graph).is_evaluated:
        raise RetargetError(f"'{armature.name}' is disabled in viewports, so Blender does not pose it. Enable it.")
    poses, worlds = read_body_poses(_Evaluated(graph), armature, anatomy, anatomy.bones.tolist(), [0])
    if not np.isfinite(poses).all():
        raise RetargetError(f"The pose of '{armature.name}' is not a number (NaN). Repair what drives it.")
    return worlds[:, None] @ poses, worlds


def _present_clip(pair: Pair, floor_height: float | None) -> SourceClip:
    """Of one frame. Where a rig does not show its rest pose and floor itself, any clip that it has settles them."""
    source, render, now = pair.source, bpy.context.scene.render, range(1)
    anatomy = read_anatomy(source, pair.source_meshes, pair.bones.source)
    if anatomy.flesh is None and not is_still(source):
        clip = read_source_clip(source, None, None, pair.source_meshes, pair.bones.source, floor_height)
        middle = np.median(clip.shift, 0)[None]
        first = clip.motion.take(slice(1))
        return replace(clip, motion=replace(first, root=first.root + clip.shift[:1] - middle), shift=middle)
    poses = present_pose(source, anatomy, bpy.context.evaluated_depsgraph_get())
    sampled = SampledPoses(np.array(now), *poses, render.fps / render.fps_base)
    clip = make_source_clip(source.name, anatomy, sampled, now, now, floor_height)
    return replace(clip, binding=without_hanging_skin(clip.binding))


def read_present_scene(pair: Pair, world: Surroundings, floor_height: float | None) -> SourceScene:
    """Scenery that may move has its matrix twice."""
    check_floor_height(floor_height)
    scenery, frame = checked_scenery(world, [pair], ()), bpy.context.scene.frame_current
    clip, items = _present_clip(pair, 0.0 if scenery and floor_height is None else floor_height), []
    if scenery:
        back = np.linalg.inv(clip.binding.to_standard)
        near = back[None, None, :3, 3], ROAMING * float(np.linalg.norm(back[:3, 0]))
        moving = {thing.name for thing in scenery if may_move(thing)}
        items = at_once(reading_scenery(scenery, range(frame, frame + 1), *near))
        items = [replace(item, matrices=item.matrices.repeat(1 + (item.name in moving), 0)) for item in items]
    return SourceScene([clip], items, [], bool(scenery), floor_height is not None)
