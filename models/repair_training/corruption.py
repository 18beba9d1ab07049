"""The ways in which estimators, suits and generators spoil motion. Each window gets its own mixture."""

from dataclasses import replace

import numpy as np

from camr_blender.humanoid.repair.quaternions import inverse, matrices_of, product, turned
from camr_blender.humanoid.repair.supports import posed_points
from camr_blender.humanoid.repair.tracks import smoothed
from camr_blender.humanoid.skeleton import BODY_JOINTS, PARENTS, both
from camr_blender.humanoid.types import Array

from .library import Windows

Random = np.random.Generator
_IDENTITY = np.array([1, 0, 0, 0], np.float32)
_TRUNK = list(range(4))


def spread(random: Random, low: float, high: float, *shape: int) -> Array:
    """Even on a logarithmic scale."""
    return np.exp(random.uniform(np.log(low), np.log(high), shape)).astype(np.float32)


def _chance(random: Random, share: float, *shape: int) -> Array:
    return (random.random(shape) < share).astype(np.float32)


def _noise(random: Random, shape: tuple[int, ...], sigmas: tuple[float, ...]) -> Array:
    """Of unit spread. In each window it changes over one of these numbers of frames."""
    noise, chosen = np.empty(shape, np.float32), random.choice(sigmas, shape[1])
    for sigma in np.unique(chosen):
        reach, own = int(3 * sigma) + 1, chosen == sigma
        kernel = np.exp(-0.5 * ((np.arange(shape[0] + 2 * reach) - np.arange(shape[0])[:, None] - reach) / sigma) ** 2)
        white = random.standard_normal((kernel.shape[1], own.sum(), *shape[2:]), np.float32)
        noise[:, own] = np.tensordot((kernel / np.linalg.norm(kernel[0])).astype(np.float32), white, 1)
    return noise


def jittered(clean: Windows, random: Random, size: Array) -> Windows:
    """`size` is each window's, in degrees."""
    frames, count = clean.root.shape[:2]
    shape, size = (frames, count, BODY_JOINTS + 1, 3), np.radians(size)[:, None, None]
    by_joint = np.exp(random.normal(size=(count, shape[2], 1)) * random.uniform(0, 0.5, (count, 1, 1)))
    by_joint[:, _TRUNK] *= spread(random, 0.25, 1.2, count, 1, 1)
    by_joint[:, -1] *= 50 * spread(random, 0.15, 2, count, 1)
    by_joint[:, :-1] *= 1 - _chance(random, 0.3, count, 1, 1) * _chance(random, 0.2, count, BODY_JOINTS, 1)
    occlusion = np.exp(0.6 * _chance(random, 0.35, count, 1, 1) * _noise(random, (*shape[:3], 1), (0.3, 3, 8)))
    noise = _noise(random, shape, (0.2, 0.4, 0.55, 0.7, 0.9, 1.2)) * occlusion
    noise += (
        _noise(random, shape, (1.5, 2.5)) * _chance(random, 0.35, count, 1, 1) * spread(random, 0.3, 2, count, 1, 1)
    )
    noise = (size * by_joint * noise).astype(np.float32)
    for window in np.flatnonzero(random.random(count) < 0.4):  # what is left of lost limbs, or too small to be found
        for joint in random.integers(BODY_JOINTS, size=3):
            first, jump = random.integers(frames), spread(random, 0.05, 0.45) * random.normal(size=3)
            noise[first : first + random.integers(1, 4), window, joint] += jump
    # A bone that is found from keypoints errs alone: its children do not swing with it.
    alone = _chance(random, 0.35, count, 1, 1)
    undone = turned(_IDENTITY, alone * noise[:, :, PARENTS[:BODY_JOINTS], :] * (np.arange(BODY_JOINTS) > 0)[:, None])
    quaternions = turned(product(inverse(undone), clean.quaternions), noise[:, :, :-1]).astype(np.float32)
    return replace(clean, quaternions=quaternions, root=clean.root + noise[:, :, -1])


def as_denoised(clean: Windows, random: Random) -> Windows:
    """With slow errors of the pose, and the blur that a filter leaves."""
    count = clean.root.shape[1]
    rough = jittered(clean, random, spread(random, 0.1, 2.5, count))
    bias = np.radians(spread(random, 0.3, 4, count, 1, 1)) * random.standard_normal((count, BODY_JOINTS, 3), np.float32)
    slow = np.radians(spread(random, 0.1, 2, count, 1, 1)) * _noise(random, (*rough.quaternions.shape[:3], 3), (4, 10))
    quaternions, root, blurs = turned(rough.quaternions, bias + slow), rough.root, random.choice((0.5, 1, 1.5), count)
    # Many skeletons have no toes, so that their feet only follow the shins or stay level.
    toeless = np.flatnonzero(random.random(count) < 0.15)[:, None]
    world = posed_points(clean.joints, matrices_of(quaternions), root)[0]
    tilts = np.cross(world[:, toeless, both("foot"), 2, :], (0, 0, -1)) * (toeless % 2)[..., None]
    quaternions[:, toeless, both("foot")] = turned(quaternions[:, toeless, both("foot")], tilts)
    quaternions[:, toeless[toeless[:, 0] % 2 == 0], both("foot")] = _IDENTITY
    for sigma in np.unique(blurs):
        for track in (quaternions, root):
            track[:, blurs == sigma] = smoothed(track[:, blurs == sigma], float(sigma))
    return replace(clean, quaternions=quaternions, root=root)


def drifting(clean: Windows, random: Random) -> Windows:
    """A wrong size, a wandering distance and height, a tilted camera; or a root that does not travel at all."""
    root, count = clean.root, clean.root.shape[1]
    wrong = _chance(random, 0.8, count, 1)
    scale = 1 + wrong * random.uniform(-0.4, 0.4, (count, 1)) * (1, 1, 0.4)
    wander = _noise(random, root.shape, (5, 10, 20)) * spread(random, 0.5, 12, count, 3) * (1, 1, 0.6)
    slope = (root[..., :2] * random.normal(0, 0.04, (count, 2))).sum(-1, keepdims=True) * (0, 0, 1)
    kept = np.array([(1, 1, 1), (0, 0, 1), (0, 0, 0)])[random.choice(3, count, p=(0.8, 0.08, 0.12))]
    return replace(clean, root=(kept * (scale * root + wrong * (wander + slope))).astype(np.float32))
