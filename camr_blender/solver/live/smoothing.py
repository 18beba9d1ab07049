"""Takes the search's noise and its sudden turns out of a stream of corrections.

Each limb's correction passes a third-order filter, which is the quicker the more that limb jerks in the copy. So a
still arm stays still, and a clap is not late.
"""

import numpy as np

from ...humanoid.skeleton import ARM, JOINT, SPINE, both
from ...humanoid.types import Array
from ...humanoid.vectors import length
from ..geometry.jerk import LIMB_JOINTS
from ..geometry.kinematics import FINGER_ROWS

SLOWEST, QUICKEST, GAIN = 0.15, 3.0, 2.0  # radians a frame at 30 fps; and those for the root of a cm of jerk
LEGS_QUICKER, CALMING_SECONDS = 2.0, 0.2
BRAKING = 2.5  # at 2 the filter would overshoot, and at 3 it would lag for nothing
ROWS = FINGER_ROWS[-1] + 1
ARM_ROWS = [[both(name)[side] for name in ARM] + FINGER_ROWS[2 * side : 2 * side + 2] for side in range(2)]
TRUNK_ROWS = [JOINT[name] for name in (*SPINE, "neck", "head")]
_WATCHED = [JOINT[name] for name in LIMB_JOINTS]


class Smoothing:
    def __init__(self, correction: Array, copied: Array) -> None:
        """It starts at rest. `copied` are the copy's joint positions."""
        self.correction, self._pace, self._acceleration = correction, 0 * correction, 0 * correction
        self._copied, self._agitation = [copied[_WATCHED]], np.zeros(3)  # of the left arm, the right, and the legs

    def follow(self, wanted: Array, copied: Array, fps: float) -> None:
        self._copied, step = [*self._copied[-3:], copied[_WATCHED]], 30 / fps
        if len(self._copied) > 3:
            jerk = length(np.diff(self._copied, 3, axis=0)[0]) / step**3
            now = np.array([jerk[:4:2].max(), jerk[1:4:2].max(), jerk[4:].max()])
            self._agitation = now + np.exp(-1 / (CALMING_SECONDS * fps)) * np.maximum(self._agitation - now, 0)
        left, right, legs = (GAIN * np.sqrt(self._agitation)).clip(SLOWEST, QUICKEST)
        rate = np.full((ROWS, 1), LEGS_QUICKER * legs)
        rate[ARM_ROWS[0]], rate[ARM_ROWS[1]], rate[TRUNK_ROWS] = left, right, (left + right) / 2
        # An implicit step, which is stable at any frame rate.
        pace = self._pace + step * self._acceleration
        jerk = rate**3 * (wanted - self.correction - step * pace) - BRAKING * rate * (rate * pace + self._acceleration)
        turn = step * rate
        self._acceleration = self._acceleration + step * jerk / (1 + BRAKING * (turn + turn**2) + turn**3)
        self._pace = self._pace + step * self._acceleration
        self.correction = self.correction + step * self._pace
