"""Finds the bone that plays each standard joint.

Names find the hands, the feet and the head, and shape serves where they say nothing. Which bones on the way there are
joints is decided from evidence: see `limbs` and `fingers`.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...errors import RetargetError
from ..rotations import unit
from ..skeleton import JOINT, SIDES, SPINE, finger_joints
from ..types import Array, Rig
from .branches import Branches
from .fingers import find_fingers, finger_chains
from .limbs import Limb, paw_of, read_limb
from .names import Meaning, words_of
from .sides import forward_of
from .skin_evidence import contradiction
from .structure import find_head, find_limbs, fork_of

Bones = dict[str, int]  # standard joint name to bone index

_LIMBS = (("upper_arm", "forearm", "hand"), ("thigh", "shin", "foot"))
_SEGMENTS = [(f"{a}.{side}", f"{b}.{side}") for limb in _LIMBS for a, b in pairwise(limb) for side in SIDES]
REQUIRED = (
    "hips",
    "head",
    *(f"{joint}.{side}" for limb in _LIMBS for joint in limb if joint != "hand" for side in SIDES),
)


def map_bones(branches: Branches, meanings: list[Meaning], given: Mapping[str, str]) -> tuple[Bones, list[str]]:
    """The map of a body hierarchy, and the joints in doubt.

    `given` overrides the guess joint by joint, and an empty name leaves a joint out.
    """
    rig, skin = branches.rig, branches.skin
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
        bones, doubts = _guess(branches, meanings)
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


def _guess(branches: Branches, meanings: list[Meaning]) -> tuple[Bones, list[str]]:
    rig, doubts = branches.rig, []
    head = _named(rig, meanings, branches.skin.area, "head", "")
    if named := _named_limbs(branches, meanings, head):
        arms, legs = named
    elif shaped := find_limbs(branches, meanings):
        arms, legs, sides_known = shaped
        arms = [replace(arm, end=-1) if _fingers_on_forearm(branches, arm) else arm for arm in arms]
        doubts += [f"{joint}.{side}" for limb in _LIMBS for joint in limb[2 * sides_known :] for side in SIDES]
    else:
        evidence = "the bones that move its skin" if branches.has_skin else "its shape"
        raise _not_humanoid(rig, f"neither its names nor {evidence} show two arms and two legs")
    if head < 0:
        if (found := find_head(branches, arms, legs)) is None:
            raise _not_humanoid(rig, "it has no head bone")
        head = found
        doubts.append("head")

    bones, forward = {"head": head}, forward_of(branches, legs)
    for side, arm, leg in zip(SIDES, arms, legs, strict=True):
        foot = paw_of(branches, leg, forward)
        own = {
            "shoulder": _clavicle(branches, meanings, arm),
            "upper_arm": arm.upper,
            "forearm": arm.lower,
            "hand": arm.end,
        }
        own |= {"thigh": leg.upper, "shin": leg.lower, "foot": foot, "toe": _toe(branches, meanings, leg, foot)}
        bones |= {f"{joint}.{side}": bone for joint, bone in own.items() if bone >= 0}
        fingers = find_fingers(branches, meanings, arm.lower if arm.end < 0 else arm.end, is_forearm=arm.end < 0)
        for finger, chain in fingers.items():
            bones |= dict(zip(finger_joints(finger, side), chain, strict=False))
    return bones | _trunk(branches, meanings, bones), doubts


def _named_limbs(branches: Branches, meanings: list[Meaning], head: int) -> tuple[list[Limb], list[Limb]] | None:
    rig, mass = branches.rig, branches.skin.area
    hands, feet, forearms, shins = (
        [_named(rig, meanings, mass, role, side) for side in SIDES] for role in ("hand", "foot", "forearm", "shin")
    )
    if hands == [-1, -1] and -1 not in forearms:  # without a hand bone, nothing hangs from the forearm or fingers do
        hands = [hand if (hand := _far_child(rig, meanings, forearm)) >= 0 else forearm for forearm in forearms]
    if feet == [-1, -1]:
        feet = [_far_child(rig, meanings, shin) if shin >= 0 else -1 for shin in shins]
    if -1 in hands + feet or _are_controls(rig, mass, hands + feet):
        return None
    arms = [
        (_handless_arm if hand in forearms else _limb)(branches, meanings, _branch(rig, hand, [*hands, head]), "arm")
        for hand in hands
    ]
    return arms, [_limb(branches, meanings, _branch(rig, foot, [*feet, head]), "leg") for foot in feet]


def _fingers_on_forearm(branches: Branches, arm: Limb) -> bool:
    return len(finger_chains(branches, arm.lower)) > max(len(finger_chains(branches, arm.end)), 2)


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


def _are_controls(rig: Rig, mass: Array, ends: list[int]) -> bool:
    """Whether bones that are named as limbs move nothing, while a whole body's worth of others do."""
    limbs = {bone for end in ends for bone in (*rig.lineage(end)[:3], *rig.below(end))}
    return (
        not mass[list(limbs)].any() and np.count_nonzero(mass) >= len(REQUIRED) and not mass[rig.lineage(ends[0])].any()
    )


def _branch(rig: Rig, end: int, extremities: list[int]) -> list[int]:
    """The bones from where a limb leaves the trunk to `end`."""
    shared = {bone for other in extremities if other != end for bone in rig.lineage(other)}
    return [bone for bone in reversed(rig.lineage(end)) if bone not in shared]


