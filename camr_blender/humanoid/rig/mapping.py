"""Finds the bone that plays each standard joint.

Names come first, and shape serves where they say nothing or are ambiguous: one rig's "shoulder" is another's upper arm.
"""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from ...errors import RetargetError
from ..skeleton import FINGERS, JOINT, SIDES, SPINE, finger_joints
from ..types import Array, Rig
from .names import Meaning, words_of
from .skin_evidence import Coverage, contradiction
from .structure import best_segments, find_fingers, find_head, find_limbs, fork_of

Bones = dict[str, int]  # standard joint name to bone index

_LIMBS = (("upper_arm", "forearm", "hand"), ("thigh", "shin", "foot"))
_SEGMENTS = [(f"{a}.{side}", f"{b}.{side}") for limb in _LIMBS for a, b in pairwise(limb) for side in SIDES]
REQUIRED = (
    "hips",
    "head",
    *(f"{joint}.{side}" for limb in _LIMBS for joint in limb if joint != "hand" for side in SIDES),
)


def map_bones(rig: Rig, meanings: list[Meaning], skin: Coverage, given: Mapping[str, str]) -> tuple[Bones, list[str]]:
    """The map of a body hierarchy, and the joints in doubt.

    `given` overrides the guess joint by joint, and an empty name leaves a joint out.
    """
    for joint, name in given.items():
        if joint not in JOINT:
            raise RetargetError(
                f"The bone map has an unknown joint '{joint}'. Use names such as {', '.join(REQUIRED[:4])}."
            )
        if name and name not in rig.bones:
            raise RetargetError(
                f"The bone map gives '{name}' as {joint}, but '{rig.name}' has no such bone. Correct the map."
            )
    try:
        bones, doubts = _guess(rig, meanings, skin.area)
    except RetargetError:
        if not all(given.get(joint) for joint in REQUIRED):
            raise
        bones, doubts = {}, []
    bones = {
        joint: bone for joint, bone in bones.items() if joint not in given and rig.bones[bone] not in given.values()
    }
    bones |= {joint: rig.bones.index(name) for joint, name in given.items() if name}
    _check(rig, bones)
    if not set(doubts) <= set(given) and not set(REQUIRED) <= set(given) and (wrong := contradiction(rig, skin, bones)):
        raise _not_humanoid(rig, f"its names follow no known convention, and by its shape {wrong}")
    for left, right in zip(_SEGMENTS[::2], _SEGMENTS[1::2], strict=True):
        lengths = [rig.distance(bones[upper], bones[lower]) for upper, lower in (left, right) if lower in bones]
        if lengths and max(lengths) > 1.25 * min(lengths):
            doubts += [*left, *right]
    return bones, [joint for joint in JOINT if joint in doubts and joint not in given]


def _not_humanoid(rig: Rig, reason: str) -> RetargetError:
    return RetargetError(
        f"'{rig.name}' was not recognised as a humanoid: {reason}. Pick a rig with a head, two arms and two legs, "
        "or give its bones in a bone map."
    )


def _guess(rig: Rig, meanings: list[Meaning], mass: Array) -> tuple[Bones, list[str]]:
    hands, feet = ([_named(rig, meanings, mass, role, side) for side in SIDES] for role in ("hand", "foot"))
    doubts = []
    forearms = [_named(rig, meanings, mass, "forearm", side) for side in SIDES]
    if hands == [-1, -1] and -1 not in forearms:
        hands = [_unnamed_hand(rig, meanings, forearm) for forearm in forearms]
    if feet == [-1, -1]:
        shins = [_named(rig, meanings, mass, "shin", side) for side in SIDES]
        feet = [_far_child(rig, meanings, shin) if shin >= 0 else -1 for shin in shins]
    if -1 in hands + feet or _are_controls(rig, mass, hands + feet):
        found = find_limbs(rig, meanings, mass)
        if found is None:
            raise _not_humanoid(rig, "neither its names nor its shape show two arms and two legs")
        hands, feet, facing_known = found
        doubts += [f"{joint}.{side}" for limb in _LIMBS for joint in limb[2 * facing_known :] for side in SIDES]
    head = _named(rig, meanings, mass, "head", "")
    if head < 0:
        if (shaped := find_head(rig, mass, hands, feet)) is None:
            raise _not_humanoid(rig, "it has no head bone")
        head = shaped
        doubts.append("head")

    bones = {"head": head}
    for side, hand, foot in zip(SIDES, hands, feet, strict=True):
        arm = _handless_arm(rig, meanings, hand, [*hands, head]) if hand in forearms else None
        arm = arm or _limb(rig, meanings, hand, [*hands, head])
        leg = _limb(rig, meanings, foot, [*feet, head])
        for joints, chain in zip(_LIMBS, (arm, leg), strict=True):
            bones |= {f"{joint}.{side}": bone for joint, bone in zip(joints, chain[-3:], strict=False) if bone >= 0}
        if len(arm) > 3:
            bones[f"shoulder.{side}"] = arm[0]
        if (toe := _toe(rig, meanings, mass, leg[-2], foot)) >= 0:
            bones[f"toe.{side}"] = toe
        for finger, chain in (_named_fingers(rig, meanings, hand) or find_fingers(rig, hand)).items():
            bones |= dict(zip(finger_joints(finger, side), chain, strict=False))
    return bones | _trunk(rig, meanings, bones), doubts


