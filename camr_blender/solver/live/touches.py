"""What the source's hands touch on this frame. A touch begins at once and ends a little late, and its place glides."""

from dataclasses import dataclass, replace

import numpy as np

from ...humanoid.skeleton import PARTS
from ...humanoid.types import Array
from ...humanoid.vectors import dot, length, smoothstep, softmin
from ..contacts.hands.gestures import DEEP_DISCOUNT, LYING, PALM_PREFERENCE, SUNK
from ..contacts.searches import ENTRY, PART_PAIRS, SUNKEN
from ..contacts.touches import HANDS, NEARBY, RELEASED, STAND_IN_ERROR, STEADY_SECONDS, TOUCHING
from ..geometry.hands import HAND_SLICES, matching_samples
from ..geometry.kinematics import PAIR
from ..geometry.proximity import FAR, PATCH_DEPTH
from ..terms.penetration import HAND_PROBES
from .body import LiveBody, Posed
from .hand_pose import HandFit, HandPose

_SAMPLES = np.array([np.arange(hand.start, hand.stop) for hand in HAND_SLICES])
_MAY_TOUCH = np.array([[(hand, part) in PART_PAIRS for hand in HANDS] for part in range(len(PARTS))])


@dataclass(frozen=True)
class Touch:
    """Of a hand on a part of its own body, with the fields of `contacts.touches.Touches`."""

    side: int
    part: int
    strength: float
    nearness: float
    gap: float
    lift: float
    place: Array
    effector_point: Array

    @property
    def say(self) -> float:
        return self.strength + 0.05 * self.nearness


@dataclass(frozen=True)
class HandWishes:
    touches: list[Touch]
    distance: Array  # [2, probes] as in `Gestures`, on the target's hands
    contact_map: Array
    hand_pose: HandPose | None  # while the hands belong together

    @property
    def hold(self) -> float:
        return self.hand_pose.hold if self.hand_pose else 0.0


class HandDetector:
    """By the rules of `contacts.detection` and `contacts.hands.gestures`."""

    def __init__(self, source: LiveBody, target: LiveBody, stand_in: bool) -> None:
        self._error, self._fit = STAND_IN_ERROR * stand_in, HandFit(source, target)
        self._twins = matching_samples(source.surface, target.surface).numpy()[:, :HAND_PROBES]
        self._palms = -target.normals[_SAMPLES[:, :HAND_PROBES], 2]
        self._from_wrist = length(source.points[_SAMPLES] - source.joints[PAIR["hand"], None])

    def wishes(self, source: Posed, copied: Posed, fps: float, last: HandWishes | None) -> HandWishes:
        points = source.points[_SAMPLES.ravel()]
        beyond = source.discs.beyond_boxes(points)
        near = (beyond.reshape(len(PARTS), 2, -1).min(2) < NEARBY) & _MAY_TOUCH
        found, (parts, sides) = (
            source.discs.distances(points, near.repeat(_SAMPLES.shape[1], 1), beyond),
            near.nonzero(),
        )
        signed, nearest = (each.reshape(len(parts), _SAMPLES.shape[1]) for each in (found.distance, found.nearest))
        kept, known = np.exp(-1 / (STEADY_SECONDS * fps)), {(t.side, t.part): t for t in last.touches} if last else {}
        touches = self._touches(source, parts, sides, signed, nearest)
        touches = [_steadied(each, known.get((each.side, each.part)), kept) for each in touches]
        hand_pose = None
        if between := [each for each in touches if each.part in HANDS]:
            gap, nearness = min(each.gap for each in between), max(each.nearness for each in between)
            hand_pose = self._fit.pose(source, copied, gap, nearness, fps, last.hand_pose if last else None)
        distance, lying = np.full((2, HAND_PROBES), FAR), np.zeros((2, HAND_PROBES))
        for side in range(2):
            strength = max((each.strength for each in touches if each.side == side), default=0)
            if (strength := strength * (1 - (hand_pose.hold if hand_pose else 0))) > 0:
                distance[side], share = self._lying(source, side, signed[sides == side], nearest[sides == side])
                lying[side] = strength * share
        return HandWishes(touches, distance, lying + kept * (last.contact_map - lying) if last else lying, hand_pose)

    def _touches(self, source: Posed, parts: Array, sides: Array, signed: Array, nearest: Array) -> list[Touch]:
        """From the [K, samples] distances of K hands from parts."""
        places, own, distance = source.body.places, _SAMPLES[sides], np.maximum(signed - self._error, 0)
        gap, area = distance.min(1), np.exp(-np.minimum(distance / PATCH_DEPTH, 30)).sum(1)
        sunk = smoothstep(signed.min(1, keepdims=True), *SUNKEN) * self._from_wrist[sides]
        share = softmin(np.maximum(signed, -1) / PATCH_DEPTH + sunk / ENTRY, 1.0)[:, None]
        heights = dot(source.points.take(own, 0) - source.points.take(nearest, 0), source.normals.take(nearest, 0))
        lift = np.maximum((share @ heights[..., None])[:, 0, 0] - self._error, 0)
        most = np.array([area[sides == side].max(initial=1e-30) for side in range(2)])[sides]
        strength = smoothstep(gap, RELEASED, TOUCHING) * smoothstep(area / most, 0.2, 1.0)
        figures = (
            each.tolist()
            for each in (sides, parts, strength, smoothstep(gap + self._error, NEARBY, RELEASED), gap, lift)
        )
        spots = ((share @ places.take(samples, 0))[:, 0] for samples in (nearest, own))
        return [touch for touch in map(Touch, *figures, *spots) if touch.nearness > 0.01]

    def _lying(self, source: Posed, side: int, signed: Array, nearest: Array) -> tuple[Array, Array]:
        """How far each of our hand's probes was from the body, and how much it lay on it."""
        twins = self._twins[side]
        at = signed.argmin(0)[twins], twins
        distance = signed[at] - self._error / 2
        facing = -dot(source.normals[nearest[at]], source.normals[_SAMPLES[side, twins]])
        facing += PALM_PREFERENCE * smoothstep(distance.min(), *SUNK) * self._palms[side]
        lying = smoothstep(distance, *LYING) * smoothstep(facing, -0.2, 0.3)
        return distance, lying * (1 - DEEP_DISCOUNT * smoothstep(distance, *SUNK))


def _steadied(now: Touch, last: Touch | None, kept: float) -> Touch:
    if last is None:
        return now
    share = float(kept * last.say / (kept * last.say + (1 - kept) * now.say))
    return replace(
        now,
        strength=now.strength + kept * max(min(last.strength, now.nearness) - now.strength, 0),
        place=now.place + share * (last.place - now.place),
        effector_point=now.effector_point + share * (last.effector_point - now.effector_point),
    )
