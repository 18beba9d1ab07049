"""Brings a wrist or an ankle to a place, by its limb's two upper joints."""

import numpy as np

from ..rotations import between, from_rotation_vector, rotate, transposed, unit
from ..skeleton import JOINTS, PARENTS
from ..types import Array
from .network import FPS
from .quaternions import lengths
from .tracks import fitted

_HINGES = {"foot.l": (1, 0, 0), "foot.r": (1, 0, 0), "hand.l": (0, 0, -1), "hand.r": (0, 0, 1)}
# In square centimetres of missed reach for each square radian. An almost straight limb would snap otherwise.
STIFFNESS, STEADINESS = 1.5, 150.0


def reach(rotations: Array, turns: Array, places: Array, end: int, goal: Array, facing: Array, fps: float) -> None:
    """Changes the [F, J, 3, 3] local `rotations`, which `turns` and `places` are the pose of.

    The `end` joint goes to the [F, 3] `goal`, and gets the [F, 3, 3] rotation `facing` in standard space.
    """
    top, middle = end - 2, end - 1
    upper, lower = places[:, middle] - places[:, top], places[:, end] - places[:, middle]
    hinge, shown = turns[:, top] @ _HINGES[JOINTS[end]], np.cross(unit(upper), unit(lower))
    axis = unit(0.3 * hinge + shown * np.tanh(8 * (shown * hinge).sum(1, keepdims=True) + 1))
    # The limb's squared length is `fixed + swing * cos(bend)`.
    along = (upper * axis).sum(1) * (lower * axis).sum(1)
    cosine, sine = (upper * lower).sum(1) - along, (np.cross(upper, lower) * axis).sum(1)
    fixed, swing = lengths(upper) ** 2 + lengths(lower) ** 2 + 2 * along, 2 * np.hypot(cosine, sine) + 1e-9
    bend, wanted = np.arctan2(sine, cosine), lengths(goal - places[:, top])
    exact = np.arccos(((wanted**2 - fixed) / swing).clip(-0.95, 1))
    leverage = (swing * np.sin((exact + np.abs(bend)) / 2) / (2 * wanted + 1e-9)) ** 2
    change = np.where(bend < 0, np.maximum(exact + bend, 0), exact - bend)
    values = leverage + STIFFNESS, change * leverage / (leverage + STIFFNESS)
    change = fitted(values, (0, 0), (STEADINESS * (fps / FPS) ** 4, 0), shape=bend.shape)
    folding = from_rotation_vector(axis * change[:, None])
    aiming = between(upper + rotate(folding, lower), goal - places[:, top])
    chain = turns[:, PARENTS[top]], aiming @ turns[:, top], aiming @ folding @ turns[:, middle], facing
    for joint, above, own in zip((top, middle, end), chain, chain[1:], strict=False):
        rotations[:, joint] = transposed(above) @ own
