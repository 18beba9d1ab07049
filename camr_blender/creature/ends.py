"""What a copied neck and tail do about the floor."""

from dataclasses import replace

import numpy as np

from ..humanoid.pose import posed
from ..humanoid.rotations import between, from_rotation_vector, rotate, to_rotation_vector, unit
from ..humanoid.types import Character, Motion
from ..humanoid.vectors import length, smoothstep
from .legs import local_turns, plan_of, segments_of

TAIL_CLEARANCE = 6.0  # cm of its bones over the floor
LOWERED = (0.8, 0.4)  # of its usual height, over which a head comes to reach down
STANDING = (0.5, 0.75)  # likewise for the chest: a head does not reach down from a body that lies
SHORT_NECK, STEEPEST = (0.25, 0.6), (0.65, 0.95)  # a neck's length in legs, and the sine of the fall that it may have


def reaching_down(source: Character, motion: Motion, target: Character, copy: Motion) -> Motion:
    """The neck bends as far as brings the head as low as the source's: further if it is carried higher."""
    theirs, ours = plan_of(source).chain("neck"), plan_of(target).chain("neck")
    if not (theirs and ours):
        return copy
    (their_turns, their_places), (turns, places) = posed(source, motion), posed(target, copy)
    their_head, bones, head = segments_of(source, theirs.joints)[-1], segments_of(target, ours.joints), ours.joints[-1]
    chest, height = (their_places[:, at, 2] / source.joints[at, 2] for at in (0, theirs.joints[-1]))
    lowered = smoothstep(height / chest.clip(min=0.8), *LOWERED) * smoothstep(chest, *STANDING)
    further = np.zeros((len(copy), len(ours.joints), 3))
    # On a short neck, a head that hung straight down would be between the front legs.
    steepest = float(np.interp(length(bones[:-1]).sum() / target.leg_length, SHORT_NECK, STEEPEST))
    facing = unit(rotate(their_turns[:, theirs.joints[-1]], their_head))
    ahead = np.cross(turns[:, 0, :, 0], (0, 0, 1)) * (1 - steepest**2) ** 0.5 - (0, 0, steepest)
    facing += smoothstep(-facing[:, 2:], steepest - 0.1, steepest + 0.1) * (ahead - facing)
    further[:, -1] = to_rotation_vector(between(rotate(turns[:, head], bones[-1]), facing))
    if len(bones) > 1:
        base, now = places[:, ours.joints[0], 2], places[:, head] - places[:, ours.joints[0]]
        drop = their_places[:, theirs.joints[-1], 2] * length(bones[-1]) / length(their_head) - base
        pitch = np.arcsin(unit(now)[:, 2]) - np.arcsin((drop / length(now)).clip(-steepest, 0))
        ramp = (0.5 + length(bones[:-1]).cumsum() / length(bones[:-1]).sum()).clip(max=1.1)
        further[:, :-1] = (pitch[:, None] * turns[:, 0, :, 0])[:, None] * ramp[:, None]
    turns[:, ours.joints] = from_rotation_vector(lowered[:, None, None] * further) @ turns[:, ours.joints]
    return replace(copy, rotations=local_turns(target, turns))


def with_tail_above_floor(character: Character, motion: Motion) -> Motion:
    """What would go under it trails behind instead."""
    if (tail := plan_of(character).chain("tail")) is None:
        return motion
    turns, places = posed(character, motion)
    start, back = places[:, tail.joints[0]], np.cross((0, 0, 1), turns[:, 0, :, 0]) + 1e-6
    for joint, bone in zip(tail.joints, segments_of(character, tail.joints), strict=True):
        way = unit(rotate(turns[:, joint], bone))
        rise = np.maximum(way[:, 2], ((TAIL_CLEARANCE - start[:, 2]) / length(bone)).clip(max=0))
        level = unit(way * (1, 1, 0) + 3 * (rise - way[:, 2])[:, None] * back)
        raised = level * np.sqrt(1 - rise[:, None] ** 2) + np.outer(rise, (0, 0, 1))
        turns[:, joint], start = between(way, raised) @ turns[:, joint], start + length(bone) * raised
    return replace(motion, rotations=local_turns(character, turns))
