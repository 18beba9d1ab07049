"""Finds the bone that plays each standard joint.

Names only locate the head, hands and feet. The hierarchy gives what lies between them, because names there mislead:
one rig's "shoulder" is another's upper arm.
"""

import numpy as np

from ..errors import RetargetError
from .names import Meaning, meaning_of
from .skeleton import FINGERS, SIDES, SPINE, finger_joints
from .types import Rig

BoneMap = dict[str, int]  # standard joint name to bone index

_SIDE_NAMES = {"l": "left ", "r": "right ", "": ""}


def map_bones(rig: Rig) -> BoneMap:
    meanings = [meaning_of(name) for name in rig.bones]
    head = _extremity(rig, meanings, "head", "")
    bones = {"head": head}
    hands, feet = ([_extremity(rig, meanings, role, side) for side in SIDES] for role in ("hand", "foot"))
    for side, hand, foot in zip(SIDES, hands, feet, strict=True):
        arm = _limb(rig, meanings, hand, [*hands, head])
        leg = _limb(rig, meanings, foot, [*feet, head])
        bones |= {f"{joint}.{side}": bone for joint, bone in zip(("upper_arm", "forearm", "hand"), arm[-3:], strict=True)}
        bones |= {f"{joint}.{side}": bone for joint, bone in zip(("thigh", "shin", "foot"), leg[-3:], strict=True)}
        if len(arm) > 3:
            bones[f"shoulder.{side}"] = arm[0]
        toes = [bone for bone in _below(rig, foot) if meanings[bone].role == "toe" and not meanings[bone].helper]
        if toes:
            bones[f"toe.{side}"] = toes[0]
        bones |= _fingers(rig, meanings, hand, side)
    bones |= _trunk(rig, meanings, head, feet)
    _check_lengths(rig, bones)
    return bones


def _not_humanoid(rig: Rig, reason: str) -> RetargetError:
    return RetargetError(
        f"'{rig.name}' was not recognised as a humanoid: {reason}. Use a rig with a head, two arms and two legs in one "
        "hierarchy, whose bones have names such as Head, LeftHand and RightFoot."
    )


def _below(rig: Rig, top: int) -> list[int]:
    found = {top}
    for bone, parent in enumerate(rig.parents):
        if parent in found:
            found.add(bone)
    return sorted(found - {top})


def _extremity(rig: Rig, meanings: list[Meaning], role: str, side: str) -> int:
    matches = [bone for bone, m in enumerate(meanings) if (m.role, m.side) == (role, side) and not m.helper]
    # A wrist with a hand below it is one joint, which starts at the upper of the two.
    matches = [bone for bone in matches if rig.parents[bone] not in matches]
    if not matches:
        raise _not_humanoid(rig, f"no bone is named as its {_SIDE_NAMES[side]}{role}")
    return max(matches, key=lambda bone: len(rig.lineage(bone)))


def _limb(rig: Rig, meanings: list[Meaning], end: int, extremities: list[int]) -> list[int]:
    """The bones from where a limb leaves the trunk to its end, without twist bones and repeated segments."""
    shared = {bone for other in extremities if other != end for bone in rig.lineage(other)}
    chain = [bone for bone in reversed(rig.lineage(end)) if bone not in shared]
    joints = [
        bone
        for above, bone in zip([None, *chain], chain, strict=False)
        if not meanings[bone].twist and (above is None or meanings[above].stem != meanings[bone].stem)
    ]
    if len(chain) < 3:
        raise _not_humanoid(rig, f"'{rig.bones[end]}' does not hang from an upper and a lower limb bone")
    return joints if len(joints) >= 3 else chain


def _trunk(rig: Rig, meanings: list[Meaning], head: int, feet: list[int]) -> BoneMap:
    line = rig.lineage(head)
    holding_legs = [bone for bone in line if all(bone in rig.lineage(foot) for foot in feet)]
    if not holding_legs:
        raise _not_humanoid(rig, "its head and its legs have no parent bone in common")
    hips = next((bone for bone in holding_legs if meanings[bone].role == "hips"), holding_legs[0])
    spine = line[1 : line.index(hips)][::-1]
    bones = {"hips": hips}
    if necks := [bone for bone in spine if meanings[bone].role == "neck"]:
        bones["neck"] = necks[0]
        spine = spine[: spine.index(necks[0])]
    if len(spine) >= len(SPINE):
        return bones | dict(zip(SPINE, (spine[0], spine[len(spine) // 2], spine[-1]), strict=True))
    # The top bone is always the chest, which carries the arms.
    return bones | dict(zip(("spine2", "spine"), reversed(spine), strict=False))


def _fingers(rig: Rig, meanings: list[Meaning], hand: int, side: str) -> BoneMap:
    bones: BoneMap = {}
    usable = [bone for bone in _below(rig, hand) if not meanings[bone].helper]
    for finger in FINGERS:
        chain = [b for b in usable if meanings[b].finger == finger and (finger == "thumb" or not meanings[b].palm)]
        chain = [bone for bone in chain if chain[0] in rig.lineage(bone)]
        bones |= dict(zip(finger_joints(finger, side), chain, strict=False))
    return bones


def _check_lengths(rig: Rig, bones: BoneMap) -> None:
    size = np.ptp(rig.heads[list(bones.values())], axis=0).max()
    segments = (("upper_arm", "forearm"), ("forearm", "hand"), ("thigh", "shin"), ("shin", "foot"))
    pairs = [(f"{upper}.{side}", f"{lower}.{side}") for upper, lower in segments for side in SIDES]
    for first, second in pairs:
        if not np.linalg.norm(rig.heads[bones[first]] - rig.heads[bones[second]]) > 1e-3 * size:
            raise RetargetError(
                f"In '{rig.name}', bones '{rig.bones[bones[first]]}' and '{rig.bones[bones[second]]}' start at the same "
                "point. Give the limb a length in Edit Mode, and check that the object's scale is not zero."
            )
