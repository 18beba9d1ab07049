"""One creature's motion on another. Chains are matched by the share of their length, and legs by their feet's paths."""

from dataclasses import replace

import numpy as np

from ..humanoid import mirroring, pose
from ..humanoid.mirroring import FLIP
from ..humanoid.rotations import between, from_rotation_vector, partway, rotate, to_rotation_vector, transposed, unit
from ..humanoid.types import Array, BodyPlan, Chain, Character, Motion
from ..humanoid.vectors import length, smoothstep
from .ends import reaching_down, with_tail_above_floor
from .legs import local_turns, plan_of, segments_of, toes_of, with_toes_at

OVERREACH = 1.1  # a stride may be so much longer, for the room between front and hind feet
SHARP_BEND = (0.6, 1.2)  # radians along a trunk
LIMP_TAIL = 1.3  # legs; a longer one is carried


def _shares(character: Character, joints: list[int]) -> Array:
    """How far along the chain each joint's bone has its middle."""
    lengths = length(segments_of(character, joints))
    return (lengths.cumsum() - lengths / 2) / lengths.sum()


def _along_trunk(character: Character) -> tuple[list[int], Array]:
    """Its joints from the back, and where each one's skin lies between a quadruped's hips, or else the ends."""
    plan = plan_of(character)
    joints = sorted(plan.chains[0].joints, key=lambda joint: -plan.tips[joint, 1])
    places = plan.tips[joints, 1]
    ends = character.joints[[leg.joints[0] for leg in plan.legs], 1] if len(plan.legs) == 4 else places
    return joints, (ends.max() - places + 1e-6) / (np.ptp(ends) + 2e-6)


def _sampled(turns: Array, known: Array, wanted: Array) -> Array:
    """[F, wanted, 3, 3] between the [F, known, 3, 3] turns that lie at the `known` shares."""
    at = np.interp(wanted, known, np.arange(len(known)))
    return np.stack([partway(turns[:, int(each)], turns[:, int(np.ceil(each))], each % 1) for each in at], 1)


def _matched(source: Character, theirs: list[int], target: Character, ours: list[int], turns: Array) -> Array:
    return _sampled(turns[:, theirs], _shares(source, theirs), _shares(target, ours))


def _pointing_alike(source: Character, theirs: Chain, target: Character, ours: Chain, turns: Array) -> Array:
    """A tail or a wing is modelled in whatever way is handy, so it takes the source's directions."""
    ways, shares = segments_of(source, theirs.joints), (_shares(source, theirs.joints), _shares(target, ours.joints))
    ways = np.column_stack([np.interp(shares[1], shares[0], each) for each in unit(ways).T])
    return _sampled(turns[:, theirs.joints], *shares) @ between(segments_of(target, ours.joints), ways)


def _swing(source: Character, theirs: Chain, target: Character, ours: Chain) -> float:
    """The share of the source's turns that a tail takes. A dragon's does not hang as a horse's does."""
    their_size, our_size = (
        length(segments_of(body, own.joints)).sum() / body.leg_length
        for body, own in ((source, theirs), (target, ours))
    )
    return float(min(max(their_size, LIMP_TAIL) / our_size, 1)) ** 2


def _hip_line(character: Character, places: Array, *, to_chest: bool = False) -> Array:
    """[..., 3] from a quadruped's hind hips to its front ones, or to the joint that those hang from."""
    front, hind = ([leg.joints[0] for leg in plan_of(character).legs if leg.order == order] for order in (0, 1))
    front = [character.parents[hip] for hip in front] if to_chest else front
    return places[..., front, :].mean(-2) - places[..., hind, :].mean(-2)


def _trunk(source: Character, turns: Array, places: Array, target: Character) -> Array:
    """The target's turns, of which only the trunk's are set. Its shoulders dip as far as the source's do."""
    result = np.tile(np.eye(3), (len(turns), len(target.joints), 1, 1))
    (theirs, known), (ours, wanted) = _along_trunk(source), _along_trunk(target)
    result[:, ours] = _sampled(turns[:, theirs], known, wanted)
    if len(plan_of(target).legs) == 4:
        rest = rotate(turns[:, theirs[0]], _hip_line(source, source.joints, to_chest=True))
        line = rotate(
            between(rest, _hip_line(source, places, to_chest=True)) @ turns[:, theirs[0]],
            _hip_line(target, target.joints),
        )
        # Only a sharp bend is in doubt. Short of that, the line shows the swing of the shoulder blades.
        bend = length(to_rotation_vector(turns[:, theirs[-1]] @ transposed(turns[:, theirs[0]])))
        for _ in range(2):
            now = pose.posed(target, Motion(local_turns(target, result), 0 * line, 1.0))[1]
            error = to_rotation_vector(between(_hip_line(target, now), line)) * smoothstep(bend, *SHARP_BEND)[:, None]
            shares = (0.2 + wanted.clip(0, 1)) / (0.2 + wanted.clip(0, 1)).mean()
            result[:, ours] = from_rotation_vector(error[:, None] * shares[:, None]) @ result[:, ours]
    return result


