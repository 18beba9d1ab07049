"""Filters that need no training, on the same bands. The denoiser is shipped because it beats them."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import torch
from torch import Tensor

from camr_blender.humanoid.repair.bands import Bands, split_bands
from camr_blender.humanoid.repair.pipeline import SHARPNESS
from camr_blender.humanoid.repair.tracks import smoothed
from camr_blender.humanoid.types import Array

from .denoising import judged, network_gains
from .library import Clip
from .network import LimbNetwork

COLOUR = 0.6  # frames over which the Wiener filter takes noise to change


def _gains(by_band: Array) -> Tensor:
    return torch.from_numpy(np.concatenate([by_band, 0 * by_band[..., :1, :]], -2).astype(np.float32))


def _gaussian(dropped: int, split: Bands, _: Array) -> Tensor:
    return _gains(np.broadcast_to((np.arange(split.details.shape[-2]) >= dropped)[:, None], split.details.shape))


def _wiener(caution: float, split: Bands, _: Array) -> Tensor:
    """Each axis of each band is shrunk by its energy round each frame, against noise of the finest band's size."""
    noise = smoothed(np.random.default_rng(0).normal(size=(2000, 3)), COLOUR)
    shares = split_bands(np.tile([1.0, 0, 0, 0], (len(noise), 22, 1)), noise).details[:, -1].var((0, 2))
    expected = (split.levels[..., :1] / 1.54) ** 2 * shares / shares[0]  # 1.54 is the median length of unit noise
    return _gains((1 - caution * expected[..., None] / (smoothed(split.details**2, 3.0).clip(min=1e-12))).clip(min=0))


def compare_with_filters(network: LimbNetwork, clips: list[Clip], batches: int) -> Iterator[str]:
    ways: dict[str, Callable[[Bands, Array], Tensor]] = {"unfiltered": partial(_gaussian, 0)}
    ways |= {f"Gaussian without {dropped} bands": partial(_gaussian, dropped) for dropped in (2, 3)}
    ways |= {f"Wiener, caution {caution}": partial(_wiener, caution) for caution in (1.5, 3, 6)}
    ways["denoiser"] = lambda split, given: network_gains(network, split, 0 * given + SHARPNESS)
    for name, way in ways.items():
        with torch.no_grad():
            rows = [judged(way, clips, np.random.default_rng(at))[1] for at in range(batches)]
        yield f"{name}: " + ", ".join(
            f"{key} {np.mean([r[key] for r in rows]):.2f}" for key in ("place", "jerk_cm", "snap")
        )
