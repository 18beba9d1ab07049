"""What would hold up a GPU in a 150-frame solve, counted on the CPU: `python -m benchmarks.transfers [--places]`."""

import sys
import traceback
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch.overrides import TorchFunctionMode

from camr_blender.common.files import weights_path
from camr_blender.common.settings import Tuning
from camr_blender.humanoid.mannequin.body import BULKY, SLIM, make_mannequin
from camr_blender.humanoid.mannequin.routine import perform
from camr_blender.solver.session import solve
from camr_blender.solver.solve_cache import forget_solves
from camr_blender.worker.requests import alone

WAITS = {"nonzero", "item", "tolist", "cpu", "unique", "__bool__", "__int__", "__float__", "__index__"}
UPLOADS = {"tensor", "new_tensor", "as_tensor", "to"}


def kinds_of(name: str, arguments: tuple[Any, ...]) -> list[str]:
    if name in ("__getitem__", "__setitem__"):
        indices = arguments[1] if isinstance(arguments[1], tuple) else (arguments[1],)
        lists = sum(isinstance(index, list | tuple | np.ndarray) for index in indices)
        masks = sum(isinstance(index, torch.Tensor) and index.dtype == torch.bool for index in indices)
        return ["uploads"] * lists + ["synchronisations"] * masks
    return ["synchronisations"] * (name in WAITS) + ["uploads"] * (name in UPLOADS)


class Counting(TorchFunctionMode):
    def __init__(self) -> None:
        self.places: Counter[tuple[str, str]] = Counter()

    def __torch_function__(
        self, function: Callable[..., Any], types: Any, arguments: tuple[Any, ...] = (), options: Any = None
    ) -> Any:
        for kind in kinds_of(getattr(function, "__name__", ""), arguments):
            caller = next(frame for frame in traceback.extract_stack()[::-1] if "camr_blender" in frame.filename)
            self.places[kind, f"{Path(caller.filename).name}:{caller.lineno}"] += 1
        return function(*arguments, **(options or {}))


if __name__ == "__main__":
    torch.set_num_threads(1)
    slim = make_mannequin(SLIM)
    request = alone(
        slim, perform(slim).take(slice(40, 190)), make_mannequin(BULKY), "full", "cpu", Tuning(), str(weights_path())
    )
    solve(request)
    with Counting() as counting:
        forget_solves()
        solve(request)
    for kind in ("synchronisations", "uploads"):
        places = {place: count for (each, place), count in counting.places.most_common() if each == kind}
        print(f"{kind}: {sum(places.values())}", places if "--places" in sys.argv else "")