def _turns(source: Character, turns: Array, places: Array, target: Character) -> Array:
    """Of the target's joints in standard space. A chain that the source lacks rides on the trunk, and so do legs."""
    result = _trunk(source, turns, places, target)
    for chain in plan_of(target).chains[1:]:
        own, twin = chain.joints, plan_of(source).chain(chain.name)
        result[:, own] = result[:, target.parents[own[0]], None]
        if twin and chain.role == "leg":
            foot = own[chain.ankle :]
            result[:, foot] = _matched(source, twin.joints[twin.ankle :], target, foot, turns)
        elif twin and chain.role == "neck":
            result[:, own] = _neck(source, twin, target, chain, turns)
        elif twin:
            alike, share = _pointing_alike(source, twin, target, chain, turns), _swing(source, twin, target, chain)
            for joint, each in zip(own, alike.swapaxes(0, 1), strict=True):
                result[:, joint] = (
                    partway(result[:, joint], each, share) if chain.role == "tail" and share < 1 else each
                )
    return result


def _neck(source: Character, theirs: Chain, target: Character, ours: Chain, turns: Array) -> Array:
    """With the head. Its bend is spread from the chest to the head, however many bones either has."""
    lengths = (length(segments_of(body, own.joints))[:-1] for body, own in ((source, theirs), (target, ours)))
    known, wanted = ((each.cumsum() - each / 2) / (each.sum() + 1e-9) for each in lengths)
    chain = turns[:, [source.parents[theirs.joints[0]], *theirs.joints]]
    return _sampled(chain, np.r_[-0.2, known, 1.2], np.r_[wanted, 1.2])


def is_same_body(source: Character, target: Character) -> bool:
    return source.parents == target.parents and np.allclose(source.joints, target.joints, atol=0.01)


def stride_of(source: Character, target: Character) -> float:
    """Takes the source's steps to the target's: by the legs, unless hind feet would then run into front ones."""
    ratio = target.leg_length / source.leg_length
    if source.plan is None or len(source.plan.legs) != 4:
        return ratio
    theirs, ours = (np.ptp(plan_of(each).tips[each.feet, 1]) for each in (source, target))
    return float(np.clip(OVERREACH * ours / max(theirs, 1e-6), 0.6 * ratio, ratio))


def toe_goals(source: Character, motion: Motion, target: Character, ours: Motion, stride: float) -> Array:
    """[F, legs, 3] each toe is as far from its usual place under its hip as the source's, times the `stride`."""
    (turns, places, toes), our_places = toes_of(source, motion), pose.posed(target, ours)[1]
    hips = [[leg.joints[0] for leg in plan_of(each).legs] for each in (source, target)]
    rests = [plan_of(each).tips[each.feet] - each.joints[own] for each, own in zip((source, target), hips, strict=True)]
    trunk = _sampled(turns[:, _along_trunk(source)[0]], _along_trunk(source)[1], np.array([0.5]))
    # What the legs differ by stays upright under a trunk that only pitches, and turns with one that lies down.
    left = trunk[:, 0, :, 0]
    level = from_rotation_vector(np.outer(np.arctan2(left[:, 1], left[:, 0]), (0, 0, 1)))
    standing = smoothstep(np.abs(left[:, 2]), 0.7, 0.3) * smoothstep(trunk[:, 0, 2, 2], -0.3, 0.2)
    grounded = standing[:, None] * smoothstep(toes[..., 2] - plan_of(source).tips[source.feet, 2], 40.0, 10.0)
    turned, upright = (rotate(each, rests[1] - stride * rests[0]) for each in (trunk, level[:, None]))
    difference = turned + grounded[..., None] * (upright - turned)
    return our_places[:, hips[1]] + stride * (toes - places[:, hips[0]]) + difference


def _between_hips(character: Character, motion: Motion) -> Array:
    return pose.posed(character, motion)[1][:, [leg.joints[0] for leg in plan_of(character).legs]].mean(1)


def copy_rotations(source: Character, motion: Motion, target: Character) -> Motion:
    """Of two humanoids, or of two creatures with as many legs. Travel is scaled by the stride."""
    if target.plan is None:
        return pose.copy_rotations(source, motion, target)
    if is_same_body(source, target):
        return replace(motion, slack=None)
    stride, theirs = stride_of(source, target), _between_hips(source, motion)
    rise = theirs[:, 2] - source.joints[0, 2]
    # A body that sinks halfway to the floor does so on any legs.
    height = target.joints[0, 2] + rise * np.where(rise < 0, target.joints[0, 2] / source.joints[0, 2], stride)
    turns = _turns(source, *pose.posed(source, motion), target)
    copy = Motion(local_turns(target, turns), np.column_stack([stride * theirs[:, :2], height]), motion.fps)
    copy = replace(copy, root=2 * copy.root - _between_hips(target, copy))
    copy = with_tail_above_floor(target, reaching_down(source, motion, target, copy))
    return with_toes_at(target, copy, toe_goals(source, motion, target, copy, stride))


def mirrored_motion(character: Character, motion: Motion) -> Motion:
    if character.plan is None:
        return mirroring.mirrored_motion(motion)
    slack = None if motion.slack is None else motion.slack * FLIP
    return Motion(motion.rotations * np.outer(FLIP, FLIP), motion.root * FLIP, motion.fps, slack)


def mirrored_character(character: Character) -> Character:
    """A creature's joints keep their numbers, and its chains change sides."""
    if (plan := character.plan) is None:
        return mirroring.mirrored_character(character)
    chains = [replace(chain, side={"l": "r", "r": "l", "": ""}[chain.side]) for chain in plan.chains]
    return replace(
        character,
        joints=character.joints * FLIP,
        bind=character.bind * np.outer(FLIP, [*FLIP, 1]),
        vertices=character.vertices * FLIP.astype(character.vertices.dtype),
        triangles=np.ascontiguousarray(character.triangles[:, ::-1]),
        plan=BodyPlan(plan.parents, chains, plan.tips * FLIP),
    )
