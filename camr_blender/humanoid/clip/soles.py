"""A bare skeleton has no sole, and its rest pose may not show how its feet stand. Its motion does."""

import numpy as np

from ..pose import forward_kinematics
from ..rig.anatomy import Anatomy
from ..rig.binding import Binding
from ..rotations import about, from_rotation_vector, unit
from ..skeleton import both
from ..types import Motion
from .rest_pose import resting_in

LEAST_TILT = np.radians(10)  # less is within a capture's error
# Of the line from ankle to toe: steeper than the first is tiptoe if the toes lie flat, and than the second in any case.
TIPTOE, SURELY_TIPTOE = np.radians([45, 68])
BEARING = 6.0  # cm; an ankle this near to the lower one may bear weight


def with_flat_soles(binding: Binding, motion: Motion) -> Anatomy | None:
    """At rest with its feet as they stand in the clip; None if they do so already."""
    character, anatomy = binding.character, binding.anatomy
    turns, places = forward_kinematics(character.joints, motion)
    pose, lowest, tilts = anatomy.rig.rest[anatomy.bones].copy(), places[:, both("foot"), 2].min(1), {}
    upright = places[:, 0, 2] - lowest > 0.7 * character.leg_length
    for foot, toe in zip(both("foot"), both("toe"), strict=True):
        stands = upright & (places[:, foot, 2] < lowest + BEARING)
        stands &= unit(places[:, foot - 1] - places[:, foot])[:, 2] > 0.85
        if stands.mean() < 0.15:
            return None
        own, toes = np.arcsin(turns[stands][:, [foot, toe], 2, 1].clip(-1, 1)).T
        low, tilt, high = np.percentile(own, [15, 45, 85])
        pitch = tilt - np.arcsin(unit(character.joints[toe] - character.joints[foot])[2])
        on_toes = character.present[toe] and pitch > (TIPTOE if np.median(toes) < tilt / 2 else SURELY_TIPTOE)
        if on_toes or max(low, -high) < LEAST_TILT:
            return None
        tilts[foot] = tilt, np.median(toes)
    for foot, (tilt, toe_tilt) in tilts.items():
        across = unit(np.linalg.inv(character.bind[foot, :, :3] @ binding.to_standard[:3, :3])[:, 0])
        for joints, angle in (([foot, foot + 1], tilt), ([foot + 1], toe_tilt - tilt)):
            pivot = pose[joints[0], :3, 3]
            pose[joints] = about(from_rotation_vector(angle * across), pivot, pivot) @ pose[joints]
    return resting_in(anatomy, pose)
