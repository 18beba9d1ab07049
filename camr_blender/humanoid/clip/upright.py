"""Which way is up in a clip. It is the world's Z, unless the clip clearly stands on a floor in another direction."""

import numpy as np

from ..rotations import unit
from ..skeleton import BODY_JOINTS, both, leg_length
from ..types import Array
from .sampled_poses import speeds

Z = np.array([0.0, 0.0, 1.0])
UPRIGHT = np.cos(np.radians(35))
NEAR_FLOOR = (-0.08, 0.2)  # leg lengths between a floor and the lowest joint of a body on it
PLANTED_SPEED = 0.3  # leg lengths a second


def find_up(heads: Array, seconds: Array, origins: Array, rest_up: Array | None) -> Array:
    """From the clip's [F, 52, 3] joint positions.

    A floor is expected through one of the [N, 3] `origins`. `rest_up` is where a trustworthy rest pose points.
    """
    leg = leg_length(heads[0])
    tall = unit(heads[:, both("upper_arm")].mean(1) - heads[:, both("foot")].mean(1))

    def on_floor(up: Array) -> bool:
        lowest = np.percentile((heads[:, :BODY_JOINTS] @ up).min(1), 20)
        return any(NEAR_FLOOR[0] < (lowest - origin @ up) / leg < NEAR_FLOOR[1] for origin in origins)

    def evidence(up: Array) -> tuple[bool, float]:
        return on_floor(up), round(float((tall @ up > UPRIGHT).mean()), 1)

    if rest_up is not None and rest_up @ Z < 0.9999 and evidence(rest_up) >= evidence(Z):
        return rest_up
    axis = np.abs(tall.mean(0)).argmax()
    usual = np.eye(3)[axis] * np.sign(tall.mean(0)[axis])
    if axis == 2 or (tall @ usual > UPRIGHT).mean() < 0.8:
        return Z
    # A body that lies, swims or flies is "upright" along some axis too, but it does not stand on anything there.
    feet = heads[:, both("foot")]
    planted = (speeds(feet, seconds).min(1) < PLANTED_SPEED * leg).mean() > 0.5
    walks_along_z = np.ptp(feet[..., 2].mean(1)) > leg and (feet @ usual).min(1).std() < 0.06 * leg
    return usual if planted and (walks_along_z or (on_floor(usual) and not on_floor(Z))) else Z