def _limb(branches: Branches, meanings: list[Meaning], chain: list[int], kind: str) -> Limb:
    if not chain or (limb := read_limb(branches, meanings, chain, kind, end=chain[-1])) is None:
        raise _not_humanoid(branches.rig, f"one {kind} does not have an upper and a lower bone before its end")
    return limb


def _handless_arm(branches: Branches, meanings: list[Meaning], chain: list[int], kind: str) -> Limb:
    if len(chain) < 2:
        raise _not_humanoid(branches.rig, f"one {kind} has no upper bone")
    upper = next((at for at, bone in enumerate(chain[:-1]) if meanings[bone].role == "upper_arm"), len(chain) - 2)
    return Limb(tuple(chain[:upper]), chain[upper], chain[-1], -1, 0.0, 0.0)


def _clavicle(branches: Branches, meanings: list[Meaning], arm: Limb) -> int:
    """Of the bones between the chest and the arm: the first that is named as one; else that moves skin."""
    return max(arm.before, key=lambda b: (meanings[b].role == "shoulder", branches.moves_skin(b)), default=-1)


def _toe(branches: Branches, meanings: list[Meaning], leg: Limb, foot: int) -> int:
    rig = branches.rig
    below = [bone for bone in rig.below(foot) if not meanings[bone].helper and not meanings[bone].twist]
    below = [bone for bone in below if rig.distance(foot, bone) > 0.05 * leg.length]
    if named := [bone for bone in below if meanings[bone].role == "toe"]:
        siblings = [bone for bone in named if rig.parents[bone] == rig.parents[named[0]]]
        return named[0] if len(siblings) == 1 else -1  # separate toes have no joint in common
    skinned = [bone for bone in below if branches.moves_skin(bone) and "heel" not in meanings[bone].stem]
    firsts = [bone for bone in skinned if set(skinned).isdisjoint(rig.lineage(bone)[1:])]
    reaches = [rig.distance(foot, bone) for bone in firsts]
    furthest = [bone for bone, reach in zip(firsts, reaches, strict=True) if reach > 0.8 * max(reaches)]
    return furthest[0] if len(furthest) == 1 else -1


def _trunk(branches: Branches, meanings: list[Meaning], bones: Bones) -> Bones:
    rig = branches.rig
    line = rig.lineage(bones["head"])
    pelvis = fork_of(rig, bones["thigh.l"], bones["thigh.r"])
    hips = _hips(rig, meanings, pelvis, bones) if pelvis in line else pelvis
    on_object = hips < 0 and rig.tops >= {rig.lineage(bones[joint])[-1] for joint in ("thigh.l", "thigh.r", "head")}
    found = {} if on_object else {"hips": line[-1] if hips < 0 else hips}
    spine = [bone for bone in reversed(line[1:]) if bone not in rig.lineage(found.get("hips", -1))]
    chest = fork_of(rig, bones["upper_arm.l"], bones["upper_arm.r"])
    necks = [bone for bone in spine if meanings[bone].role == "neck"]
    if not necks and chest in spine:
        necks = sorted(spine[spine.index(chest) + 1 :], key=lambda bone: not branches.moves_skin(bone))
        # A Biped's clavicles hang from its neck, which starts as high as they do.
        clavicle = bones.get("shoulder.l", bones["upper_arm.l"])
        below = spine[: spine.index(chest)]
        if (
            not necks
            and len(below) >= len(SPINE)
            and rig.distance(chest, bones["head"]) < 2 * rig.distance(below[-1], chest)
        ):
            up = unit(rig.heads[chest] - rig.heads[below[0]])
            necks = [chest] * bool(
                (rig.heads[chest] - rig.heads[clavicle]) @ up > -0.1 * rig.distance(below[-1], chest)
            )
    if necks:
        found["neck"] = necks[0]
        spine = spine[: spine.index(necks[0])]
    return found | _spine(branches, meanings, spine[: spine.index(chest) + 1] if chest in spine else spine)


def _spine(branches: Branches, meanings: list[Meaning], spine: list[int]) -> Bones:
    """The top bone is always the chest, which carries the arms. Of spare ones, helpers are passed over first."""
    for is_joint in (lambda bone: meanings[bone].role == "spine", branches.moves_skin):
        if len(joints := list(filter(is_joint, spine))) >= len(SPINE):
            spine = joints
    if len(spine) >= len(SPINE):
        return dict(zip(SPINE, (spine[0], spine[len(spine) // 2], spine[-1]), strict=True))
    return dict(zip(("spine2", "spine"), reversed(spine), strict=False))


def _hips(rig: Rig, meanings: list[Meaning], pelvis: int, bones: Bones) -> int:
    """Some rigs hang the thighs from the first spine bone; the hips are then the bone below it."""
    above = rig.lineage(pelvis)
    named = [bone for bone in above if meanings[bone].role == "hips"]
    if named:
        return named[0]
    middle = rig.heads[[bones["thigh.l"], bones["thigh.r"]]].mean(0)
    distances = np.linalg.norm(rig.heads[above[:2]] - middle, axis=1)
    return above[1] if len(above) > 1 and distances[1] < 0.5 * distances[0] else pelvis


def _check(rig: Rig, bones: Bones) -> None:
    on_object = {rig.lineage(bones[joint])[-1] for joint in ("thigh.l", "thigh.r", "head") if joint in bones}
    if missing := [
        j for j in REQUIRED if j not in bones and (j != "hips" or not (len(on_object) == 3 and on_object <= rig.tops))
    ]:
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
