"""Turns plain functions on arrays into compiled ones on tensors."""

import hashlib
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import numba
import torch
from numba.core import event

_HERE = Path(__file__).parent
# numba notices a change only in a kernel's own file, and not in the helpers that it has compiled into it.
_SOURCES = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(_HERE.glob("*.py")))).hexdigest()[:8]
numba.config.CACHE_DIR = numba.config.CACHE_DIR or str(_HERE / "__pycache__" / _SOURCES)
# All of fast mathematics but the promise that there is no NaN, by which a failed step is known.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
Function = Callable[..., Any]


def when_compiling(tell: Callable[[], None]) -> None:
    """Only what is not in the cache is compiled."""
    hooks = {"on_start": lambda *_: tell(), "on_end": lambda *_: None}
    event.register("numba:compile", type("Telling", (event.Listener,), hooks)())


def helper(function: Function) -> Function:
    """For use within kernels."""
    return numba.njit(**_OPTIONS | {"no_cpython_wrapper": True})(function)


def _arrays(values: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(
        [
            each.contiguous().numpy() if type(each) is torch.Tensor else _arrays(each) if type(each) is tuple else each
            for each in values
        ]
    )


def kernel(function: Function) -> Function:
    """Arrays are single floats, 64-bit integers or booleans, so that each is compiled once. It frees the GIL."""
    compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)

    @wraps(function)
    def on_tensors(*arguments: Any) -> Any:
        outcome = compiled(*_arrays(arguments))
        if type(outcome) is tuple:
            return tuple(map(torch.from_numpy, outcome))
        return None if outcome is None else torch.from_numpy(outcome)

    return on_tensors
