"""What the solver's process does."""

import platform
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy
import torch

from ..solver.maths.tensors import choose_device
from ..solver.pipeline import sight, solve
from ..solver.prepared import network_on
from .serving import serve


def describe(weights: str) -> dict[str, str]:
    device = choose_device("auto")
    network_on(device, Path(weights))
    return {
        "Solver Python": f"{platform.python_version()} ({sys.executable})",
        "torch": torch.__version__,
        "scipy": scipy.__version__,
        "numpy": np.__version__,
        "Device": torch.cuda.get_device_name()
        if device.type == "cuda"
        else f"{device.type}, {torch.get_num_threads()} threads",
    }


def handle(task: str, argument: Any, progress: Callable[[float], None]) -> Any:
    if task == "describe":
        return describe(argument)
    return sight(argument, progress) if task == "sight" else solve(argument, progress)


def main(folder: Path) -> None:
    serve(folder, handle)