def _named(rig: Rig, meanings: list[Meaning], mass: Array, role: str, side: str) -> int:
    matches = [
        b for b, m in enumerate(meanings) if (m.role, m.side) == (role, side) and rig.deforms[b] and not m.helper
    ]
    # A wrist with a hand below it is one joint, which starts at the upper of the two.
    matches = [
        bone for bone in matches if rig.parents[bone] not in matches and (not side or len(rig.lineage(bone)) >= 3)
    ]
    return max(matches, key=lambda bone: (mass[[bone, *rig.below(bone)]].any(), len(rig.lineage(bone))), default=-1)


def _far_child(rig: Rig, meanings: list[Meaning], lower: int) -> int:
    """The one bone that continues a forearm or a shin, or -1."""
    stem, length = meanings[lower].stem, rig.distance(rig.parents[lower], lower)

    def is_segment(bone: int) -> bool:
        return bone == lower or meanings[bone].twist or meanings[bone].stem == stem

    others = [b for b in rig.below(lower) if is_segment(rig.parents[b]) and not is_segment(b)]
    others = [b for b in others if not (meanings[b].helper or meanings[b].dangling or meanings[b].accessory)]
    others = [b for b in others if rig.distance(lower, b) > 0.3 * length]
    return others[0] if len(others) == 1 and not meanings[others[0]].finger else -1


def _unnamed_hand(rig: Rig, meanings: list[Meaning], forearm: int) -> int:
    """The forearm itself if it has no hand bone: nothing hangs from it, or the fingers do."""
    hand = _far_child(rig, meanings, forearm)
    return forearm if hand < 0 else hand


def _are_controls(rig: Rig, mass: Array, ends: list[int]) -> bool:
    """Whether bones that are named as limbs move nothing, while a whole body's worth of others do."""
    limbs = {bone for end in ends for bone in (*rig.lineage(end)[:3], *rig.below(end))}
    return (
        not mass[list(limbs)].any() and np.count_nonzero(mass) >= len(REQUIRED) and not mass[rig.lineage(ends[0])].any()
    )


def _handless_arm(rig: Rig, meanings: list[Meaning], forearm: int, extremities: list[int]) -> list[int]:
    chain = _branch(rig, forearm, extremities)
    if len(chain) < 2:
        raise _not_humanoid(rig, f"'{rig.bones[forearm]}' does not hang from an upper arm")
    upper = next((bone for bone in chain[:-1] if meanings[bone].role == "upper_arm"), chain[-2])
    return [*chain[: chain.index(upper)], upper, forearm, -1]


def _named_segments(meanings: list[Meaning], chain: list[int]) -> tuple[int, int] | None:
    """A limb's upper and lower bone, if the names of the bones before its end settle them."""
    roles = [meanings[bone].role for bone in chain]
    for upper, lower in (("upper_arm", "forearm"), ("thigh", "shin"), ("thigh", "leg"), ("leg", "shin")):
        if upper in roles and lower in roles and roles.index(upper) < roles.index(lower):
            return chain[roles.index(upper)], chain[roles.index(lower)]
    for lower in ("forearm", "shin"):
        if lower in roles[1:]:  # as in collar, shoulder, elbow, or hip, knee
            before = [bone for bone in chain[: roles.index(lower, 1)] if not meanings[bone].twist]
            upper_bones = [bone for bone in before if meanings[bone].stem == meanings[before[-1]].stem]
            if len(upper_bones) == 1:
                return upper_bones[0], chain[roles.index(lower, 1)]
    return None


def _branch(rig: Rig, end: int, extremities: list[int]) -> list[int]:
    """The bones from where a limb leaves the trunk to `end`."""
    shared = {bone for other in extremities if other != end for bone in rig.lineage(other)}
    return [bone for bone in reversed(rig.lineage(end)) if bone not in shared]


def _limb(rig: Rig, meanings: list[Meaning], end: int, extremities: list[int]) -> list[int]:
    """The bones before the limb's upper bone, then its upper bone, its lower bone and its end."""
    chain = _branch(rig, end, extremities)
    if len(chain) < 3:
        raise _not_humanoid(rig, f"'{rig.bones[end]}' does not hang from an upper and a lower limb bone")
    if named := _named_segments(meanings, chain[:-1]):
        return [*chain[: chain.index(named[0])], *named, end]
    distinct = [b for a, b in pairwise(chain[:-1]) if not meanings[b].twist and meanings[a].stem != meanings[b].stem]
    joints = [chain[0], *distinct, end] if distinct and meanings[end].role else chain
    _, upper, lower = best_segments(rig, joints)
    return [*joints[: joints.index(upper)], upper, lower, end]


