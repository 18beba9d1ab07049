"""Garments through a whole clip, in fixed steps whatever its frame rate."""

from collections.abc import Iterator

import numpy as np

from ..pose import forward_kinematics, skinning_transforms, to_local
from ..rotations import from_rotation_vector, nearest_rotation, partway, transposed
from ..skeleton import BODY_JOINTS, both
from ..types import Array, Character, Motion
from ..vectors import length, smoothstep
from .obstacles import BareBody, Scenery, moments_of
from .stepping import State, Stepper

STEPS_A_SECOND, STEPS_AT_ONCE = 30, 12
STRIDE, MOST_PARTS = 9.0, 4  # a step is parted where a joint swings further in it than these cm
ARRIVING, RESTING, SLOW_STEP = 14, 8, 0.1  # steps into the first pose and in it, and the seconds of each
LEAD_IN, CLOSING = 1.0, 0.4  # seconds of a loop that are played before it, and over which its end joins its start
STANDING, LEAST_WIND = 4.0, 30.0  # cm above its lowest within which an ankle stands; and cm/s
CUT, SUDDEN = 25.0, 3.0  # cm by which a joint jumps in a cut, beyond so many times the steps round it
AFTER_EDIT, REJOINING = 0.22, 0.4  # seconds that cloth may differ after an edit, and over which it comes back


def _between(values: Array, at: Array) -> Array:
    """A smooth curve through the frames. Straight lines would jolt the cloth on each."""
    whole = at.astype(int).clip(0, max(len(values) - 2, 0))
    first, t = max(whole.min() - 1, 0), (at - whole).reshape(-1, *[1] * (values.ndim - 1))
    padded = np.pad(
        values[first : whole.max() + 3], [(1, 2)] + [(0, 0)] * (values.ndim - 1), "reflect", reflect_type="odd"
    )
    a, b, c, d = (padded[whole - first + each] for each in range(4))
    return b + t * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a))) / 2


def _wind(places: Array, fps: float) -> Array:
    """cm/s. Under a cycle in place the floor moves, and the air goes with it."""
    feet = places[:, both("foot")]
    lower, rows = feet[:-1, :, 2].argmin(1), np.arange(len(feet) - 1)
    heights, steps = feet[rows, lower, 2], np.diff(feet, axis=0)[rows, lower] * (fps, fps, 0)
    wind = np.median(steps[heights < heights.min() + STANDING], 0) if len(steps) else np.zeros(3)
    return wind * (length(wind) > LEAST_WIND)


def _cuts(places: Array, fps: float) -> Array:
    """The seconds in the middle of each jump from one frame to the next that no motion leads up to."""
    steps = np.pad(length(np.diff(places, axis=0)).max(1), 1)
    return (np.flatnonzero(steps[1:-1] > CUT + SUDDEN * np.maximum(steps[:-2], steps[2:])) + 0.5) / fps


def _bends(states: list[State]) -> Array:
    return np.concatenate([each.bends for each in states])


