"""Devices, and dataclasses of tensors."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from ...errors import RetargetError

Bundle = TypeVar("Bundle")


def choose_device(name: str) -> torch.device:
    """For "auto", the first that exists."""
    available = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available(), "cpu": True}
    if name == "auto":
        name = next(kind for kind, there in available.items() if there)
    if not available[name]:
        raise RetargetError(f"The solver's torch finds no {name.upper()} device. Choose the device 'auto' or 'cpu'.")
    return torch.device(name)


@contextmanager
def flushing_denormals() -> Iterator[None]:
    """Tiny numbers are very slow on some CPUs. Never call scipy in here: its KD-tree then crashes on ties at zero."""
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)


def tensor(array: Any, device: torch.device | str = "cpu") -> Tensor:
    """A copy in single precision, or in 64-bit integers."""
    array = np.asarray(array)
    kind = {"f": np.float32, "b": np.bool_}.get(array.dtype.kind, np.int64)
    return torch.from_numpy(np.array(array, kind)).to(device)


def combine(function: Callable[..., Tensor], *bundles: Bundle) -> Bundle:
    """Apply `function` to each tensor field of the bundles side by side, nested bundles included."""
    first: Any = bundles[0]
    changes = {}
    for field in dataclasses.fields(first):
        values = [getattr(bundle, field.name) for bundle in bundles]
        if isinstance(values[0], Tensor):
            changes[field.name] = function(*values)
        elif dataclasses.is_dataclass(values[0]):
            changes[field.name] = combine(function, *values)
    return dataclasses.replace(first, **changes)


def moved(bundle: Bundle, device: torch.device | str) -> Bundle:
    return combine(lambda value: value.to(device), bundle)


def take(bundle: Bundle, frames: slice | Tensor) -> Bundle:
    return combine(lambda value: value[frames], bundle)


def concatenate(bundles: Sequence[Bundle], dim: int = 0) -> Bundle:
    return combine(lambda *values: torch.cat(values, dim), *bundles)


def pick(values: Tensor, index: Tensor) -> Tensor:
    """Per frame, rows of [F, N, ...] values by an [F, ...] index."""
    starts = torch.arange(len(values), device=values.device).view(-1, *[1] * (index.dim() - 1)) * values.shape[1]
    return values.flatten(0, 1).index_select(0, (index + starts).flatten()).view(*index.shape, *values.shape[2:])


def dot(first: Tensor, second: Tensor) -> Tensor:
    products = first * second
    return products[..., 0] + products[..., 1] + products[..., 2]  # several times faster than a sum over three


def length(vectors: Tensor) -> Tensor:
    """Has a finite gradient at zero."""
    return (dot(vectors, vectors) + 1e-12).sqrt()


def unit(vectors: Tensor) -> Tensor:
    return vectors / length(vectors)[..., None]


def ramp(values: Tensor, zero_at: float, one_at: float) -> Tensor:
    share = ((values - zero_at) / (one_at - zero_at)).clamp(0, 1)
    return share * share * (3 - 2 * share)


def blur(values: Tensor, sigma: float) -> Tensor:
    """Gaussian smoothing along frames; `sigma` is in frames."""
    reach = int(3 * sigma) + 1
    steps = torch.arange(-reach, reach + 1, device=values.device)
    kernel = (-0.5 * (steps / sigma) ** 2).softmax(0)
    padded = values[torch.arange(-reach, len(values) + reach, device=values.device).clamp(0, len(values) - 1)]
    return padded.unfold(0, len(steps), 1) @ kernel


def mean_of_runs(values: Tensor, weights: Tensor) -> Tensor:
    """Replace [F, N] values by their weighted mean over each unbroken run of positive [F] weights."""
    run = (weights <= 0).cumsum(0)
    weighted = torch.cat([values * weights[:, None], weights[:, None]], 1)
    sums = weighted.new_zeros(len(run) + 1, weighted.shape[1]).index_add(0, run, weighted)[run]
    return sums[:, :-1] / sums[:, -1:].clamp(min=1e-9)


def spread(values: Tensor, frames: float) -> Tensor:
    """The largest value within this many frames, along the first axis."""
    reach = round(frames)
    padded = values[torch.arange(-reach, len(values) + reach, device=values.device).clamp(0, len(values) - 1)]
    return padded.unfold(0, 2 * reach + 1, 1).amax(-1)
