"""Repairs the clips of a scene, and says of an unrepaired one whether it should be."""

from dataclasses import replace

import numpy as np

from ...common.settings import Repair
from ...errors import RetargetError
from ..clip.directions import body_directions
from ..clip.source_clip import KEEPS_HEIGHT, SourceClip
from ..clip.source_scene import SourceScene
from ..pose import forward_kinematics
from ..types import Array, Motion
from .mends import RepairRecord
from .pipeline import repair_motion
from .quaternions import tracks_of
from .roughness import WATCHED, jitter_of, losses_of
from .tracks import in_windows, runs

PLAINLY, MOST_LOSSES = 1.5, 2  # times the jitter of a clean clip, and lost limbs in the frames that are looked at
LOOKED_AT = 600  # frames


def repaired_sources(scene: SourceScene, repair: Repair | None) -> SourceScene:
    if repair is None:
        return scene
    names = [clip.binding.anatomy.rig.name for clip in scene.clips]
    if strangers := [mark.by for mark in repair.stances if mark.by not in ("", *names)]:
        raise RetargetError(
            f"A stance names '{strangers[0]}', which is no source here. Use one of: {', '.join(names)}."
        )
    marks = ([mark for mark in repair.stances if (mark.by or names[0]) == name] for name in names)
    clips = zip(scene.clips, marks, strict=True)
    return replace(scene, clips=[_repaired(clip, replace(repair, stances=tuple(own)), scene) for clip, own in clips])


def _repaired(clip: SourceClip, repair: Repair, scene: SourceScene) -> SourceClip:
    start, character, level = clip.first_frame, clip.binding.character, np.median(clip.shift, 0)
    marks = [replace(mark, first=mark.first - start, last=mark.last - start) for mark in repair.stances]
    # Reading took out some of the floor's drift, by a guess that stances can better.
    rough = replace(clip.motion, root=clip.motion.root + clip.shift - level)
    anchored = len(scene.clips) > 1 or scene.has_scenery or any(prop.pair < 0 for prop in scene.props)
    done = repair_motion(character, rough, repair.strength, marks, anchored=anchored, on_floor=not scene.has_scenery)
    down = [] if done.stances is None else (done.stances.planted.reshape(-1, 2, 2).max(1) > 0.5).T
    record = RepairRecord(done.mends, [[[run[0], run[-1]] for run in runs(each)] for each in down])
    if done.motion is rough:
        return replace(clip, repair=record)
    if not done.is_regrounded:
        done = replace(done, motion=replace(done.motion, root=done.motion.root - clip.shift + level))

    def directions(span: slice) -> Array:
        return body_directions(forward_kinematics(character.joints, done.motion.take(span))[1])

    return replace(
        clip,
        motion=done.motion,
        directions=in_windows(len(rough), 0, directions),
        shift=np.broadcast_to(level, clip.shift.shape) if done.is_regrounded else clip.shift,
        notes=tuple(note for note in clip.notes if not (done.is_regrounded and note.startswith(KEEPS_HEIGHT))),
        repair=replace(record, is_rough=done.is_regrounded),
        as_read=clip.motion,
    )


def roughness_notes(motion: Motion) -> list[str]:
    """Skating is not looked for: a cycle that runs in place skates on purpose."""
    quaternions = tracks_of(motion.rotations[max(len(motion) - LOOKED_AT, 0) // 2 :][:LOOKED_AT, WATCHED])
    jitter = jitter_of(quaternions, motion.fps)
    losses = sum(len(runs(lost)) for lost in losses_of(quaternions, motion.fps, jittery=jitter.exceeds(1)))
    faults = ["jitters"] * jitter.exceeds(PLAINLY) + ["loses limbs"] * (losses >= MOST_LOSSES)
    advice = "Repair Source (repair=True, --repair) can mend that."
    return [f"The source {' and '.join(faults)}, as motion from a video does. {advice}"] if faults else []