class Swinging:
    """Its outcomes are [steps, bones, 3] bends, of all the steppers' bones in a row."""

    def __init__(
        self,
        character: Character,
        body: BareBody,
        steppers: list[Stepper],
        scenery: Scenery | None,
        motion: Motion,
        *,
        loops: bool,
    ) -> None:
        """A motion that `loops` ends on its first pose."""
        self._character, self._body, self._steppers, self._scenery = character, body, steppers, scenery
        self._motion, self._steps = motion, round((len(motion) - 1) / motion.fps * STEPS_A_SECOND)
        self._seconds = (len(motion) - 1) / motion.fps / self._steps if self._steps else 1 / STEPS_A_SECOND
        self._loops = loops and self._steps > 2
        places = forward_kinematics(character.joints, motion)[1][:, :BODY_JOINTS]
        self._wind, self._cuts = _wind(places, motion.fps), _cuts(places, motion.fps)

    def whole(self) -> Iterator[Array]:
        """From the start on, a few steps at a time."""
        yield _bends(states := self._start())[None]
        for some in self._running(states, 0, self._steps):
            yield np.array([_bends(each) for each in some])

    def changed_runs(self, other: "Swinging") -> list[tuple[int, int]]:
        """The first and last step of each stretch that has to be run again, where the motion is not the `other`'s."""
        ours, theirs, rate = self._motion, other._motion, self._steps / max(len(self._motion) - 1, 1)
        change = np.maximum(
            np.abs(ours.rotations - theirs.rotations).max((1, 2, 3)), length(ours.root - theirs.root) / 100
        )
        steps, after = rate * np.flatnonzero(change > 1e-5), AFTER_EDIT * STEPS_A_SECOND
        runs = np.split(steps, np.flatnonzero(np.diff(steps) > after + 2) + 1) if len(steps) else []
        return [(max(int(run[0]) - 1, 0), min(int(run[-1] + after), self._steps)) for run in runs]

    def again(self, bends: Array, first: int, last: int) -> Array:
        """A stretch of another motion's `bends` for this one. It starts as they do, and comes back to them."""
        if first:
            now, before = skinning_transforms(self._character, self._at(np.array([first, first - 1])))
            own = np.split(
                bends[[first, first - 1]],
                np.cumsum([len(each.cloth.bones) for each in self._steppers[:-1]], dtype=int),
                1,
            )
            states = [
                s.moving((a, b), (now, before), -self._seconds) for s, (a, b) in zip(self._steppers, own, strict=True)
            ]
        else:
            states = self._start()
        new = np.array(
            [_bends(states), *(_bends(each) for some in self._running(states, first, last) for each in some)]
        )
        share = smoothstep(np.arange(first, last + 1.0), last, last - REJOINING * STEPS_A_SECOND)
        return new + (last < self._steps) * (1 - share[:, None, None]) * (bends[first : last + 1] - new)

    def on_frames(self, bends: Array) -> Array:
        """[F, bones, 3] from those of every step. A loop's end is led to its start."""
        if self._loops:
            share = smoothstep(
                np.arange(self._steps + 1.0), max(self._steps - CLOSING * STEPS_A_SECOND, 0), self._steps
            )
            bends = bends + share[:, None, None] * (bends[0] - bends[-1])
            # It also has to arrive at the speed that it starts with.
            kink = (4 * (bends[1] + bends[-2]) - bends[2] - bends[-3] - 6 * bends[0]) / 2
            bends = bends + (share * np.arange(-self._steps, 1))[:, None, None] * kink
        return _between(bends, np.linspace(0, self._steps, len(self._motion)))

    def _in_cycle(self, steps: Array) -> tuple[Array, Array]:
        """Steps before the start are those of a loop's earlier cycles. Also returns their seconds into the clip."""
        cycles = np.floor(steps.clip(max=0) / max(self._steps, 1))
        return cycles, (steps - cycles * self._steps) * self._seconds

    def _at(self, steps: Array) -> Motion:
        motion, (cycles, seconds) = self._motion, self._in_cycle(steps)
        rotations, root = (_between(each, seconds * motion.fps) for each in (motion.rotations, motion.root))
        return Motion(
            nearest_rotation(rotations), root + np.outer(cycles, motion.root[-1] - motion.root[0]), motion.fps
        )

    def _start(self) -> list[State]:
        first = -round(LEAD_IN * STEPS_A_SECOND) * self._loops
        states = self._arriving(first)
        for some in self._running(states, first, 0):
            states = some[-1]
        return states

    def _arriving(self, step: int) -> list[State]:
        """The body comes down slowly from the pose that it was dressed in, so that cloth starts on the right side."""
        character, first = self._character, self._at(np.array([step, step + min(self._steps, 1)]))
        dressed, left = to_local(transposed(character.bind[:, :, :3]), character.present), first.rotations[0, 0, :, 0]
        dressed[0] = from_rotation_vector(np.array([0, 0, np.arctan2(left[1], left[0])])) @ dressed[0]
        shares, sunk = (
            smoothstep(np.arange(ARRIVING + RESTING + 1.0), 0, ARRIVING),
            character.joints[0, 2] - first.root[0, 2],
        )
        rotations = np.array([partway(dressed, first.rotations[0], share) for share in shares])
        way = Motion(rotations, first.root[0] + np.outer(1 - shares, (0, 0, 1.5 * max(sunk, 0))), 1 / SLOW_STEP)
        moments = moments_of(character, self._body, way, self._in_cycle(np.full(len(shares), step))[1])
        states, going = [], skinning_transforms(character, first)
        for stepper in self._steppers:
            bends = np.zeros((len(stepper.cloth.bones), 3))
            for before, now in zip(moments, moments[1:], strict=False):  # carried along, it gathers no speed of its own
                carried = stepper.moving((bends, bends), (before.transforms, now.transforms), SLOW_STEP)
                bends = stepper.step(carried, before, now, SLOW_STEP, self._scenery).bends
            states.append(stepper.moving((bends, bends), (going[0], going[1]), self._seconds))
        return states

    def _running(self, states: list[State], first: int, last: int) -> Iterator[list[list[State]]]:
        """The states after each step, a few at a time."""
        for start in range(first, last, STEPS_AT_ONCE):
            steps, some = np.arange(start, min(start + STEPS_AT_ONCE, last) + 1), []
            places = forward_kinematics(self._character.joints, self._at(steps))[1][:, :BODY_JOINTS]
            parts = np.ceil(length(np.diff(places - places[:, :1], axis=0)).max(1) / STRIDE).clip(1, MOST_PARTS)
            times = np.concatenate(
                [steps[:1], *(at + np.arange(1, n + 1) / n for at, n in zip(steps, parts, strict=False))]
            )
            moments = moments_of(self._character, self._body, self._at(times), self._in_cycle(times)[1])
            for before, now, seconds, time in zip(
                moments, moments[1:], np.diff(times) * self._seconds, times[1:], strict=False
            ):
                pairs = zip(self._steppers, states, strict=True)
                if (np.abs(self._cuts - now.seconds) < 1.5 / self._motion.fps + 2 * self._seconds).any():
                    states = [stepper.carried(state, before, now, float(seconds)) for stepper, state in pairs]
                else:
                    air = self._scenery, self._wind
                    states = [stepper.step(state, before, now, float(seconds), *air) for stepper, state in pairs]
                some += [states] * int(time % 1 == 0)
            yield some
