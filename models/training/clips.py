"""Short excerpts of BVH files, with the contacts that a mannequin makes in them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from camr_blender.errors import RetargetError
from camr_blender.formats.bvh import read_bvh
from camr_blender.humanoid.mannequin.body import SLIM, make_mannequin
from camr_blender.humanoid.pose import copy_rotations, forward_kinematics
from camr_blender.humanoid.rig.anatomy import anatomy_of
from camr_blender.humanoid.rig.binding import FAR_START, Binding, bind, standard_motion
from camr_blender.humanoid.skeleton import FEET, PARENTS, PARTS, both
from camr_blender.humanoid.types import Character, Motion
from camr_blender.solver.contacts.detection import ContactMaps, detect_touches
from camr_blender.solver.contacts.touches import HANDS, OWN_BODY, Touches
from camr_blender.solver.geometry.hands import HandShapes, hand_length, hand_shapes, matching_samples
from camr_blender.solver.geometry.kinematics import MotionTensors, full_pose
from camr_blender.solver.geometry.obstacles import Floor, OwnBody
from camr_blender.solver.geometry.surface import Surface, make_surface
from camr_blender.solver.maths.tensors import combine, concatenate, pick
from camr_blender.solver.maths.timeline import FPS, KNOT_FRAMES

FRAMES = 3
RATE = FPS / KNOT_FRAMES  # `full` runs the network on every third frame
MOST_PER_FILE, MOST_LOW = 14, 16  # the latter beside those: sitting, kneeling and lying
LOW_HIPS = 0.7  # leg lengths
SLOTS = 6  # of an excerpt, for the hands' touches of the body; and as many again for all others
STRIDE = 4


@dataclass(frozen=True)
class Excerpts:
    """E excerpts; every tensor starts with [E, FRAMES]."""

    clip: MotionTensors
    joints: Tensor  # [52, 3] the performer's reference pose
    touches: Touches
    floor: Tensor
    hands: HandShapes  # only the corners of their boxes, at the size of the `usual_performer`'s
    contact_maps: ContactMaps  # on that performer's samples


@cache
def usual_performer() -> Surface:
    return make_surface(make_mannequin(SLIM))


def load_excerpts(paths: list[Path], random: np.random.Generator) -> Excerpts:
    performers: dict[str, tuple[Binding, Surface]] = {}
    found = []
    for path in paths:
        try:
            found += _from_file(path, performers, random)
        except RetargetError as error:
            print(f"skipped {path.name}: {error}", flush=True)
    if not found:
        raise RetargetError(f"No usable clips. Give a folder of humanoid BVH files of more than {FRAMES} frames.")
    return concatenate(found)


def _from_file(
    path: Path, performers: dict[str, tuple[Binding, Surface]], random: np.random.Generator
) -> list[Excerpts]:
    bvh = read_bvh(path)
    if bvh.header not in performers:
        rig = bvh.rig(path.name)
        binding = bind(anatomy_of(rig, []))
        performers[bvh.header] = binding, make_surface(binding.character)
    binding, surface = performers[bvh.header]
    # Many libraries keep the rest pose in the first frame.
    frames = np.arange(1, len(bvh.values) - 0.5, 1 / (RATE * bvh.frame_time)).round().astype(int)
    starts = random.permutation(np.arange(0, len(frames) - FRAMES + 1, STRIDE))
    if not len(starts):
        return []
    motion = standard_motion(
        binding, bvh.poses(frames[(starts[:, None] + np.arange(FRAMES)).ravel()])[:, binding.bones], RATE
    )
    _ground(binding.character, motion)
    low = np.flatnonzero(motion.root[::FRAMES, 2] < LOW_HIPS * binding.character.leg_length)
    kept = np.union1d(np.arange(min(len(starts), MOST_PER_FILE)), low[:MOST_LOW])
    chosen = (FRAMES * kept[:, None] + np.arange(FRAMES)).ravel()
    motion = motion.take(chosen)
    clip = MotionTensors.of(copy_rotations(binding.character, motion, binding.character))
    # Excerpts are unrelated, so a frame rate near zero turns off smoothing from one into the next.
    floor = full_pose(surface.joints, clip).positions[..., 2].amin(1).clamp(max=0)
    obstacles = Floor(floor, False), OwnBody()
    touches, contact_maps, _ = detect_touches(surface, clip, obstacles, [False] * 2, 1e-3, stand_in=True)
    hands, twins = hand_shapes(surface, full_pose(surface.joints, clip)), matching_samples(surface, usual_performer())
    scale = hand_length(usual_performer()) / hand_length(surface)
    hands = HandShapes(scale * torch.stack(tuple(hands.points.aminmax(dim=2)), 2), hands.turns, scale * hands.wrists)
    contact_maps = combine(lambda values: values.gather(2, twins.expand_as(values)), contact_maps)
    joints = surface.joints.expand(len(chosen), -1, -1)
    flat = Excerpts(clip, joints, _strongest(touches), floor, hands, contact_maps)
    return [combine(lambda value: value.unflatten(0, (-1, FRAMES)), flat)]


def _strongest(touches: Touches) -> Touches:
    """In each excerpt. A rest counts only as far as it lasts through it."""

    def through_excerpt(values: Tensor, reduce: Callable[[Tensor, int], Tensor]) -> Tensor:
        return reduce(values.unflatten(0, (-1, FRAMES)), 1).repeat_interleave(FRAMES, 0)

    by_hand, lasting = touches.hand_on_body, through_excerpt(touches.strength, torch.amin)
    says = (
        through_excerpt(touches.strength + touches.nearness, torch.amax).where(by_hand, -1),
        lasting.where(~by_hand, -1),
    )
    chosen = torch.cat([each.topk(SLOTS).indices for each in says], 1)
    strength, nearness = (each.where(by_hand, lasting) for each in (touches.strength, touches.nearness))
    return combine(lambda values: pick(values, chosen), replace(touches, strength=strength, nearness=nearness))


def _ground(character: Character, motion: Motion) -> None:
    """Excerpts have no order in time, so their floor is simply where the lowest foot usually is."""
    heights = (forward_kinematics(character.joints, motion)[1][:, FEET, 2] - character.joints[FEET, 2]).min(1)
    motion.root[:, 2] -= np.median(heights[heights <= np.percentile(heights, 10) + 4.0])
    if np.linalg.norm(motion.root[0, :2]) > FAR_START:
        motion.root[:, :2] -= motion.root[0, :2].copy()


def sampling_odds(excerpts: Excerpts) -> Tensor:
    """[E] favours touches that are rarer than hands hanging by the thighs, hands that meet, rests and crossed legs."""
    hands = combine(lambda values: values[:, :, :SLOTS], excerpts.touches)
    others = combine(lambda values: values[:, :, SLOTS:], excerpts.touches)
    by_part = hands.strength.new_zeros(len(hands.strength), FRAMES, len(PARTS))
    by_part = by_part.scatter_reduce(2, hands.label, hands.strength, "amax").mean(1)
    rarity, rests = (by_part.mean(0) + 0.02).rsqrt(), others.strength[:, 0]
    on_body = (rests * (others.obstacle[:, 0] == OWN_BODY)).amax(1)
    return 1 + 0.9 * (by_part * rarity).amax(1) + 2 * by_part[:, list(HANDS)].amax(1) + rests.amax(1) + on_body


def leg_lengths(joints: Tensor) -> Tensor:
    lower = both("shin") + both("foot")
    return (joints[..., lower, :] - joints[..., [PARENTS[joint] for joint in lower], :]).norm(dim=-1).sum(-1) / 2
