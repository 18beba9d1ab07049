"""The stance detector's task. Its labels are measured on the clean motion, of which it sees a spoilt version."""

import numpy as np
import torch
from torch import Tensor

from camr_blender.humanoid.repair import stances
from camr_blender.humanoid.repair.network import FPS
from camr_blender.humanoid.repair.quaternions import lengths, matrices_of
from camr_blender.humanoid.repair.supports import BALLS, HEELS, lowest_height, posed_points, sole_heights
from camr_blender.humanoid.repair.tracks import neighbours, smoothed, smoothstep, velocities
from camr_blender.humanoid.types import Array

from .corruption import as_denoised, drifting
from .library import Clip, draw_windows
from .network import LimbNetwork

FRAMES, WINDOWS, FASTEST = 64, 24, 1.35
# Each label is a ramp from no to yes.
PLANTED = (32.0, 12.0)  # cm/s
STEP_HEIGHT, ON_FLOOR, IN_AIR = (30.0, 18.0), (5.0, 2.0), (7.0, 3.0)  # cm
RESTING = 40.0  # cm/s of the lowest part, where it shows the floor's height


def make_network() -> LimbNetwork:
    return LimbNetwork(2, stances.FEATURES, stances.OUTPUTS, 64)


def labels_of(points: Array) -> Array:
    """[F, B, 2, 4] as the network gives them. Captured floors are uneven, so heights are over the last support."""
    speeds, lowest = FPS * lengths(velocities(smoothed(points, 0.7))), lowest_height(points)
    rests = ((speeds < RESTING) & (points[..., 2] < lowest[..., None] + 12)).any(-1)
    rests &= velocities(velocities(smoothed(points[..., 0, 2], 1.5))) * FPS**2 > -500  # slow at the top of a jump
    frames, floor = np.arange(len(points)), np.empty_like(lowest)
    for window, resting in enumerate(rests.T):
        own = lowest[:, window]
        floor[:, window] = np.interp(frames, frames[resting], own[resting]) if resting.any() else own.min()
    supported = smoothstep(lowest - neighbours(floor, 2).min(-1), *IN_AIR)[..., None]
    over = sole_heights(points) - lowest[..., None]
    planted = [smoothstep(speeds[..., each], *PLANTED) * smoothstep(over, *STEP_HEIGHT) for each in (HEELS, BALLS)]
    return np.stack([*planted, smoothstep(over, *ON_FLOOR), 1 + 0 * over], -1) * supported[..., None]


def loss(network: LimbNetwork, clips: list[Clip], random: np.random.Generator) -> tuple[Tensor, dict[str, float]]:
    clean = draw_windows([clip for clip in clips if not clip.in_place], random, WINDOWS, FRAMES, FASTEST)
    rough = drifting(as_denoised(clean, random), random)
    labels = labels_of(posed_points(clean.joints, matrices_of(clean.quaternions), clean.root)[1])
    turns, points = posed_points(rough.joints, matrices_of(rough.quaternions), rough.root)
    logits = network(torch.from_numpy(stances.stance_features(points, turns[:, :, 0])))
    wanted = torch.from_numpy(labels).float()
    right = ((logits > 0) == (wanted > 0.5)).float().mean((0, 1, 2)).tolist()
    figures = dict(zip(("heel", "ball", "grounded", "supported"), right, strict=True))
    return torch.nn.functional.binary_cross_entropy_with_logits(logits, wanted), figures
