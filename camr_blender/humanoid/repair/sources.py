"""Repairs the clips of a scene, and says of an unrepaired one whether it should be."""

from dataclasses import replace

import numpy as np

from ...common.settings import Repair
from ...errors import RetargetError
from ..clip.directions import body_directions
from ..clip.source_clip import KEEPS_HEIGHT, SourceClip, motion_at_rate
from ..clip.source_scene import SourceScene, sources_at_rate
from ..pose import forward_kinematics
from ..types import Array, Motion
from .evidence import is_noise
from .mends import RepairRecord
from .pipeline import repair_motion
from .quaternions import tracks_of
from .roughness import WATCHED, jitter_of, losses_of
from .tracks import in_windows, runs

MOST_LOSSES = 2  # lost limbs in the frames that are looked at
LOOKED_AT = 600  # frames


def repaired_sources(scene: SourceScene, repair: Repair | None, fps: float | None = None) -> SourceScene:
    """At another rate, if `fps` is given."""
    at_rate = sources_at_rate(scene, fps) if fps else scene
    if repair is None:
        return at_rate
    names = [clip.binding.anatomy.rig.name for clip in scene.clips]
    if strangers := [mark.by for mark in repair.stances if mark.by not in ("", *names)]:
        raise RetargetError(
            f"A stance names '{strangers[0]}', which is no source here. Use one of: {', '.join(names)}."
        )
    marks = ([mark for mark in repair.stances if (mark.by or names[0]) == name] for name in names)
    clips = zip(scene.clips, at_rate.clips, (replace(repair, stances=tuple(own)) for own in marks), strict=True)
    return replace(at_rate, clips=[_repaired(*each, scene) for each in clips])


def _repaired(clip: SourceClip, at_rate: SourceClip, repair: Repair, scene: SourceScene) -> SourceClip:
    """The whole clip is repaired, so that a frame is the same in any range."""
    if clip.binding.character.plan:  # its networks know only people
        return at_rate
    start, count, character = clip.first_frame, len(clip.motion), clip.binding.character
    # Reading took out some of the floor's drift, by a guess that stances can better.
    whole, shifts = clip.whole or (clip.motion, clip.shift)
    level, first = np.median(shifts, 0), start - clip.span[0] if clip.whole else 0
    marks = [replace(mark, first=mark.first - start + first, last=mark.last - start + first) for mark in repair.stances]
    rough, fps = replace(whole, root=whole.root + shifts - level), at_rate.motion.fps
    done = repair_motion(
        character,
        rough,
        repair.strength,
        marks,
        fps=None if clip.whole else fps,
        is_estimate=clip.is_estimate,
        anchored=len(scene.clips) > 1 or scene.has_scenery or any(prop.pair < 0 for prop in scene.props),
        on_floor=not scene.has_scenery,
    )
    down = [] if done.stances is None else (done.stances.planted.reshape(-1, 2, 2).max(1) > 0.5).T
    stances = [[[run[0], run[-1]] for run in runs(each)] for each in down]
    planted = done.stances.planted * min(repair.strength, 1) if done.stances and done.is_regrounded else None
    record, motion = RepairRecord(done.mends, stances, done.is_regrounded, planted), done.motion
    if clip.whole:
        record, motion = record.within(first, count), motion.take(slice(first, first + count))
    record = record.at_rate(fps / motion.fps)
    if done.motion is rough:
        return replace(at_rate, repair=record)
    motion = motion_at_rate(motion, fps)
    shift = np.broadcast_to(level, motion.root.shape) if done.is_regrounded else at_rate.shift

    def directions(span: slice) -> Array:
        return body_directions(forward_kinematics(character.joints, motion.take(span))[1])

    return replace(
        at_rate,
        motion=replace(motion, root=motion.root + level - shift),
        directions=in_windows(len(motion), 0, directions),
        shift=shift,
        notes=tuple(note for note in clip.notes if not (done.is_regrounded and note.startswith(KEEPS_HEIGHT))),
        repair=record,
        as_read=at_rate.motion,
    )


def roughness_notes(motion: Motion) -> list[str]:
    """Skating is not looked for: a cycle that runs in place skates on purpose."""
    if len(motion) < motion.fps:  # in less than a second, one quick move cannot be told from noise
        return []
    quaternions = tracks_of(motion.rotations[max(len(motion) - LOOKED_AT, 0) // 2 :][:LOOKED_AT, WATCHED])
    jitter = jitter_of(quaternions, motion.fps)
    losses = sum(len(runs(lost)) for lost in losses_of(quaternions, motion.fps, jittery=False))
    faults = ["jitters"] * is_noise(quaternions, jitter, motion.fps) + ["loses limbs"] * (losses >= MOST_LOSSES)
    advice = "Repair Source (repair=True, --repair) can mend that."
    return [f"The source {' and '.join(faults)}, as motion from a video does. {advice}"] if faults else []
