"""Long work as generators, so that a window can be redrawn between their slices. A script runs them through."""

import math
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

Outcome = TypeVar("Outcome")
Arguments = ParamSpec("Arguments")
# It yields None to pause, or a function without Blender's data, whose value it is sent.
Sliced = Generator[Callable[[], Any] | None, Any, Outcome]

SLICE_SECONDS, FIRST_FRAMES = 0.08, 16


class _Slice:
    end = math.inf


@contextmanager
def one_slice() -> Iterator[None]:
    _Slice.end = time.perf_counter() + SLICE_SECONDS
    try:
        yield
    finally:
        _Slice.end = math.inf


def pause() -> Sliced[None]:
    """If the slice is used up."""
    if time.perf_counter() > _Slice.end:
        yield None


def aside(work: Callable[Arguments, Outcome], *given: Arguments.args, **named: Arguments.kwargs) -> Sliced[Outcome]:
    """`work` may run on another thread."""
    outcome: Outcome = yield partial(work, *given, **named)
    return outcome


def in_pieces(frames: Sequence[int], read: Callable[[Sequence[int]], tuple[Any, ...]]) -> Sliced[tuple[Any, ...]]:
    """Joins the arrays that `read` gives for as many frames at a time as fill a slice."""
    pieces, done, size = [], 0, len(frames) if _Slice.end == math.inf else FIRST_FRAMES
    while done < len(frames):
        started = time.perf_counter()
        pieces.append(read(frames[done : done + size]))
        growth = SLICE_SECONDS / max(time.perf_counter() - started, SLICE_SECONDS / 8)
        done, size = done + size, max(FIRST_FRAMES, round(size * growth))
        yield from pause()
    return pieces[0] if len(pieces) == 1 else tuple(map(np.concatenate, zip(*pieces, strict=True)))


def inside(enter: Callable[[], AbstractContextManager[Any]], work: Sliced[Outcome]) -> Sliced[Outcome]:
    """Each slice runs in a context of its own, so that the user never meets the state that it sets up."""
    reply = None
    with closing(work):
        while True:
            with enter():
                try:
                    asked = work.send(reply)
                except StopIteration as stop:
                    outcome: Outcome = stop.value
                    return outcome
            reply = yield asked


def at_once(work: Sliced[Outcome]) -> Outcome:
    reply = None
    with closing(work):
        while True:
            try:
                asked = work.send(reply)
            except StopIteration as stop:
                outcome: Outcome = stop.value
                return outcome
            reply = asked() if asked else None


def blocking(work: Callable[Arguments, Sliced[Outcome]]) -> Callable[Arguments, Outcome]:
    return wraps(work)(lambda *given, **named: at_once(work(*given, **named)))
