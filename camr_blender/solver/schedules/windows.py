"""Runs a schedule on overlapping windows of a clip, side by side, and cross-fades their corrections."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from ...errors import RetargetError
from ...worker.pool import helpers
from ..learned.weights import network_on
from ..maths.cores import flushing_denormals, own_cores, sharing_cores
from ..maths.timeline import Progress, in_windows, window_starts
from .packing import packed, unpacked
from .steps import Run, Schedule, run_schedule

_schedules: list[Schedule] = []  # another process imports the same ones, and knows each by its place here


@dataclass(frozen=True)
class InWindows:
    schedule: Schedule

    def __post_init__(self) -> None:
        _schedules.append(self.schedule)

    def __call__(self, run: Run, progress: Progress) -> None:
        targets, like = run.state.targets, run.state.targets[0].correction
        helpers.grow(min(own_cores(), len(window_starts(len(like))) - 1) - 1)

        def solve(window: slice, tick: Progress) -> Tensor:
            part = replace(run, state=run.state.on(window), index=0)
            wanted = window != slice(0, len(like)) and like.is_cpu
            # If a helper fails, as when it is killed for its memory, its window is solved here.
            with helpers.lease(wanted=wanted) as helper, suppress(RetargetError, OSError):
                if helper:
                    table = packed((part.state, part.tuning, part.idle))
                    helper.send("window", [_schedules.index(self.schedule), table])
                    correction, log = helper.receive(progress=tick)
                    run.log.extend(log)
                    return torch.from_numpy(correction)
            return _corrections(self.schedule, part, tick)

        with flushing_denormals():
            joined = in_windows(len(like), solve, progress)
        for target, correction in zip(targets, joined.chunk(len(targets), 1), strict=True):
            target.correction = correction


def _corrections(schedule: Schedule, run: Run, progress: Progress) -> Tensor:
    run_schedule(schedule, run, progress)
    return torch.cat([target.correction for target in run.state.targets], 1)


@torch.inference_mode()
def solve_window(number: int, table: list[Any], progress: Progress) -> list[Any]:
    """A helper's side: arrays in, and the corrections and the log out."""
    (state, tuning, idle), cpu = unpacked(table), torch.device("cpu")
    run = Run(state, tuning, network_on(cpu, Path(state.scene.request.weights)), idle=idle)
    with sharing_cores(cpu), flushing_denormals():
        return [_corrections(_schedules[number], run, progress).numpy(), run.log]
