"""Devices, and dataclasses of tensors."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar, cast

import numpy as np
import torch
from torch import Tensor

from ...errors import RetargetError

Bundle = TypeVar("Bundle")
Maker = TypeVar("Maker", bound=Callable[..., Any])
EVERY_FRAME = slice(None)  # taking these costs nothing


def choose_device(name: str) -> torch.device:
    """For "auto", the first that exists."""
    available = {kind: getattr(torch, kind).is_available() for kind in ("cuda", "xpu", "mps", "cpu")}
    if name == "auto":
        name = next(kind for kind, there in available.items() if there)
    if not available[name]:
        raise RetargetError(f"The solver's torch finds no {name.upper()} device. Choose the device 'auto' or 'cpu'.")
    return torch.device(name)


def tensor(array: Any, device: torch.device | str = "cpu") -> Tensor:
    """A copy in single precision, or in 64-bit integers."""
    array = np.asarray(array)
    kind = {"f": np.float32, "b": np.bool_}.get(array.dtype.kind, np.int64)
    return torch.from_numpy(np.array(array, kind)).to(device)


def made_once(make: Maker) -> Maker:
    """A cache of tensors. Solves run in inference mode, whose own tensors could not be used later for a gradient."""
    return cast(Maker, cache(torch.inference_mode(False)(make)))


@made_once
def _uploaded(values: tuple[Any, ...], device: torch.device, kind: torch.dtype) -> Tensor:
    return torch.tensor(values, dtype=kind, device=device)


def constant(values: Sequence[Any], like: Tensor) -> Tensor:
    """Fixed numbers on the device of `like`. They are uploaded once, so never change the result in place."""
    return _uploaded(tuple(values), like.device, torch.float32)


def indices(values: Sequence[Any], like: Tensor) -> Tensor:
    """As `constant`, for whole numbers."""
    return _uploaded(tuple(values), like.device, torch.long)


def combine(function: Callable[..., Tensor], *bundles: Bundle) -> Bundle:
    """Apply `function` to the bundles' tensors side by side. A bundle is a tensor, or a dataclass or tuple of them."""
    first: Any = bundles[0]
    combined: Any = first
    if isinstance(first, Tensor):
        combined = function(*bundles)
    elif isinstance(first, tuple):
        combined = tuple(combine(function, *values) for values in zip(*cast(Any, bundles), strict=True))
    elif dataclasses.is_dataclass(first):
        names = cast(Any, first).__match_args__
        fields = {name: combine(function, *(getattr(each, name) for each in bundles)) for name in names}
        combined = cast(Any, type(first))(**fields)
    return cast(Bundle, combined)


def moved(bundle: Bundle, device: torch.device | str) -> Bundle:
    return combine(lambda value: value.to(device), bundle)


def take(bundle: Bundle, frames: slice | Tensor) -> Bundle:
    return bundle if frames is EVERY_FRAME else combine(lambda value: value[frames], bundle)


def either(where: Tensor, first: Bundle, second: Bundle) -> Bundle:
    """The first on the [F] frames that are true, and the second on the others."""
    return combine(lambda a, b: a.where(where.view(-1, *[1] * (a.dim() - 1)), b), first, second)


def concatenate(bundles: Sequence[Bundle], dim: int = 0) -> Bundle:
    return combine(lambda *values: torch.cat(values, dim), *bundles) if len(bundles) > 1 else bundles[0]


def pick(values: Tensor, index: Tensor, frames: Tensor | None = None) -> Tensor:
    """Per frame, rows of [F, N, ...] values by an [F, ...] index; or by an [M, ...] index on these [M] `frames`."""
    frames = torch.arange(len(values), device=values.device) if frames is None else frames
    frames = frames.view(-1, *[1] * (index.dim() - 1))
    if values.stride(0) < values.stride(1):
        rows, flat = frames.add(index, alpha=len(values)), values.transpose(0, 1).flatten(0, 1)
    else:
        rows, flat = index + frames * values.shape[1], values.flatten(0, 1)
    return flat.index_select(0, rows.flatten()).view(*rows.shape, *values.shape[2:])


def rows_at(values: Tensor, index: Tensor) -> Tensor:
    """`values[index]`, which takes several times as long."""
    return values.index_select(0, index.flatten()).view(*index.shape, *values.shape[1:])


def least_by_row(values: Tensor, rows: Tensor, count: int, empty: float) -> Tensor:
    """[count] the least of the [M] values that belong to each row."""
    return values.new_full([count], empty).scatter_reduce_(0, rows, values, "amin")


def mixed(values: Tensor, mix: Tensor) -> Tensor:
    """[..., K, N] values, weighted by a [..., K] mix."""
    return (values * mix[..., None]).sum(-2)


def dot(first: Tensor, second: Tensor) -> Tensor:
    products = first * second
    if products.requires_grad:
        return products.sum(-1)
    x, y, z = products.unbind(-1)
    return (x + y).add_(z)  # several times faster than a sum over three


def length(vectors: Tensor) -> Tensor:
    """Has a finite gradient at zero."""
    return dot(vectors, vectors).add_(1e-12).sqrt_()


def unit(vectors: Tensor) -> Tensor:
    return vectors / length(vectors)[..., None]


def smoothstep(values: Tensor, zero_at: float, one_at: float) -> Tensor:
    share = ((values - zero_at) / (one_at - zero_at)).clamp(0, 1)
    return share * share * (3 - 2 * share)


def gaussian_filter(values: Tensor, sigma: float) -> Tensor:
    """Gaussian smoothing along frames; `sigma` is in frames."""
    if len(values) == 1:
        return values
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


def over_runs(values: Tensor, inside: Tensor, reduce: str) -> Tensor:
    """Replace [F, S] values by their "sum" or "amax" over each run of frames that are `inside`, and others by zero."""
    runs = (~inside).cumsum(0)
    reduced = values.new_zeros(len(values) + 1, values.shape[1]).scatter_reduce(0, runs, values * inside, reduce)
    return reduced.gather(0, runs) * inside


def dilate(values: Tensor, frames: float) -> Tensor:
    """The largest value within this many frames, along the first axis."""
    if len(values) == 1:
        return values
    reach = round(frames)
    padded = values[torch.arange(-reach, len(values) + reach, device=values.device).clamp(0, len(values) - 1)]
    return padded.unfold(0, 2 * reach + 1, 1).amax(-1)
