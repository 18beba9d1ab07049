"""Devices, and dataclasses of tensors."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any, Literal, TypeVar, cast

import numpy as np
import torch
from torch import Tensor

from ...errors import RetargetError
from ..kernels import filtering

Bundle = TypeVar("Bundle")
Maker = TypeVar("Maker", bound=Callable[..., Any])
_TINY = torch.tensor(1e-12)  # a Python number would be made into a tensor on every call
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
    return torch.from_numpy(np.array(array, kind, order="C")).to(device)


def made_once(make: Maker) -> Maker:
    """A cache of tensors. Solves run in inference mode, whose own tensors could not be used later for a gradient."""
    return cast(Maker, cache(torch.inference_mode(False)(make)))


def made_lately(make: Maker) -> Maker:
    """Likewise, of the last few bodies."""
    return cast(Maker, lru_cache(16)(torch.inference_mode(False)(make)))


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
    """Apply `function` to the bundles' tensors side by side. A bundle is a tensor, or a dataclass or tuple of them.

    A dataclass that is known by its identity, such as a skeleton, stays as it is.
    """
    first: Any = bundles[0]
    if isinstance(first, Tensor):
        return cast(Bundle, function(*bundles))
    if isinstance(first, tuple):
        return cast(Bundle, tuple(combine(function, *values) for values in zip(*cast(Any, bundles), strict=True)))
    if not getattr(getattr(first, "__dataclass_params__", None), "eq", False):
        return cast(Bundle, first)
    fields = [combine(function, *[getattr(each, name) for each in bundles]) for name in first.__match_args__]
    return cast(Bundle, type(first)(*fields))


def moved(bundle: Bundle, device: torch.device | str) -> Bundle:
    return combine(lambda value: value.to(device), bundle)


def take(bundle: Bundle, frames: slice | Tensor) -> Bundle:
    return bundle if frames is EVERY_FRAME else combine(lambda value: value[frames], bundle)


def either(where: Tensor, first: Bundle, second: Bundle) -> Bundle:
    """The first on the frames, or the frames' slots, that are true, and the second on the others."""
    return combine(lambda a, b: a.where(where.view(*where.shape, *[1] * (a.dim() - where.dim())), b), first, second)


def concatenate(bundles: Sequence[Bundle], dim: int = 0) -> Bundle:
    return combine(lambda *values: torch.cat(values, dim), *bundles) if len(bundles) > 1 else bundles[0]


def pick(values: Tensor, index: Tensor, frames: Tensor | None = None) -> Tensor:
    """Per frame, rows of [F, N, ...] values by an [F, ...] index; or by an [M, ...] index on these [M] `frames`."""
    first = np.arange(len(values)) if frames is None else frames.numpy()
    rows = index.numpy() + values.shape[1] * first.reshape(-1, *[1] * (index.dim() - 1))
    return torch.from_numpy(values.numpy().reshape(-1, *values.shape[2:]).take(rows, 0))


def rows_at(values: Tensor, index: Tensor) -> Tensor:
    """`values[index]`, which takes several times as long."""
    return torch.from_numpy(values.numpy().take(index.numpy(), 0))


@made_once
def _ones(device: torch.device, kind: torch.dtype) -> Tensor:
    return torch.ones(3, dtype=kind, device=device)


def dot(first: Tensor, second: Tensor) -> Tensor:
    products = first * second
    return products @ _ones(products.device, products.dtype)  # several times faster than a sum over three


def length(vectors: Tensor) -> Tensor:
    """Has a finite gradient at zero."""
    return dot(vectors, vectors).add_(_TINY).sqrt_()


def unit(vectors: Tensor) -> Tensor:
    return vectors / length(vectors).unsqueeze(-1)


def smoothstep(values: Tensor, zero_at: float, one_at: float) -> Tensor:
    shares: Tensor = filtering.smoothsteps(values.reshape(-1).float(), float(zero_at), float(one_at))
    return shares.view(values.shape)


def gaussian_filter(values: Tensor, sigma: float) -> Tensor:
    """Gaussian smoothing along frames; `sigma` is in frames."""
    return (
        values
        if len(values) < 2
        else filtering.blurred(values.reshape(len(values), -1), float(sigma)).view(values.shape)
    )


def mean_of_runs(values: Tensor, weights: Tensor) -> Tensor:
    """Replace [F, N] values by their weighted mean over each unbroken run of positive [F] weights."""
    run = (weights <= 0).cumsum(0)
    weighted = torch.cat([values * weights[:, None], weights[:, None]], 1)
    sums = weighted.new_zeros(len(run) + 1, weighted.shape[1]).index_add(0, run, weighted)[run]
    return sums[:, :-1] / sums[:, -1:].clamp(min=1e-9)


def over_runs(values: Tensor, inside: Tensor, reduce: Literal["sum", "amax"]) -> Tensor:
    """Replace [F, S] values by that over each run of frames that are `inside`, and others by zero."""
    reduced: Tensor = filtering.over_runs(values, inside, reduce == "sum")
    return reduced


def dilate(values: Tensor, frames: float) -> Tensor:
    """The largest value within this many frames, along the first axis."""
    return (
        values
        if len(values) < 2
        else filtering.dilated(values.reshape(len(values), -1), round(frames)).view(values.shape)
    )
