"""The parts that a body's skin is divided into: a humanoid's, or those of a creature's chains."""

from dataclasses import dataclass

import numpy as np

from .skeleton import JOINT, PARENTS, PARTS, SIDES, TO_PARTS, both_parts
from .types import Array, Character

MOST_LEGS = 6  # on one side
_NUMBERED = [f"{order}.{side}" for order in range(1, MOST_LEGS + 1) for side in SIDES]
_LIMBS = [f"{role}.{side}" for role in ("wing", "arm") for side in SIDES]
CREATURE_PARTS = ("tail", *(f"{kind}{each}" for each in _NUMBERED for kind in ("leg", "foot")), *_LIMBS)
# What a bone map calls the first bone of each of a creature's chains, and its last.
CHAIN_ENDS = {"neck": "head"} | {
    name: "_end.".join(name.split(".")) + "_end" * ("." not in name) for name in CREATURE_PARTS
}


@dataclass(frozen=True)
class Parts:
    names: tuple[str, ...]
    of_joints: Array  # [J, parts] ones
    joints: list[int]  # the first of each
    above: list[int]  # the part that each hangs from
    feet: list[int]


def _humanoid() -> Parts:
    joints = [JOINT.get("neck" if name == "head" else name, 0) for name in PARTS]
    above = [int(TO_PARTS[max(PARENTS[joint], 0)].argmax()) for joint in joints]
    return Parts(tuple(PARTS), TO_PARTS, [JOINT.get(name, 0) for name in PARTS], above, list(both_parts("foot")))


HUMAN_PARTS = _humanoid()


def parts_of(character: Character) -> Parts:
    """A creature's feet are in the order of its legs."""
    if (plan := character.plan) is None:
        return HUMAN_PARTS
    members = {"torso": [0]}
    for chain in (*(each for each in plan.chains if each.role not in ("trunk", "leg")), *plan.legs):
        name = "head" if chain.role == "neck" else chain.name
        members[name] = chain.joints[: chain.ankle or None]
        members |= {name.replace("leg", "foot"): chain.joints[chain.ankle :]} if chain.role == "leg" else {}
    part = np.zeros(len(plan.parents), int)
    for number, joints in enumerate(members.values()):
        part[joints] = number
    firsts = [joints[0] for joints in members.values()]
    above = [int(part[max(plan.parents[joint], 0)]) for joint in firsts]
    return Parts(tuple(members), np.eye(len(members))[part], firsts, above, part[character.feet].tolist())
