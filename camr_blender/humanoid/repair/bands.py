"""A body's motion as a smooth base and a few bands of ever finer detail, and what the denoiser sees of them.

The denoiser gives each band a gain, so that its output is a filtered input even on motion unlike any that it has seen.
Arrays may have further axes for a batch, after that of the frames.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..rotations import unit
from ..skeleton import ARM, BODY_JOINTS, JOINT, LEG, SIDES
from ..types import Array
from .quaternions import lengths, matrices_of, turns_between
from .tracks import smoothed, velocities

SIGMAS = (0.7, 1.3, 2.4, 4.5)  # frames
ROOT = BODY_JOINTS  # the channel for the root's position, after those of the joints
RADIAN = 50.0  # cm of the root's position that count as much
# The channels of each limb. The last of the second is only seen.
LIMBS = np.array(
    [
        [ROOT, 0, JOINT["spine"], JOINT["spine1"]],
        [JOINT["spine2"], JOINT["neck"], JOINT["head"], 0],
        *([JOINT[f"{name}.{side}"] for name in limb] for limb in (ARM, LEG) for side in SIDES),
    ]
)
SLOTS = np.array([LIMBS.ravel().tolist().index(channel) for channel in range(ROOT + 1)])
# Right limbs are seen in a mirror, so that one network serves both sides.
MIRRORS = np.array([(1, -1, -1) if limb in (3, 5) else (1, 1, 1) for limb in range(len(LIMBS))], np.float32)
FEATURES, OUTPUTS = 4 * (7 * len(SIGMAS) + 6) + len(SIGMAS) + 1, 4 * 3 * (len(SIGMAS) + 1)
USUAL_GAINS = np.array([[0.1], [0.4], [0.8], [1], [0]], np.float32)  # to which its outputs are added
QUIET = 2e-4  # radians; less detail than this is none


@dataclass(frozen=True)
class Bands:
    base: Array  # [F, 22, 4]
    base_root: Array  # [F, 3]
    heading: Array  # [F, 3, 3] axes in which the root's detail is given
    details: Array  # [F, 23, bands, 3] radians, the finest first. Their sum turns the base into the motion.

    @cached_property
    def levels(self) -> Array:
        """[23, bands] the usual size of each band."""
        return np.median(lengths(self.details), 0) + QUIET

    def offsets(self, quaternions: Array, root: Array) -> Array:
        """[F, 23, 3] from the base to a motion."""
        shift = np.einsum("...ij,...i->...j", self.heading, root - self.base_root) / RADIAN
        return np.concatenate([turns_between(self.base, quaternions), shift[..., None, :]], -2)


def heading_axes(hips: Array) -> Array:
    """[..., 3, 3] level axes that turn with the hips' [..., 3, 3] rotations."""
    angle = np.arctan2(hips[..., 1, 0], hips[..., 0, 0])
    cosine, sine, zero = np.cos(angle), np.sin(angle), 0 * angle
    return np.stack([cosine, -sine, zero, sine, cosine, zero, zero, zero, zero + 1], -1).reshape(hips.shape)


def split_bands(quaternions: Array, root: Array) -> Bands:
    steps = [(quaternions, root), *((smoothed(quaternions, sigma), smoothed(root, sigma)) for sigma in SIGMAS)]
    base = unit(steps[-1][0])
    plain = Bands(base, steps[-1][1], heading_axes(matrices_of(base[..., 0, :])), np.zeros(0))
    offsets = [plain.offsets(*step) for step in steps[:-1]]
    details = -np.diff(np.stack([*offsets, 0 * offsets[0]], -2), axis=-2)
    return Bands(base, plain.base_root, plain.heading, details)


def band_features(bands: Bands, sharpness: Array) -> Array:
    """[F, limbs, FEATURES]. `sharpness`, from 0 to 1, says how much jitter may stay so that sharp moves do."""
    levels, base, later = bands.levels, bands.base, np.minimum(np.arange(len(bands.base)) + 1, len(bands.base) - 1)
    travel = np.einsum("...ij,...i->...j", bands.heading, velocities(bands.base_root)) / RADIAN
    speeds = np.concatenate([turns_between(base[(later - 1).clip(min=0)], base[later]), travel[..., None, :]], -2)
    poses = np.concatenate([2 * base[..., 1:] * np.sign(base[..., :1]), 0 * travel[..., None, :]], -2)
    poses[..., 0, :] = matrices_of(base[..., 0, :])[..., 2, :]  # which way is down, and not where the body faces
    # The finest band is nearly all noise, so it is the unit in which noise looks the same in every clip.
    noise = np.sqrt(levels[..., :1] * np.median(levels[..., :1], -2, keepdims=True))[..., None]
    details = [np.arcsinh(bands.details / unit_size) for unit_size in (noise, 0.05)]
    vectors = np.concatenate([*details, np.arcsinh(30 * speeds)[..., None, :], poses[..., None, :]], -2)
    vectors = vectors[..., LIMBS, :, :] * MIRRORS[:, None, None]
    logs, shape = np.log(levels / 0.01) / 2, vectors.shape[:-3]
    overall = np.concatenate([np.median(logs, -2), sharpness[..., None]], -1)[..., None, :]
    steady = [logs[..., LIMBS, :].reshape(*shape[1:], -1), overall]
    columns = [vectors.reshape(*shape, -1), *(np.broadcast_to(each, (*shape, each.shape[-1])) for each in steady)]
    return np.concatenate(columns, -1, dtype=np.float32)


def terms_of(bands: Bands) -> Array:
    """[F, 23, bands + 1, 3] what the denoiser's outputs multiply: the bands, and for the rest the noise's size."""
    noise = bands.levels[..., :2].sum(-1)[..., None, None] * MIRRORS[SLOTS // 4, None]
    return np.concatenate([bands.details, np.broadcast_to(noise, bands.details[..., :1, :].shape)], -2)
