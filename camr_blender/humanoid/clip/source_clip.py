"""A source's performance in standard space.

Its up, rest pose, floor and starting place are settled on the whole clip, so a frame is the same in any range.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ...common.size_limits import MOST_FRAMES, check_size
from ..face.carrying import with_tracks
from ..face.types import Face
from ..pose import forward_kinematics
from ..repair.mends import RepairRecord
from ..rig.anatomy import Anatomy, joint_heads, rest_heads
from ..rig.binding import FAR_START, Binding, bind, moved, standard_motion
from ..rig.reference import upright_axes
from ..rig.side_bones import SideMotion
from ..rotations import about, between, frame_of, nearest_rotation, unit
from ..skeleton import HEIGHT
from ..types import Array, Motion
from .directions import body_directions
from .floor import CAPTURE_ERROR, find_floor
from .neutral import neutral_pose
from .rest_pose import (
    calibration_frames,
    is_pose,
    looks_calibrated,
    looks_modelled,
    moved_whole,
    rest_up,
    resting_in,
    rests_in_a_frame,
)
from .sampled_poses import SampledPoses, opening_frames, survey_frames
from .soles import with_flat_soles
from .upright import Z, find_up

KEEPS_HEIGHT = "The clip keeps its height"


@dataclass(frozen=True)
class SourceClip:
    name: str  # of the source's action, or of the source if it has none
    binding: Binding
    motion: Motion
    first_frame: int
    notes: tuple[str, ...]
    directions: Array  # [F, 9, 3] of the trunk and the limbs, straight from the bones' positions
    rest_trusted: bool
    span: range  # the frames of the whole clip
    shift: Array  # [F, 3] added to the motion's root, this gives where the source really is
    side_bones: dict[str, SideMotion] = field(default_factory=dict)  # unmapped bones that move
    face: Face | None = None
    whole: tuple[Motion, Array] | None = None  # the motion and the shift of all of the `span`, if this is a part of it
    keys_digest: str = ""  # tells clips of one name apart
    is_estimate: bool = False  # it was imported from the file of an estimator or a generator
    repair: RepairRecord | None = None  # if one was asked for
    as_read: Motion | None = None  # if that changed the motion


def make_source_clip(
    name: str, anatomy: Anatomy, sampled: SampledPoses, span: range, frames: range, floor_height: float | None = None
) -> SourceClip:
    """`sampled` has `frames`, and the opening and survey frames of the whole clip's `span`."""
    notes = []
    opening = sampled.at(opening_frames(span, sampled.fps))
    calibrated = calibration_frames(joint_heads(anatomy, opening.poses), sampled.fps)
    survey, wanted = sampled.at(survey_frames(span)), sampled.at(np.array(frames))
    if calibrated:
        if frames[0] < span[0] + calibrated:
            notes.append("The clip starts with a calibration pose, which was replaced by the first frame of motion.")
        if anatomy.flesh is None and looks_modelled(posed := resting_in(anatomy, opening.poses[0])):
            anatomy = posed
        survey, wanted = (
            replace(sampled.at(each.frames.clip(min=span[0] + calibrated)), frames=each.frames)
            for each in (survey, wanted)
        )
    anatomy, trusted, repairs = _stood_up(anatomy, survey)
    binding = bind(anatomy)
    whole = standard_motion(binding, survey.poses, sampled.fps)
    if anatomy.flesh is None and (flat := with_flat_soles(binding, whole)):
        notes.append("The feet never stand as they do in the rest pose, so the way that they stand was taken as flat.")
        binding = bind(anatomy := flat)
        whole = standard_motion(binding, survey.poses, sampled.fps)
    same = np.array_equal(wanted.frames, survey.frames)
    motion = whole if same else standard_motion(binding, wanted.poses, sampled.fps)
    shifts = np.zeros_like(whole.root)
    if np.linalg.norm(whole.root[0, :2]) > FAR_START:
        shifts[:, :2] = whole.root[0, :2]
    if floor_height is None:
        expected, shown = _expected_floor(binding, survey, trusted)
        floor = find_floor(binding.character, whole, survey.seconds, expected, shown=shown)
        shifts[:, 2] = floor.heights
        if abs(floor.clearance) > CAPTURE_ERROR:
            place = f"{abs(floor.clearance):.0f} cm {'above' if floor.clearance > 0 else 'below'}"
            notes.append(f"{KEEPS_HEIGHT}, {place} the floor. If that is not meant, give the floor's height.")
    else:
        shifts[:, 2] = _standard_height(binding, floor_height)
    shift = np.column_stack([np.interp(wanted.frames, survey.frames, each) for each in shifts.T])
    is_part = not same and len(whole) == len(span) and frames[0] in span and frames[-1] in span
    directions = body_directions(moved(binding.to_standard, joint_heads(anatomy, wanted.poses)))
    return SourceClip(
        name,
        binding,
        replace(motion, root=motion.root - shift),
        frames[0],
        (*notes, *repairs),
        directions,
        trusted,
        span,
        shift,
        whole=(replace(whole, root=whole.root - shifts), shifts) if is_part else None,
    )


