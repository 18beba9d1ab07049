"""Which bones of a standing creature are its legs, its neck and head, its tail and its wings."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..errors import RetargetError
from ..humanoid.parts import CHAIN_ENDS
from ..humanoid.rig.names import words_of
from ..humanoid.rotations import unit
from .figure import Figure
from .standing import Standing, own_bones

# Shares of a leg's length. A foot lies flat, or else is low and short.
FLAT, FOOT_HEIGHT, FOOT_LENGTH, STUB, COLLAR = 0.08, 0.2, 0.28, 0.12, 0.3
CHEST = 0.12  # of the size; a bone that starts so far behind the shoulders is no part of the neck
SKULL = 0.2  # of the vertices from the neck on, that a head has at least
RUMP = 0.5  # of the trunk's width; a bone with wider skin is no tail unless it points backwards
SHORTEST_WING = 0.3  # of a leg
SAME_STEP = 0.005  # of their length, by which two pieces of one bone differ


@dataclass(frozen=True)
class Bones:
    """By the names of the chains. A leg's foot is a chain of its own here, and is empty if it has no bone."""

    chains: dict[str, list[int]]

    def names(self, bones: tuple[str, ...]) -> dict[str, str]:
        """As a bone map gives them: the first bone of each chain, and its last."""
        found: dict[str, str] = {}
        for name, own in self.chains.items():
            found |= {name: bones[own[0]], CHAIN_ENDS[name]: bones[own[-1]]} if own else {}
        return {name: found[name] for pair in CHAIN_ENDS.items() for name in pair if name in found}


def _is_collar(figure: Figure, bones: list[int], *, is_first: bool) -> bool:
    """Whether a leg's first bone is the trunk's: it is very short, or short and leads out from the spine."""
    (start, end), share = figure.heads[bones[:2]], 1 - figure.length(bones[1:]) / figure.length(bones)
    leads_out = abs(end[0]) > 1.25 * abs(start[0]) and unit(end - start)[2] < 0.3
    return bool(share < STUB or (is_first and share < COLLAR and leads_out))


def _without_segments(figure: Figure, bones: list[int]) -> list[int]:
    """A bent limb's bones may be cut into equal pieces, to share out their twist. Those cuts are no joints."""
    steps = np.diff(figure.heads[bones], axis=0)
    is_cut = np.linalg.norm(np.diff(steps, axis=0), axis=1) < SAME_STEP * np.linalg.norm(steps[1:], axis=1)
    return bones if is_cut.sum() < 2 or is_cut.all() else np.delete(bones, 1 + np.flatnonzero(is_cut)).tolist()


def _leg_and_foot(figure: Figure, bones: list[int]) -> tuple[list[int], list[int]]:
    own = bones = _without_segments(figure, bones)
    while len(own) > 3 and _is_collar(figure, own, is_first=own is bones):
        own = own[1:]
    path, whole, ankle = figure.path(own), figure.length(own), len(own)
    while ankle > min(2, len(own) - 1):
        height, length = path[ankle - 1, 2] / whole, figure.length(own[ankle - 1 :]) / whole
        if not (height < FLAT or (height < FOOT_HEIGHT and length < FOOT_LENGTH * (1 + (ankle == len(own))))):
            break
        ankle -= 1
    return own[:ankle], own[ankle:]


def _neck(figure: Figure, limbs: list[int], names: tuple[str, ...]) -> list[int]:
    """Towards the skin that is furthest ahead, as far as the bone that has the skull. `limbs` are tips of others."""
    free = ~figure.carries[limbs][:, figure.owners].any(0) & np.equal(figure.sides, "")[figure.owners]
    # A long neck may stand straight up over the chest.
    reach = np.where(free, -figure.points[:, 1] + 0.3 * figure.points[:, 2], -np.inf)
    line = own_bones(figure, int(figure.owners[reach.argmax()]), limbs)
    if not line:
        return []
    carried = figure.carries[line] @ figure.details
    named = [at for at, bone in enumerate(line) if "head" in words_of(names[bone])]
    skull = max((carried - np.append(carried[1:], 0)).argmax(), np.flatnonzero(carried >= SKULL * carried[0])[-1])
    return line[: 1 + (named[0] if named else int(skull))]


def _tail(figure: Figure, others: list[int], rump: float, width: float) -> list[int]:
    """The longest line in the middle that ends behind the hind legs' hips."""
    middle = figure.alive & np.equal(figure.sides, "")
    ends = np.flatnonzero(middle & (figure.carries[:, middle].sum(1) == 1)).tolist()  # it may end in a fan of feathers
    tips = (end for end in ends if not figure.carries[others, end].any())
    lines = [line for tip in tips if (line := own_bones(figure, tip, others)) and figure.path(line)[-1, 1] > rump]
    line = max(lines, key=lambda line: figure.length(line) - 5 * abs(figure.heads[line[0], 0]), default=[])
    ways = unit(np.diff(figure.path(line), axis=0)) if line else np.zeros((0, 3))
    for at, (bone, way) in enumerate(zip(line, ways, strict=True)):
        is_wide = np.abs(figure.points[figure.owners == bone, 0]).max(initial=0) > RUMP * width
        if figure.heads[bone, 1] > rump - 0.15 * figure.size and not (is_wide and way[1] < 0.5):
            return line[at:]
    return []


