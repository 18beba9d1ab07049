"""Whether a rig is a humanoid or a creature, and which bodies can be paired."""

from collections.abc import Mapping

import numpy as np

from ..errors import RetargetError
from ..humanoid.parts import CHAIN_ENDS
from ..humanoid.rig.anatomy import Anatomy, anatomy_of, rest_heads
from ..humanoid.rig.binding import Binding
from ..humanoid.rotations import unit
from ..humanoid.skeleton import JOINT, both
from ..humanoid.types import Character, Rig, Skin
from .anatomy import Survey, creature_anatomy

IN_LINE = 0.93  # cosine between a person's trunk and legs
PRONE = 0.55  # sine of the rise from the hips to the neck
_ONLY_CREATURES = {*CHAIN_ENDS, *CHAIN_ENDS.values()} - set(JOINT)
_NUMBERS = {2: "two", 4: "four", 6: "six", 8: "eight"}


def _stands_as_a_person(anatomy: Anatomy) -> bool:
    heads = rest_heads(anatomy)
    chest, head = unit(np.array([heads[both("upper_arm")].mean(0), heads[JOINT["head"]]]) - heads[0])
    legs = unit(heads[0] - heads[both("foot")].mean(0))
    # A capture of an animal may rest with every limb along the spine, but it has a tail.
    hips, rig = int(anatomy.bones[0]), anatomy.rig
    tails = (bone for bone in rig.children(hips) if not {bone, *rig.below(bone)} & {*anatomy.bones.tolist()})
    may_have_tail = anatomy.flesh is None and any(len(rig.below(bone)) for bone in tails)
    return bool(min(chest @ legs, head @ legs) > IN_LINE and not may_have_tail)


def _is_a_beast(body: Character, person: Anatomy | None) -> bool:
    """A person may sit, stoop or crawl, and a rig that lacks its arms is still none."""
    assert body.plan
    neck, has_tail = body.plan.chain("neck"), bool(body.plan.chain("tail"))
    if len(body.plan.legs) > 2:
        return person is None or has_tail or not body.stand_in
    rise = unit(body.joints[neck.joints[0]] - body.joints[0])[2] if neck else 1.0
    return bool(has_tail and rise < PRONE if person else has_tail or rise < PRONE)


def _misreads(beast: Anatomy, person: Anatomy) -> bool:
    """Whether it takes a person's fingers for legs, or a limb for a tail, as a rest pose that is no stance may."""
    assert beast.creature and (plan := beast.creature[1].plan)
    legs = {bone for leg in plan.legs for bone in beast.bones[leg.joints].tolist()}
    tail = beast.bones[chain.joints].tolist() if (chain := plan.chain("tail")) else []
    limbs = {*person.bones[JOINT["shoulder.l"] :].tolist()}
    return legs.isdisjoint(person.bones[both("shin")].tolist()) or not limbs.isdisjoint(tail)


def any_anatomy(rig: Rig, skins: list[Skin], given: Mapping[str, str], survey: Survey, *, chosen: bool) -> Anatomy:
    """A bone map that names joints of only one kind settles it."""
    is_said = bool(_ONLY_CREATURES & set(given))
    if not is_said and set(given) - {*CHAIN_ENDS, *CHAIN_ENDS.values()}:
        return anatomy_of(rig, skins, given, chosen=chosen)
    person, refusal = None, RetargetError(f"'{rig.name}' has no legs that it stands on. Give it a standing rest pose.")
    try:
        person = None if is_said else anatomy_of(rig, skins, given, chosen=chosen)
    except RetargetError as error:
        refusal = error
    if person and _stands_as_a_person(person):
        return person
    beast = creature_anatomy(rig, skins, {}, survey)
    if person and beast and _misreads(beast, person):
        return person
    if beast and beast.creature and (is_said or _is_a_beast(beast.creature[1], person)):
        return (creature_anatomy(rig, skins, given, survey) if given else None) or beast
    if person:
        return person
    raise refusal


def kind_of(character: Character) -> str:
    if character.plan is None:
        return "a humanoid"
    count = len(character.plan.legs)
    return f"a creature with {_NUMBERS.get(count, count)} legs"


def check_pairing(source: Binding, target: Binding) -> None:
    theirs, ours = (
        [leg.name for leg in plan.legs] if (plan := each.character.plan) else [] for each in (source, target)
    )
    if theirs != ours:
        raise RetargetError(
            f"'{source.anatomy.rig.name}' was taken for {kind_of(source.character)}, and "
            f"'{target.anatomy.rig.name}' for {kind_of(target.character)}, so one cannot move as the other. "
            "Pick bodies of one kind, or correct the bone map."
        )
