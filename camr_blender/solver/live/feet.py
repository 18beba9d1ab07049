"""`plan_feet` for a stream: a slow foot moves as the source's does, and its shift dies away in the next swing."""

import numpy as np

from ...humanoid.types import Array
from ...humanoid.vectors import length, smoothstep
from ..contacts.foot_contacts import STILL_SPEED
from ..terms.footholds import AIRBORNE, CREEP, GROUNDED, OFF_FLOOR, ROUGHNESS, SLIP, STAND_IN_SOLE_ERROR, STRAY

MOST_SHIFT = 15.0  # cm; a foot that has been left this far behind is dragged along
PLAY, YIELDING = 0.3, 0.5  # cm that a foot may be pushed from its place, and the share of more that its place follows


class FootLock:
    def __init__(self, stand_in: bool, stride: float) -> None:
        """`stride` is the target's leg length over the source's."""
        self._error, self._stride = STAND_IN_SOLE_ERROR * stand_in, min(stride, 1)
        self._last: tuple[Array, Array] | None = None
        self._shift, self._pace = np.zeros((2, 3)), np.zeros((2, 3))  # cm, and cm a frame at 30 frames a second
        self.ankles, self.hold = np.zeros((2, 3)), np.zeros(2)

    def plan(self, theirs: Array, ours: Array, their_soles: Array, our_soles: Array, fps: float) -> None:
        """From the source's and the copy's [4, 3] heels and toes, and their [2] soles' heights over the ground."""
        if self._error:
            their_soles = their_soles - self._error * smoothstep(their_soles, 3 * self._error, self._error)
        self.hold, rate = smoothstep(their_soles, AIRBORNE, GROUNDED), fps / 30
        wanted = np.zeros((2, 3))
        wanted[:, 2] = self.hold * np.maximum(their_soles, 0) + (1 - self.hold) * np.maximum(our_soles, 0) - our_soles
        if self._last is None:
            self._shift = wanted
        else:
            steps = theirs - self._last[0]
            speed = length(steps) * fps / STILL_SPEED
            firmness = SLIP * rate**2 * (1 / (CREEP + speed) ** 2 + 3) * smoothstep(speed, 4.0, 1.5)
            firmness = np.minimum(firmness.reshape(2, 2, 1), (np.inf, np.inf, 4))
            slips = (self._stride * steps - (ours - self._last[1])).reshape(2, 2, 3)
            # A spring draws each foot back to where it belongs, damped so that it does not swing.
            spring = np.full((2, 3), 3 * STRAY)
            spring[:, 2] = OFF_FLOOR * self.hold**2 + 10 * STRAY
            pull = (firmness * slips).sum(0) + ROUGHNESS * rate**3 * self._pace + spring * (wanted - self._shift)
            step = pull / (firmness.sum(0) + ROUGHNESS * rate**4 + 2 * rate**2 * np.sqrt(ROUGHNESS * spring) + spring)
            self._shift, self._pace = self._shift + step, step * rate
            self._shift[:, :2] /= np.maximum(length(self._shift[:, :2]) / MOST_SHIFT, 1)[:, None]
        self._last, self.ankles = (theirs, ours), ours[:2] + self._shift

    def give_way(self, ankles: Array, share: float = YIELDING) -> None:
        """A foot that the other leg has pushed aside to these [2, 3] places stands there from now on."""
        pushed = (ankles - self.ankles) * (1, 1, 0)
        pushed *= share * np.maximum(1 - PLAY / length(pushed), 0)[:, None]
        self._shift, self.ankles = self._shift + pushed, self.ankles + pushed
