"""Which bones below a hand are the joints of its fingers. Names say which finger; place and skin say which joint."""

import numpy as np

from ..rotations import unit
from ..skeleton import FINGERS
from ..types import Array
from .branches import Branches
from .names import Meaning

# A knuckle is about two thirds as far from the wrist as the next joint. A bone in the palm starts much nearer.
IN_PALM, SURELY_IN_PALM = 0.52, 0.36
JOINTS = 3


def finger_chains(branches: Branches, bone: int) -> list[list[int]]:
    """The chains of two or more bones that fan out from this one."""
    chains = []
    for child in branches.children(bone):
        path = branches.main_path(child)
        long = [each for each in branches.children(child) if branches.children(each)]
        chains += [branches.main_path(each) for each in long] if len(long) > 1 else [path] * (len(path) > 1)
    return chains


def find_fingers(branches: Branches, meanings: list[Meaning], hand: int, *, is_forearm: bool) -> dict[str, list[int]]:
    """`hand` is the bone that they hang from."""
    rig = branches.rig
    chains = _named_chains(branches, meanings, hand)
    found = list(chains.values()) or _unnamed_chains(branches, hand)
    if not chains and len(found) < 2:
        return {}
    roots = [line[line.index(hand) - 1] for line in (rig.lineage(chain[0]) for chain in found)]
    wrist = rig.heads[hand]
    if is_forearm:  # a little before the fingers' roots
        wrist = wrist + 0.8 * (rig.heads[roots].mean(0) - wrist)
    chains = chains or _by_place(branches, found, wrist)
    joints = {finger: _joints_of(branches, chain, wrist, finger == "thumb") for finger, chain in chains.items()}
    thumb, others = joints.get("thumb", []), [each for finger, each in joints.items() if finger != "thumb"]
    # Only the other fingers can show whether a thumb's spare bone is its first or marks its tip.
    tipped = all(rig.children(each[:JOINTS][-1]) for each in others)
    del thumb[: max(len(thumb) - JOINTS - bool(thumb and tipped and not rig.children(thumb[-1])), 0)]
    return {finger: chain[:JOINTS] for finger, chain in joints.items()}


def _named_chains(branches: Branches, meanings: list[Meaning], hand: int) -> dict[str, list[int]]:
    rig, chains = branches.rig, {}
    usable = [b for b in rig.below(hand) if not (meanings[b].helper or meanings[b].dangling or meanings[b].accessory)]
    for finger in FINGERS:
        named = [b for b in usable if meanings[b].finger == finger and (finger == "thumb" or not meanings[b].palm)]
        lines = [[bone for bone in reversed(rig.lineage(last)) if bone in named] for last in named]
        if lines:
            chains[finger] = max(lines, key=lambda line: (sum(map(branches.moves_skin, line)), len(line)))
    return chains


def _unnamed_chains(branches: Branches, hand: int) -> list[list[int]]:
    """A mesh may have fewer fingers than its skeleton."""
    bare = [branches.bare_path(child) for child in branches.rig.children(hand) if not branches.is_solid(child)]
    chains = sorted(finger_chains(branches, hand), key=lambda each: -len(each))
    return (chains + [each for each in bare if len(each) >= JOINTS])[: len(FINGERS)]


def _by_place(branches: Branches, chains: list[list[int]], wrist: Array) -> dict[str, list[int]]:
    """The thumb stands apart and ends nearest to the wrist. The rest follow it in order."""
    ends = np.array([branches.rig.heads[chain[-2:]].mean(0) for chain in chains]) - wrist
    reach = np.linalg.norm(ends, axis=1)
    apart = np.arccos((unit(ends) * unit(ends.sum(0) - ends)).sum(1).clip(-1, 1))
    thumb = int((apart - 2 * reach / reach.max()).argmax())
    others = [at for at in range(len(chains)) if at != thumb]
    knuckles = np.array([branches.rig.heads[_joints_of(branches, chains[at], wrist, False)[0]] for at in others])
    order = np.argsort(np.linalg.norm(knuckles - branches.rig.heads[chains[thumb][-2]], axis=1))
    return dict(zip(FINGERS, [chains[thumb], *(chains[others[at]] for at in order)], strict=False))


def _joints_of(branches: Branches, chain: list[int], wrist: Array, is_thumb: bool) -> list[int]:
    rig, skinned = branches.rig, [bone for bone in chain if branches.share[bone]]
    if len(skinned) >= JOINTS:
        chain = skinned
    far = np.linalg.norm(rig.heads[chain] - wrist, axis=1)
    distinct = [0, *(at for at in range(1, len(chain)) if rig.distance(chain[at - 1], chain[at]) > 0.02 * far.max())]
    chain, far = [chain[at] for at in distinct], far[distinct]
    while not is_thumb and len(chain) > 2 and far[0] < (IN_PALM if len(chain) > JOINTS else SURELY_IN_PALM) * far[1]:
        chain, far = chain[1:], far[1:]
    if len(skinned) >= JOINTS and not is_thumb and len(chain) > JOINTS and far[0] < 0.62 * far[1]:
        return chain[1:]  # all four move skin, and a finger has three
    return chain
