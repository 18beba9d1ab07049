"""A creature's performance in standard space."""

from dataclasses import replace

import numpy as np

from ..humanoid.clip import source_clip
from ..humanoid.clip.sampled_poses import SampledPoses, survey_frames
from ..humanoid.clip.source_clip import SourceClip
from ..humanoid.rig import binding as humanoid
from ..humanoid.rig.anatomy import Anatomy
from ..humanoid.rig.binding import FAR_START, Binding, bind, moved
from ..humanoid.rig.root_path import steady
from ..humanoid.rotations import about, frame_of, nearest_rotation, rotate, transposed, unit
from ..humanoid.types import Array, Motion
from ..humanoid.vectors import length
from .legs import local_turns, plan_of, toes_of

FLOOR_SECONDS = 1.0  # before and after a frame, in which a capture shows its floor
UPRIGHT, ALONG = 0.7, 0.98  # cosines: of a trunk that ever stands, and of an up that is along an axis
SUNKEN = 8.0  # cm; feet that stand further under the rest pose's floor show that it is lower
LOWEST_SHARE = 10  # the percentile of the lowest foot's heights that is the floor


def standard_motion(binding: Binding, poses: Array, fps: float) -> Motion:
    """From the [F, J, 4, 4] world matrices of the joints' bones, of a humanoid or a creature."""
    character, bones = binding.character, binding.bones
    if character.plan is None:
        return humanoid.standard_motion(binding, poses, fps)
    bound = np.tile(np.eye(4), (len(bones), 1, 1))
    bound[:, :3] = character.bind
    moves = binding.to_standard @ poses @ np.linalg.inv(bound @ binding.to_standard @ binding.anatomy.rig.rest[bones])
    for joint in np.flatnonzero(bones < 0):
        moves[:, joint] = moves[:, character.parents[joint] if joint else character.parents.index(0)]
    turns, true = nearest_rotation(moves[..., :3, :3]), rotate(moves[..., :3, :3], character.joints) + moves[..., :3, 3]
    above = np.maximum(character.parents, 0)
    slack = rotate(transposed(turns[:, above]), true - true[:, above]) - (character.joints - character.joints[above])
    return Motion(local_turns(character, turns), true[:, 0], fps, slack)


def _stood_up(binding: Binding, trunk: Array) -> Binding:
    """For a clip that is as tipped over as its rest pose, by its trunk's [F, 3, 3] turns. It then faces ahead."""
    ways = unit(np.array([trunk[:, :, 2].mean(0), trunk[0, :, 0]]))
    up, left = (np.sign(way) * (np.abs(way) > ALONG) if np.abs(way).max() > ALONG else way for way in ways)
    turn = about(frame_of(up, left)[:, [1, 2, 0]].T, np.zeros(3), np.zeros(3))
    body = binding.character
    body = replace(body, bind=body.bind @ turn.T, vertices=moved(turn, body.vertices).astype(np.float32))
    return replace(binding, to_standard=turn @ binding.to_standard, character=body)


def _drifting_floor(lowest: Array, fps: float) -> Array:
    """[F] under a capture, from its lowest foot's heights."""
    reach = min(round(FLOOR_SECONDS * fps), len(lowest) - 1)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(lowest, reach, "reflect"), 2 * reach + 1)
    return steady(np.percentile(around, 2 * LOWEST_SHARE, axis=1)[:, None], max(reach / 3, 0.1))[:, 0]


def make_source_clip(
    name: str, anatomy: Anatomy, sampled: SampledPoses, span: range, frames: range, floor_height: float | None = None
) -> SourceClip:
    """Of a humanoid or a creature. Its floor and starting place are settled on the whole clip's `span`."""
    if anatomy.creature is None:
        return source_clip.make_source_clip(name, anatomy, sampled, span, frames, floor_height)
    binding, stands_at_rest, survey = bind(anatomy), anatomy.creature[2], sampled.at(survey_frames(span))
    whole = standard_motion(binding, survey.poses, sampled.fps)
    if not stands_at_rest and whole.rotations[:, 0, 2, 2].max() < UPRIGHT:
        binding = _stood_up(binding, whole.rotations[:, 0])
        whole = standard_motion(binding, survey.poses, sampled.fps)
    character = binding.character
    is_whole = np.array_equal(survey.frames, frames)
    motion = whole if is_whole else standard_motion(binding, sampled.at(np.array(frames)).poses, sampled.fps)
    lowest = (toes_of(character, whole)[2][..., 2] - plan_of(character).tips[character.feet, 2]).min(1)
    floor = np.full(len(whole), np.percentile(lowest, LOWEST_SHARE))
    if floor_height is not None:
        floor[:] = moved(binding.to_standard, np.array([0, 0, floor_height]))[2]
    elif stands_at_rest and not survey.object_changes.any() and floor[0] > -SUNKEN:
        floor[:] = 0
    elif character.stand_in:
        floor = _drifting_floor(lowest, sampled.fps * len(whole) / len(span))
    start = whole.root[0, :2] * (length(whole.root[0, :2]) > FAR_START)
    shift = np.column_stack([np.tile(start, (len(motion), 1)), np.interp(frames, survey.frames, floor)])
    motion = replace(motion, root=motion.root - shift)
    return SourceClip(name, binding, motion, frames[0], (), np.zeros((len(motion), 0, 3)), True, span, shift)
