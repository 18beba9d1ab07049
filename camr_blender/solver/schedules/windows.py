"""Runs a schedule on overlapping windows of a clip, side by side, and cross-fades their corrections."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ..maths.cores import flushing_denormals
from ..maths.timeline import Progress, in_windows
from .stages import Run, Schedule, run_schedule


@dataclass(frozen=True)
class InWindows:
    schedule: Schedule

    def __call__(self, run: Run, progress: Progress) -> None:
        def solve(window: slice, tick: Progress) -> Tensor:
            part = replace(run, state=run.state.on(window), index=0)
            run_schedule(self.schedule, part, tick)
            return torch.cat([target.correction for target in part.state.targets], 1)

        targets = run.state.targets
        with flushing_denormals():
            joined = in_windows(len(targets[0].correction), solve, progress)
        for target, correction in zip(targets, joined.chunk(len(targets), 1), strict=True):
            target.correction = correction
