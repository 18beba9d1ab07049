"""Puts a creature's feet in their places. A leg folds as it is bent at rest, and swings as a whole."""

import numpy as np

from ..humanoid.pose import posed, to_local
from ..humanoid.rotations import between, from_rotation_vector, rotate, unit
from ..humanoid.types import Array, BodyPlan, Chain, Character, Motion
from ..humanoid.vectors import length

SPRAWLING = 0.7  # a leg that reaches this far sideways for its drop bends in an upright plane
STRAIGHT, TIGHTEST = np.radians(5), np.radians(155)
STRAIGHTENING = 0.9  # the share of its bend that a leg may give up
SOFT = 0.04  # of its length, over which a leg eases into its full stretch
_FOLDS = np.concatenate([np.linspace(-1, 0, 12, endpoint=False), np.linspace(0, 1, 40)])


def plan_of(character: Character) -> BodyPlan:
    assert character.plan
    return character.plan


def segments_of(character: Character, joints: list[int]) -> Array:
    """[joints, 3] the bones at rest of a chain's last joints."""
    return np.diff(np.vstack([character.joints[joints], plan_of(character).tips[joints[-1]]]), axis=0)


def toes_of(character: Character, motion: Motion) -> tuple[Array, Array, Array]:
    """The [F, J, 3, 3] turns and [F, J, 3] places of its joints, and its [F, legs, 3] toes."""
    assert character.plan
    (turns, places), feet = posed(character, motion), character.feet
    return turns, places, places[:, feet] + rotate(turns[:, feet], (character.plan.tips - character.joints)[feet])


def _hinge(segments: Array) -> tuple[Array, Array]:
    """The axis that the leg bends about, and the way that a knee points if the rest pose does not show it."""
    span = segments.sum(0)
    if abs(span[0]) > SPRAWLING * abs(span[2]) or np.hypot(*span[:2]) > 2 * SPRAWLING * abs(span[2]):
        return unit(np.cross(span, (0, 0, 1))), np.array([0.0, 0, 1])
    return unit(np.cross(span, (0, 1, 0))), np.array([0.0, -1, 0])


def fold_angles(segments: Array) -> tuple[Array, Array]:
    """The hinge, and [folds, segments] each one's turn about it, from the straightest leg to the tightest."""
    (hinge, knee), along = _hinge(segments), unit(segments.sum(0))
    across = np.cross(hinge, along)
    bends = np.diff(np.arctan2(segments @ across, segments @ along))
    ways, is_bent = np.sign(bends), np.abs(bends) > STRAIGHT
    # A straight joint bends against its neighbour, so that the leg folds in a zigzag.
    known = int(is_bent.argmax()) if is_bent.any() else 0
    if len(ways) and not is_bent.any():
        ways[0] = ways[0] if abs(bends[0]) > STRAIGHT / 3 else -np.sign(across @ knee)
    for at in (*range(known + 1, len(ways)), *range(known - 1, -1, -1)):
        ways[at] = ways[at] if is_bent[at] else -ways[at - 1 if at > known else at + 1]
    fold = _FOLDS.clip(min=0)[:, None] ** np.where(is_bent | ~is_bent.any(), 1, 1.3)
    more = fold * (ways * TIGHTEST - bends) + _FOLDS.clip(max=0)[:, None] * STRAIGHTENING * bends
    return hinge, np.pad(more.cumsum(1), ((0, 0), (1, 0)))


def _bent(character: Character, leg: Chain, carrier: Array, reach: Array) -> Array:
    """[F, segments, 3, 3] the turns with which a leg spans the [F, 3] `reach`, under its `carrier`'s turns."""
    segments = np.diff(character.joints[leg.joints[: leg.ankle + 1]], axis=0)
    hinge, angles = fold_angles(segments)
    spans = np.minimum.accumulate(length(rotate(from_rotation_vector(angles[..., None] * hinge), segments).sum(1)))
    wanted, at_rest = length(reach), length(segments.sum(0))
    # Without this, a knee would snap as the leg straightens.
    knee = max(spans[0] * (1 - SOFT), at_rest)
    wanted = np.where(
        wanted > knee, knee + (spans[0] - knee) * np.tanh((wanted - knee) / (spans[0] - knee + 1e-6)), wanted
    )
    own = np.column_stack([np.interp(-wanted, -spans, column) for column in angles.T])
    folded = carrier[:, None] @ from_rotation_vector(own[..., None] * hinge)
    return between(rotate(folded, segments).sum(1), reach)[:, None] @ folded


def with_toes_at(character: Character, motion: Motion, goals: Array) -> Motion:
    """As near to the [F, legs, 3] goals as the legs reach. The feet keep their turns."""
    assert character.plan
    turns, places, toes = toes_of(character, motion)
    for at, leg in enumerate(character.plan.legs):
        hip, ankle = leg.joints[0], leg.joints[leg.ankle]
        reach = goals[:, at] - toes[:, at] + places[:, ankle] - places[:, hip]
        turns[:, leg.joints[: leg.ankle]] = _bent(character, leg, turns[:, character.parents[hip]], reach)
    return Motion(local_turns(character, turns), motion.root, motion.fps)


def local_turns(character: Character, turns: Array) -> Array:
    """Its first joint turns even if it has no bone."""
    return to_local(turns, np.append(True, character.present[1:]), character.parents)
