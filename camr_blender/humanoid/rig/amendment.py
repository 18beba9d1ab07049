"""The difference between a motion and its cleaned version, as moves of the rig's own bones."""

from dataclasses import replace

import numpy as np

from ..pose import posed
from ..rotations import about, from_rotation_vector, to_rotation_vector, transposed
from ..types import Array, Motion
from .anatomy import joint_heads
from .binding import Binding, moved

FADE_SECONDS = 0.25  # beyond a frame range, over which its correction dies away


def amending_moves(binding: Binding, poses: Array, whole: Motion, before: Motion, after: Motion, start: int) -> Array:
    """[F, 52, 4, 4] the move in the world of whatever rides on each joint, from where `poses` have it.

    `poses` are the joints' bones through the `whole` clip, in which `before` and `after` begin at row `start`.
    """
    count = len(before)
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
    amended = replace(
        whole, rotations=rotations, root=whole.root + share[:, None] * (after.root - before.root)[nearest]
    )

    (old_turns, old_places), (turns, places) = (posed(binding.character, m) for m in (whole, amended))
    axes, to_world = binding.to_standard[:3, :3], np.linalg.inv(binding.to_standard)
    heads = moved(to_world, old_places) if binding.character.plan else joint_heads(binding.anatomy, poses)
    back = np.linalg.inv(axes)
    return about(back @ turns @ transposed(old_turns) @ axes, heads, heads + (places - old_places) @ back.T)
