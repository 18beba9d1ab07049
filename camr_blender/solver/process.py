"""What the solver's process does."""

import platform
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch  # first, because it looks through every module that is loaded

# isort: split
import numba
import numpy as np
import scipy

from ..worker.serving import say_compiling, serve
from .creatures.stream import CreatureStream
from .devices import CPU, LONG, SHORT, device_name, timed_trial, verdict_on
from .kernels.compiling import when_compiling
from .learned.weights import network_on
from .live.session import LiveSolve
from .maths.tensors import choose_device
from .session import drag, preview, solve, solve_on

_streams: list[LiveSolve | CreatureStream] = []  # the one that is open, until any other job comes


def describe(weights: str) -> dict[str, str]:
    network_on(CPU, Path(weights))
    gpu = choose_device("auto")
    return {
        "Solver Python": f"{platform.python_version()} ({sys.executable})",
        "torch": torch.__version__,
        "scipy": scipy.__version__,
        "numba": numba.__version__,
        "numpy": np.__version__,
        "CPU threads": str(torch.get_num_threads()),
        "GPU": "none that this torch can use" if gpu == CPU else device_name(gpu),
    }


def try_devices(weights: str) -> dict[str, str]:
    gpu = choose_device("auto")
    if gpu == CPU:
        return {"Trial on the CPU": f"{timed_trial(CPU, weights, solve_on)[0]:.1f} s", "Device": "cpu"}
    verdict = verdict_on(gpu, weights, solve_on, again=True)
    lines = {"Trial on the CPU": f"{verdict.cpu_seconds:.1f} s"}
    if not verdict.error:
        lines |= {"Trial on the GPU": f"{verdict.gpu_seconds:.1f} s", "Difference": f"{verdict.difference_cm:.3f} cm"}
    for name, frames in (("Device", SHORT), ("Device for long clips", LONG)):
        objection = verdict.objection(frames)
        lines[name] = f"cpu, because the GPU is of no use: {objection}" if objection else gpu.type
    return lines


def handle(task: str, argument: Any, progress: Callable[[float], None]) -> Any:
    if task in ("describe", "trial"):
        return describe(argument) | (try_devices(argument) if task == "trial" else {})
    if task == "push":
        return _streams[0].push(argument)
    _streams[:] = [(CreatureStream if argument.pairs[0].target.plan else LiveSolve)(argument)] if task == "open" else []
    if task == "open":
        return None
    if task == "drag":
        return drag(argument)
    return preview(argument) if task == "preview" else solve(argument, progress)


def think_ahead() -> None:
    for stream in _streams:
        if isinstance(stream, LiveSolve):
            stream.think_ahead()


def main(folder: Path) -> None:
    when_compiling(say_compiling)
    serve(folder, handle, think_ahead)
