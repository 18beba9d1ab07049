"""Runs the repair's two networks: temporal convolutions that all limbs share, with a view of the limbs' mean."""

from functools import cache
from pathlib import Path

import numpy as np

from ...common.files import weights_path
from ...errors import RetargetError
from ..types import Array

FORMAT_VERSION = 1
FPS = 30.0  # that they were trained at
DILATIONS = (1, 2, 4, 8, 2, 1)
REACH = sum(DILATIONS)  # frames that they see on either side
Weights = dict[str, Array]


@cache
def shipped_weights(name: str) -> Weights:
    return load_weights(weights_path(name))


def load_weights(path: Path) -> Weights:
    try:
        with np.load(path, allow_pickle=False) as arrays:
            weights = {name: arrays[name].astype(np.float32) for name in arrays}
        version = weights.pop("format_version")
    except Exception as error:  # numpy, zipfile and zlib each have their own errors for a damaged file
        raise RetargetError(f"The weights in {path} are missing or damaged ({error}). Install camr again.") from error
    if version > FORMAT_VERSION:
        raise RetargetError(f"The weights in {path} were made for a newer camr. Update camr.")
    return weights


def _normalised(values: Array) -> Array:
    return values / np.sqrt(np.square(values).mean(-1, keepdims=True) + 1e-5)


def run_network(weights: Weights, features: Array) -> Array:
    """[F, limbs, outputs] from [F, limbs, features]."""

    def layer(name: str, values: Array) -> Array:
        flat = values.reshape(-1, values.shape[-1]) @ weights[f"{name}.weight"].T + weights[f"{name}.bias"]
        return flat.reshape(*values.shape[:-1], -1)

    state = layer("inputs", features.astype(np.float32)) + weights["limbs"]
    for block, step in enumerate(DILATIONS):
        now = _normalised(state)
        padded = np.pad(now, ((step, step), (0, 0), (0, 0)))
        mixed = layer(f"times.{block}", np.concatenate([padded[: len(now)], now, padded[2 * step :]], -1))
        mixed += layer(f"means.{block}", now.mean(1, keepdims=True))
        state = state + layer(f"mixes.{block}", np.maximum(mixed, 0))
    return layer("outputs", _normalised(state))