def _stood_up(anatomy: Anatomy, survey: SampledPoses) -> tuple[Anatomy, bool, list[str]]:
    """In a rest pose that stands along the clip's up; whether that is the rig's own; and notes."""
    present, origin, notes = anatomy.bones >= 0, anatomy.rig.placement[:3, 3], []
    heads, changes = joint_heads(anatomy, survey.poses), survey.object_changes
    in_clip, modelled = rests_in_a_frame(anatomy, survey.poses), looks_modelled(anatomy)
    if in_clip:
        trusted = modelled and (anatomy.flesh is not None or looks_calibrated(anatomy))
    else:
        trusted = modelled or anatomy.flesh is not None
    origins = np.array([np.zeros(3)] + [origin] * (not changes.any()))
    stands_along = _standing_axis(anatomy, bool(changes[:3, :3].any())) if trusted else None
    up = find_up(heads, survey.seconds, origins, None if changes[:3, :3].any() else stands_along)
    if up @ Z < 0.7:
        axis = int(np.abs(up).argmax())
        notes.append(f"The clip stands along {'-' * int(up[axis] < 0)}{'XYZ'[axis]}, so that was taken as up.")
    if stands_along is not None:
        pivot = rest_heads(anatomy)[0] if changes.any() else origin
        return moved_whole(anatomy, about(between(stands_along, up), pivot, pivot)), True, notes
    fault = "is a pose in motion" if is_pose(anatomy) else "is not a body's pose"
    notes.append(f"The rest pose {fault}, so a neutral pose was worked out from the clip.")
    # Nothing shows where such a rig faces, so it is taken to face the way that characters do in Blender.
    axes = frame_of(up, np.eye(3)[int(abs(up[0]) > 0.7)])[:, [1, 2, 0]]
    pose = about(axes, np.zeros(3), origins[-1]) @ neutral_pose(survey.poses, heads, present, survey.seconds, up)
    return resting_in(anatomy, pose), False, notes


def _standing_axis(anatomy: Anatomy, object_turns: bool) -> Array:
    """An axis of the object, or of the world if the object keeps still and that fits the rest pose better."""
    own, heads = rest_up(anatomy), rest_heads(anatomy)
    return own if object_turns else upright_axes(heads, anatomy.rig.axes)[0][:, 2]


def _standard_height(binding: Binding, height: float) -> float:
    """Of a level along the clip's up, in the scene's units."""
    return float(moved(binding.to_standard, height * unit(binding.to_standard[2, :3]))[2])


def _expected_floor(binding: Binding, survey: SampledPoses, trusted: bool) -> tuple[float, bool]:
    """The floor's height in standard space before the motion has a say, and whether the rig shows it."""
    zero = _standard_height(binding, 0.0)
    if not trusted or survey.object_changes.any():
        return zero, False
    shown = min(abs(zero), abs(binding.from_armature[2, 3])) < 0.02 * HEIGHT
    return (0.0 if shown or not binding.character.stand_in else zero), shown


def frame_times(count: int, old_fps: float, fps: float) -> Array:
    """Where the frames of another rate lie among `count` frames."""
    wanted = round((count - 1) * fps / old_fps) + 1
    check_size(f"The clip at {fps:g} fps", wanted, MOST_FRAMES, "frames", "Choose a lower --fps, or a frame range.")
    return (np.arange(wanted) * old_fps / fps).clip(max=count - 1)


def resampled(values: Array, old_fps: float, fps: float) -> Array:
    times = frame_times(len(values), old_fps, fps)
    before, after = values[times.astype(int)], values[np.ceil(times).astype(int)]
    return before + (times % 1).reshape(-1, *[1] * (values.ndim - 1)) * (after - before)


def motion_at_rate(motion: Motion, fps: float) -> Motion:
    """The same motion in real time, on other frames."""
    if abs(fps - motion.fps) < 1e-3:
        return motion
    rotations, root = (resampled(values, motion.fps, fps) for values in (motion.rotations, motion.root))
    slack = None if motion.slack is None else resampled(motion.slack, motion.fps, fps)
    return Motion(nearest_rotation(rotations), root, fps, slack)


def side_bones_at_rate(bones: dict[str, SideMotion], old_fps: float, fps: float) -> dict[str, SideMotion]:
    return {
        name: replace(
            bone,
            turns=nearest_rotation(resampled(bone.turns, old_fps, fps)),
            shifts=resampled(bone.shifts, old_fps, fps),
        )
        for name, bone in bones.items()
    }


def face_at_rate(face: Face | None, old_fps: float, fps: float) -> Face | None:
    return face and with_tracks(face, lambda values: resampled(values, old_fps, fps))


def clip_at_rate(source_clip: SourceClip, fps: float) -> SourceClip:
    old = source_clip.motion.fps
    if abs(fps - old) < 1e-3:
        return source_clip
    # Between two frames a limb turns with its joints, and so need not point between its two directions.
    motion, joints = motion_at_rate(source_clip.motion, fps), source_clip.binding.character.joints
    directions = resampled(source_clip.directions, old, fps)
    if not source_clip.binding.character.plan:
        before, after = (body_directions(forward_kinematics(joints, each)[1]) for each in (source_clip.motion, motion))
        directions += after - resampled(before, old, fps)
    return replace(
        source_clip,
        motion=motion,
        shift=resampled(source_clip.shift, old, fps),
        directions=unit(directions) * resampled(source_clip.directions.any(-1, keepdims=True) * 1.0, old, fps),
        side_bones=side_bones_at_rate(source_clip.side_bones, old, fps),
        face=face_at_rate(source_clip.face, old, fps),
    )