def _wings(figure: Figure, legs: list[list[int]]) -> dict[str, list[int]]:
    """The longest pair of limbs that it does not stand on. Wings are longer than legs, and only bipeds have arms."""
    middle = [bone for bone in np.flatnonzero(figure.alive).tolist() if not figure.sides[bone]]
    tips = [leaf for leaf in figure.leaves if not figure.carries[[leg[0] for leg in legs], leaf].any()]
    leg, found = np.mean([figure.length(each) for each in legs]), {}
    for side in "lr":
        own = (own_bones(figure, tip, [*middle, *(e[0] for e in legs)]) for tip in tips if figure.sides[tip] == side)
        line = max((line for line in own if len(line) > 1), key=lambda line: abs(figure.path(line)[-1, 0]), default=[])
        if line and figure.length(line) > (SHORTEST_WING if len(legs) == 2 else 1.2) * leg:
            found[f"{'wing' if figure.length(line) > 1.1 * leg else 'arm'}.{side}"] = line
    return found if len({name[:-2] for name in found}) == 1 and len(found) == 2 else {}


def find_bones(standing: Standing, names: tuple[str, ...]) -> Bones:
    figure, chains = standing.figure, {}
    for side in "lr":
        own = [leg for leg in standing.legs if figure.sides[leg[-1]] == side]
        for order, leg in enumerate(sorted(own, key=lambda leg: figure.path(leg)[:, 1].mean()), 1):
            chains[f"leg{order}.{side}"], chains[f"foot{order}.{side}"] = _leg_and_foot(figure, leg)
    wings, hips = _wings(figure, standing.legs), [leg[0] for leg in standing.legs]
    neck = _neck(figure, hips, names)
    wings = {name: own for name, own in wings.items() if not (neck and figure.carries[neck[-1], own[0]])}
    neck = [bone for bone in neck if not figure.carries[bone, [own[0] for own in wings.values()]].any()]
    roots = figure.heads[[own[0] for name, own in (chains | wings).items() if not name.startswith("foot")]]
    while neck[1:] and figure.heads[neck[0], 1] > roots[:, 1].min() + CHEST * figure.size:
        neck = neck[1:]
    neck = neck if neck and figure.skin_of(neck[-1])[:, 1].mean() < min(roots[:, 1].min(), 0) else []
    rump, width = roots[:, 1].max(), np.abs(roots[:, 0]).max()
    tail = _tail(figure, [*hips, *neck[:1], *(own[0] for own in wings.values())], rump, width)
    return Bones(chains | wings | {"neck": neck, "tail": tail})


def corrected(found: Bones, figure: Figure, given: Mapping[str, str], names: tuple[str, ...], rig: str) -> Bones:
    """`given` has first and last bones, by the names of `Bones.names`. An empty first one leaves a chain out."""
    for key, name in given.items():
        if key not in (*CHAIN_ENDS, *CHAIN_ENDS.values()):
            raise RetargetError(
                f"'{rig}' is a creature, which has no '{key}'. Use names such as leg1.l, neck and tail."
            )
        if name and name not in names:
            raise RetargetError(f"The bone map gives '{name}' as {key}, but '{rig}' has no such bone. Correct the map.")
    chains, ends = dict(found.chains), found.names(names) | dict(given)
    for chain, end in CHAIN_ENDS.items():
        if chain in given or end in given:
            first, last = ends.get(chain, ""), ends.get(end) or ends.get(chain, "")
            line = figure.line(names.index(last)) if first else []
            if first and names.index(first) not in line:
                raise RetargetError(
                    f"The {end} '{last}' of '{rig}' does not hang from its {chain} '{first}'. Correct the map."
                )
            chains[chain] = line[line.index(names.index(first)) :] if first else []
    for leg in (name for name in chains if name.startswith("leg")):
        whole = _without_segments(figure, chains[leg] + chains.get(leg.replace("leg", "foot"), []))
        chains[leg] = [bone for bone in chains[leg] if bone in whole]
    used = [bone for own in chains.values() for bone in own]
    if twice := [names[bone] for bone in used if used.count(bone) > 1]:
        raise RetargetError(f"The bone map has '{twice[0]}' of '{rig}' in two chains. Let one end before it.")
    return Bones(chains)
