"""Runs a piece of a solve in a copy of this process, which has a lock of its own on Python.

Only Linux can copy a process that has loaded torch safely. Elsewhere pieces share the process, as threads.
"""

import io
import os
import struct
import sys
import threading
from collections.abc import Callable
from typing import BinaryIO, ClassVar, NoReturn

import numpy as np
import torch
from torch import Tensor

from .tensors import choose_device

Work = Callable[[Callable[[float], None]], Tensor]
_SHARE, _DONE = struct.Struct("d"), -1.0
_one_at_a_time = threading.Lock()


class Forking:
    is_allowed: ClassVar[bool] = False


def allow_forking() -> None:
    """For the solver's own process. One that has loaded Blender is never copied.

    Nor is one that sees a GPU, even if it solves on the CPU: drivers do not survive a copy.
    """
    Forking.is_allowed = sys.platform == "linux" and choose_device("auto").type == "cpu"


def _work_and_end(work: Work, pipe: BinaryIO) -> NoReturn:
    def tell(share: float) -> None:
        pipe.write(_SHARE.pack(share))
        pipe.flush()  # fails, and so ends this process, once the solver is gone

    try:
        np.save(stored := io.BytesIO(), work(tell).numpy(), allow_pickle=False)
        pipe.write(_SHARE.pack(_DONE) + stored.getvalue())
        pipe.flush()
        os._exit(0)
    finally:
        os._exit(1)


def in_own_process(work: Work, tick: Callable[[float], None]) -> Tensor:
    """If the copy fails, the work is done here, so that its error reaches the caller."""
    with _one_at_a_time:  # or another copy would inherit this pipe's writing end, and keep it open
        reading, writing = os.pipe()
        try:
            child = os.fork()
        except OSError:
            child = -1
        if not child:
            os.close(reading)
            _work_and_end(work, os.fdopen(writing, "wb"))
        os.close(writing)
    with os.fdopen(reading, "rb") as pipe:
        while len(told := pipe.read(_SHARE.size)) == _SHARE.size and (share := _SHARE.unpack(told)[0]) != _DONE:
            tick(share)
        stored = pipe.read()
    return work(tick) if child < 0 or os.waitpid(child, 0)[1] else torch.from_numpy(np.load(io.BytesIO(stored)))
