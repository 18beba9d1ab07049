"""Clean clips at their full frame rate, and windows of them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from camr_blender.errors import RetargetError
from camr_blender.formats.bvh import read_bvh
from camr_blender.humanoid.pose import copy_rotations
from camr_blender.humanoid.repair.network import FPS
from camr_blender.humanoid.repair.quaternions import lengths, tracks_of
from camr_blender.humanoid.repair.supports import SOLES, posed_points
from camr_blender.humanoid.repair.tracks import at_times, smoothed, velocities
from camr_blender.humanoid.rig.anatomy import anatomy_of
from camr_blender.humanoid.rig.binding import Binding, bind, standard_motion
from camr_blender.humanoid.rotations import unit
from camr_blender.humanoid.skeleton import BODY_JOINTS, MIRRORED, both
from camr_blender.humanoid.types import Array

SHORTEST = 24  # frames
TREADMILL = 0.7  # cm a frame; if no foot is slower than this on a quarter of the frames, the clip runs in place
SAME_POSE = 0.01


@dataclass(frozen=True)
class Clip:
    joints: Array  # [22, 3]
    quaternions: Array  # [F, 22, 4]
    root: Array  # [F, 3]
    odds: Array  # [F] of a window's being drawn round each frame
    in_place: bool


@dataclass(frozen=True)
class Windows:
    joints: Array  # [B, 22, 3]
    quaternions: Array  # [F, B, 22, 4]
    root: Array  # [F, B, 3]


def read_clips(paths: list[Path]) -> list[Clip]:
    """Every folder is drawn from equally often, so that a small, careful set is not drowned by a large one."""
    performers: dict[str, Binding] = {}
    clips: dict[Path, Clip] = {}
    for path in paths:
        try:
            clips[path] = _read_clip(path, performers)
        except RetargetError as error:
            print(f"skipped {path.name}: {error}", flush=True)
    for folder in {path.parent for path in clips}:
        own = [clip.odds for path, clip in clips.items() if path.parent == folder]
        total = sum(odds.sum() for odds in own)
        for odds in own:
            odds /= total
    return list(clips.values())


def _read_clip(path: Path, performers: dict[str, Binding]) -> Clip:
    bvh = read_bvh(path)
    if bvh.header not in performers:
        performers[bvh.header] = bind(anatomy_of(bvh.rig(path.name), []))
    binding, rate = performers[bvh.header], 1 / (FPS * bvh.frame_time)
    frames = np.arange(1, len(bvh.values) - 0.5, rate).round().astype(int)  # the first is often the rest pose
    if len(frames) < SHORTEST:
        raise RetargetError(f"it has fewer than {SHORTEST} frames")
    body, motion = binding.character, standard_motion(binding, bvh.poses(frames)[:, binding.bones], FPS)
    motion = copy_rotations(body, motion, body)
    points = posed_points(body.joints, motion.rotations, motion.root)[1]
    speeds = lengths(velocities(points))
    liveliness = lengths(velocities(velocities(points[:, both("hand") + both("foot")]))).max(1)
    arrays = body.joints[:BODY_JOINTS], tracks_of(motion.rotations[:, :BODY_JOINTS]), motion.root - motion.root[0]
    joints, quaternions, root = (each.astype(np.float32) for each in arrays)
    odds = 0.3 + smoothed(liveliness, 8.0).clip(0, 3)
    return Clip(joints, quaternions, root, odds, bool(np.percentile(speeds[:, SOLES].min(1), 25) > TREADMILL))


def _extended(clip: Clip, count: int) -> tuple[Array, Array]:
    """A loop goes round again, and any other clip runs backwards."""
    last = len(clip.root) - 1
    cycle, frame = np.divmod(np.arange(count), last)
    if np.abs(clip.quaternions[0] - clip.quaternions[-1]).max() < SAME_POSE:
        return clip.quaternions[frame], clip.root[frame] + cycle[:, None].astype(np.float32) * clip.root[-1]
    frame = np.where(cycle % 2, last - frame, frame)
    return clip.quaternions[frame], clip.root[frame]


def draw_windows(clips: list[Clip], random: np.random.Generator, count: int, frames: int, fastest: float) -> Windows:
    """Half are mirrored, and half play at another speed."""
    odds, drawn = np.array([clip.odds.sum() for clip in clips]), []
    for clip in (clips[index] for index in random.choice(len(clips), count, p=odds / odds.sum())):
        speed = random.choice([1, np.exp(random.uniform(np.log(0.8), np.log(fastest)))])
        needed = int(frames * speed) + 2
        first = random.choice(len(clip.odds), p=clip.odds / clip.odds.sum()) - needed // 2
        first = max(min(first, len(clip.odds) - needed), 0)
        tracks = _extended(clip, needed) if needed > len(clip.odds) else (clip.quaternions, clip.root)
        quaternions, root = (at_times(each[first : first + needed], speed * np.arange(frames)) for each in tracks)
        joints, flip = clip.joints, np.array([-1, 1, 1], np.float32)
        if random.random() < 0.5:
            swapped = MIRRORED[:BODY_JOINTS]
            joints, root = joints[swapped] * flip, root * flip
            quaternions = quaternions[:, swapped] * np.array([1, 1, -1, -1], np.float32)
        drawn.append((joints, unit(quaternions), root - root[0]))
    all_joints, all_quaternions, roots = zip(*drawn, strict=True)
    return Windows(np.stack(all_joints), np.stack(all_quaternions, 1), np.stack(roots, 1))
