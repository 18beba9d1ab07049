"""Spreads a solve over the CPU's cores in large pieces, each on one thread.

torch's own threads share every small operation, so that one busy core holds up all the others at each step.
"""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import numpy as np
import torch

from .tensors import EVERY_FRAME, concatenate

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
MOST_AT_ONCE = 8  # bounds the memory; further cores go to the pieces of these pieces
FEWEST_FRAMES, MOST_FRAMES = 24, 256  # of a piece


class _ThisThread(threading.local):
    flushing = False

    def __init__(self) -> None:
        self.cores: Callable[[], int] = lambda: 1  # its share grows as the threads beside it finish


_own = _ThisThread()


@cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(256, initializer=torch.set_num_threads, initargs=(1,))


@contextmanager
def _settings(cores: Callable[[], int], flushing: bool) -> Iterator[None]:
    before = _own.cores, _own.flushing
    _own.cores, _own.flushing = cores, flushing
    torch.set_flush_denormal(flushing)
    try:
        yield
    finally:
        _own.cores, _own.flushing = before
        torch.set_flush_denormal(_own.flushing)


@contextmanager
def sharing_cores() -> Iterator[None]:
    """Takes over the cores that torch would use, which OMP_NUM_THREADS sets."""
    cores = torch.get_num_threads()
    usable = max(cores, _own.cores())
    torch.set_num_threads(1)
    try:
        with _settings(lambda: usable, False):
            yield
    finally:
        torch.set_num_threads(cores)


@contextmanager
def flushing_denormals() -> Iterator[None]:
    """Tiny numbers are very slow on some CPUs. Never build a KD-tree in here: scipy then crashes on ties at zero."""
    with _settings(_own.cores, True):
        yield


def side_by_side(work: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """The outcomes in order. A thread takes the next item when it is free, so a slow core simply does fewer."""
    threads = min(_own.cores(), len(items), MOST_AT_ONCE)
    if threads <= 1:
        return [work(item) for item in items]
    waiting, outcomes = iter(range(len(items))), {}
    cores, flushing, gradients = _own.cores(), _own.flushing, torch.is_grad_enabled()
    working, inferring = list(range(threads)), torch.is_inference_mode_enabled()

    def take_turns() -> None:
        with (
            _settings(lambda: cores // len(working), flushing),
            torch.inference_mode(inferring),
            torch.set_grad_enabled(gradients),
        ):
            for index in waiting:
                outcomes[index] = work(items[index])
        working.pop()

    helpers = [_threads().submit(take_turns) for _ in range(threads - 1)]
    try:
        take_turns()
    finally:
        list(waiting)  # after an error, nothing more is begun
        wait(helpers)
    for helper in helpers:
        helper.result()
    return [outcomes[index] for index in range(len(items))]


def in_pieces(work: Callable[[slice], Outcome], frames: int) -> list[Outcome]:
    """For work in which no frame depends on another."""
    if (threads := max(1, min(_own.cores(), MOST_AT_ONCE, frames // FEWEST_FRAMES))) == 1 and frames <= MOST_FRAMES:
        return [work(EVERY_FRAME)]
    ends = np.linspace(0, frames, threads * math.ceil(frames / MOST_FRAMES / threads) + 1).round().astype(int).tolist()
    return side_by_side(work, list(map(slice, ends, ends[1:])))


def by_frames(work: Callable[[slice], Outcome], frames: int) -> Outcome:
    """As `in_pieces`. Their tensors, or bundles of them, are joined again."""
    return concatenate(in_pieces(work, frames))