def _toe(rig: Rig, meanings: list[Meaning], mass: Array, shin: int, foot: int) -> int:
    below = [bone for bone in rig.below(foot) if not meanings[bone].helper and not meanings[bone].twist]
    below = [bone for bone in below if rig.distance(foot, bone) > 0.1 * rig.distance(shin, foot)]
    named = [bone for bone in below if meanings[bone].role == "toe"]
    if named:
        siblings = [bone for bone in named if rig.parents[bone] == rig.parents[named[0]]]
        return named[0] if len(siblings) == 1 else -1  # separate toes have no joint in common
    children = [bone for bone in below if rig.parents[bone] == foot and (not mass.any() or mass[bone] > 0)]
    return children[0] if len(children) == 1 and "heel" not in meanings[children[0]].stem else -1


def _trunk(rig: Rig, meanings: list[Meaning], bones: Bones) -> Bones:
    line = rig.lineage(bones["head"])
    pelvis = fork_of(rig, bones["thigh.l"], bones["thigh.r"])
    hips = _hips(rig, meanings, pelvis, bones) if pelvis in line else pelvis
    if hips < 0:
        hips = line[-1]
    spine = [bone for bone in reversed(line[1:]) if bone not in rig.lineage(hips)]
    found = {"hips": hips}
    necks = [bone for bone in spine if meanings[bone].role == "neck"]
    chest = fork_of(rig, bones["upper_arm.l"], bones["upper_arm.r"])
    if not necks and chest in spine:
        necks = spine[spine.index(chest) + 1 :]
    if necks:
        found["neck"] = necks[0]
        spine = spine[: spine.index(necks[0])]
    if len(spine) >= len(SPINE):
        return found | dict(zip(SPINE, (spine[0], spine[len(spine) // 2], spine[-1]), strict=True))
    # The top bone is always the chest, which carries the arms.
    return found | dict(zip(("spine2", "spine"), reversed(spine), strict=False))


def _hips(rig: Rig, meanings: list[Meaning], pelvis: int, bones: Bones) -> int:
    """Some rigs hang the thighs from the first spine bone; the hips are then the bone below it."""
    above = rig.lineage(pelvis)
    named = [bone for bone in above if meanings[bone].role == "hips"]
    if named:
        return named[0]
    middle = rig.heads[[bones["thigh.l"], bones["thigh.r"]]].mean(0)
    distances = np.linalg.norm(rig.heads[above[:2]] - middle, axis=1)
    return above[1] if len(above) > 1 and distances[1] < 0.5 * distances[0] else pelvis


def _named_fingers(rig: Rig, meanings: list[Meaning], hand: int) -> dict[str, list[int]]:
    usable = [b for b in rig.below(hand) if not (meanings[b].helper or meanings[b].dangling or meanings[b].accessory)]
    chains = {}
    for finger in FINGERS:
        chain = [b for b in usable if meanings[b].finger == finger and (finger == "thumb" or not meanings[b].palm)]
        if chain:
            chains[finger] = [bone for bone in chain if chain[0] in rig.lineage(bone)]
    return chains


def _check(rig: Rig, bones: Bones) -> None:
    if missing := [joint for joint in REQUIRED if joint not in bones]:
        raise RetargetError(
            f"The bone map of '{rig.name}' has no bone for {', '.join(missing)}. Give each a bone of its own."
        )
    for bone in bones.values():
        if len(joints := [joint for joint, other in bones.items() if other == bone]) > 1:
            raise RetargetError(
                f"The bone map uses '{rig.bones[bone]}' for {' and '.join(joints)}. Give each its own bone."
            )
    size = np.ptp(rig.heads[list(bones.values())], axis=0).max()
    for first, second in _SEGMENTS:
        if second in bones and not rig.distance(bones[first], bones[second]) > 1e-3 * size:
            raise RetargetError(
                f"In '{rig.name}', the {first} has zero length: bones '{rig.bones[bones[first]]}' and "
                f"'{rig.bones[bones[second]]}' start at the same point. Give it a length in Edit Mode."
            )


def mirror_bone(rig: Rig, name: str) -> str:
    """The bone on the other side: by name, or else by its mirrored position. Empty if there is none."""
    bone, swap = rig.bones.index(name), {"l": "r", "r": "l", "left": "right", "right": "left"}
    flipped = [swap.get(word, word) for word in words_of(name)]
    named = [other for other in rig.bones if other != name and words_of(other) == flipped]
    if named:
        return named[0]
    apart = sum(np.linalg.norm(ends - ends[bone] * (-1, 1, 1), axis=1) for ends in (rig.heads, rig.tails))
    nearest = int(np.argmin(apart))
    return rig.bones[nearest] if nearest != bone and np.min(apart) < 0.02 * np.ptp(rig.heads, axis=0).max() else ""
