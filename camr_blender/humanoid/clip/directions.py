"""Compares the directions of a result's trunk and limbs with those of the source's own bones."""

import numpy as np

from ...errors import RetargetError
from ..pose import forward_kinematics
from ..rotations import unit
from ..skeleton import JOINTS, both
from ..types import Array, Character, Motion

_LIMBS = np.array(both("upper_arm") + both("forearm") + both("thigh") + both("shin"))
_NAMES = ("trunk", *(JOINTS[joint] for joint in _LIMBS))
# Degrees, for the trunk and then each limb. A copy points as the source does; the solver may bend arms round a belly.
MISREAD = np.array([45] + [20] * len(_LIMBS))
REMARKABLE = np.array([30] + [75] * len(_LIMBS))


def body_directions(heads: Array) -> Array:
    """[F, 9, 3] from [F, 52, 3] joint positions. A limb without an end has none."""
    trunk = heads[:, both("upper_arm")].mean(1) - heads[:, both("thigh")].mean(1)
    return unit(np.concatenate([trunk[:, None], heads[:, _LIMBS + 1] - heads[:, _LIMBS]], 1))


def _worst(source: Array, character: Character, motion: Motion, limits: Array, first_frame: int) -> str:
    ours = body_directions(forward_kinematics(character.joints, motion)[1])
    degrees = np.degrees(np.arctan2(np.linalg.norm(np.cross(source, ours), axis=-1), (source * ours).sum(-1)))
    frame, part = np.unravel_index((degrees / limits).argmax(), degrees.shape)
    if degrees[frame, part] <= limits[part]:
        return ""
    return f"{_NAMES[part]} is {degrees[frame, part]:.0f} degrees from the source's at frame {first_frame + frame}"


def check_directions(source: Array, target: Character, copy: Motion, result: Motion, first_frame: int) -> list[str]:
    """Notes for the report. Raises where even copied rotations do not show what the source does."""
    if problem := _worst(source, target, copy, MISREAD, first_frame):
        raise RetargetError(
            f"The motion was not understood: the target's {problem}. Check both rigs in the bone map, and that "
            "the source's bones turn and do not only slide."
        )
    problem = _worst(source, target, result, REMARKABLE, first_frame)
    return [f"Check the pose: the target's {problem}."] if problem else []
