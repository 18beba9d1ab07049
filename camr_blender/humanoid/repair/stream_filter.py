"""Steadies poses as they come, knowing none that are later.

Each joint is tracked with its speed, so steady motion is not late. The tracker follows closely where a joint strays
from its course by more than this stream's noise explains.
"""

import numpy as np

from ..rotations import from_rotation_vector, to_rotation_vector, transposed
from ..types import Array, Motion

CALMEST, QUICKEST = 0.22, 0.9  # the share of a surprise that is believed, at 30 frames a second
CENTIMETRES = 40.0  # of the root's shift, that count as a radian
NOISE_SECONDS, BIAS_SECONDS, COASTING_SECONDS = 2.0, 0.1, 0.2


class StreamFilter:
    def __init__(self, strength: float = 1.0) -> None:
        self._strength, self._steady = strength, Motion(np.zeros(0), np.zeros(0), 0.0)
        self._raw: list[Motion] = []
        self._pace, self._bias, self._noise = np.zeros(3), np.zeros(3), np.zeros(1)
        self._seen = 0

    def steadied(self, pose: Motion, *, afresh: bool = False) -> Motion:
        """`pose` has one frame, and its `fps` say how long ago the last one was."""
        if afresh or not self._raw:
            self._raw, self._steady, self._pace, self._bias = [pose], pose, np.zeros(3), np.zeros(3)
            return pose
        seconds, self._raw = 1 / pose.fps, [*self._raw[-3:], pose]
        self._learn_noise(seconds)
        self._pace = self._pace * np.exp(-seconds / COASTING_SECONDS)
        expected = _moved(self._steady, seconds * self._pace * np.ones((pose.rotations.shape[1] + 1, 1)))
        surprise = _change(expected, pose)
        self._bias = surprise + np.exp(-seconds / BIAS_SECONDS) * (self._bias - surprise)
        telling = (self._bias**2).sum(1, keepdims=True) / (2 * self._strength**2 * self._noise**2 + 1e-10)
        belief = 1 - (1 - np.minimum(CALMEST * (1 + telling), QUICKEST)) ** (30 * seconds)
        belief = np.maximum(belief, np.exp(-self._strength * self._noise / np.radians(0.1)))  # a clean stream passes
        self._pace = self._pace + belief**2 / (2 - belief) * surprise / seconds
        steady = _moved(expected, belief * surprise)
        self._steady = Motion(steady.rotations, steady.root, pose.fps)
        return self._steady

    def _learn_noise(self, seconds: float) -> None:
        """Motion has little third difference. White noise has √20 times its own size there."""
        if len(self._raw) == 4:
            steps = [_change(*pair) for pair in zip(self._raw, self._raw[1:], strict=False)]
            size, self._seen = np.linalg.norm(np.diff(steps, 2, axis=0)[0], axis=1, keepdims=True), self._seen + 1
            # One sharp move is no noise, so it can raise the estimate only a little.
            size = np.minimum(size / 20**0.5, 3 * self._noise + np.radians(0.3) if self._seen > 3 else np.inf)
            self._noise = self._noise + max(seconds / NOISE_SECONDS, 1 / self._seen) * (size - self._noise)


def _change(start: Motion, end: Motion) -> Array:
    """[joints + 1, 3] the turn of each joint, and then the root's shift."""
    turns = to_rotation_vector(end.rotations[0] @ transposed(start.rotations[0]))
    return np.vstack([turns, (end.root - start.root) / CENTIMETRES])


def _moved(pose: Motion, change: Array) -> Motion:
    return Motion(from_rotation_vector(change[:-1]) @ pose.rotations, pose.root + CENTIMETRES * change[-1], pose.fps)
