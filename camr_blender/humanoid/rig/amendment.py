"""The difference between a motion and its cleaned version, as moves of the rig's own bones."""

import numpy as np

from ..pose import forward_kinematics
from ..rotations import about, from_rotation_vector, to_rotation_vector, transposed
from ..types import Array, Motion
from .anatomy import joint_heads
from .binding import Binding, standard_motion

FADE_SECONDS = 0.25  # beyond a frame range, over which its correction dies away


def amending_moves(binding: Binding, poses: Array, before: Motion, after: Motion, start: int) -> Array:
    """[F, 52, 4, 4] the move in the world of whatever rides on each joint, from where `poses` have it.

    `poses` are the joints' bones through the whole clip, in which `before` and `after` begin at row `start`.
    """
    whole, count = standard_motion(binding, poses, before.fps), len(before)
    beyond = np.arange(len(whole)) - start
    nearest = beyond.clip(0, count - 1)
    share = (1 - np.abs(beyond - nearest) / (1 + FADE_SECONDS * before.fps)).clip(min=0)
    # A calibration pose was not solved.
    share *= (beyond != nearest) | (np.abs(whole.rotations - before.rotations[nearest]).max((1, 2, 3)) < 1e-3)
    share = share * share * (3 - 2 * share)
    changes = to_rotation_vector((after.rotations @ transposed(before.rotations)).reshape(-1, 3, 3)).reshape(
        count, -1, 3
    )
    rotations = from_rotation_vector(share[:, None, None] * changes[nearest]) @ whole.rotations
    amended = Motion(rotations, whole.root + share[:, None] * (after.root - before.root)[nearest], whole.fps)

    (old_turns, old_places), (turns, places) = (
        forward_kinematics(binding.character.joints, m) for m in (whole, amended)
    )
    axes, heads = binding.to_standard[:3, :3], joint_heads(binding.anatomy, poses)
    back = np.linalg.inv(axes)
    return about(back @ turns @ transposed(old_turns) @ axes, heads, heads + (places - old_places) @ back.T)
