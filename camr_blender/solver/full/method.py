"""The `network` and `full` methods."""

from collections.abc import Callable

import torch
from torch import Tensor

from ...settings import Tuning
from ..energy.foot_plan import FootPlan
from ..energy.source_study import Performance
from ..energy.terms import Body, Task
from ..learned.eso import optimise_encodings
from ..learned.network import HIDDEN, Network, Trace, frame_features
from ..learned.sensing import sense
from ..maths.tensors import blur, flushing_denormals, take
from ..maths.timeline import in_windows
from .polish import polish

WARM_UP_FRAMES = 4
STEADY_SECONDS = 0.04

Progress = Callable[[float], None]


@torch.no_grad()
def run_network(
    network: Network, performance: Performance, body: Body, task: Task, plan: FootPlan, fps: float
) -> Trace:
    """One pass. The first frame is repeated beforehand, so that the state has settled when the clip starts."""
    features = frame_features(performance.clip, performance.pose, task.copied, task.goals, fps)
    frames = torch.arange(-WARM_UP_FRAMES, len(task.floor), device=task.floor.device).clamp(min=0)
    by_frame = (*features, sense(body, task, plan), task.copy.rotations[:, 0])
    motion, pose, senses, hips = (values[frames, None] for values in by_frame)
    shape = network.describe_bodies([body.surface])
    trace, _ = network(motion, pose, senses, shape, hips, motion.new_zeros(4, 1, HIDDEN))
    return take(trace, slice(WARM_UP_FRAMES, None))


def solve_network(
    network: Network, performance: Performance, body: Body, task: Task, plan: FootPlan, fps: float, progress: Progress
) -> Tensor:
    def solve(window: slice) -> Tensor:
        progress(window.start / len(task.floor))
        trace = run_network(network, take(performance, window), body, take(task, window), take(plan, window), fps)
        return blur(trace.correction[:, 0], STEADY_SECONDS * fps) * body.surface.movable

    return in_windows(len(task.floor), solve)


def solve_full(
    network: Network,
    performance: Performance,
    body: Body,
    task: Task,
    plan: FootPlan,
    fps: float,
    tuning: Tuning,
    progress: Progress,
) -> Tensor:
    def solve(window: slice) -> Tensor:
        def tick(share: float) -> None:
            progress((window.start + share * (window.stop - window.start)) / len(task.floor))

        part, feet = take(task, window), take(plan, window)
        correction = part.floor.new_zeros(len(part.floor), len(body.surface.movable), 3)
        if tuning.use_network:
            trace = run_network(network, take(performance, window), body, part, feet, fps)
            correction = optimise_encodings(network, trace, body, part, tuning, lambda share: tick(0.25 * share))
        if not tuning.polish_rounds:
            return correction
        palms = take(performance.palms, window)
        return polish(body, part, feet, palms, correction, fps, tuning, lambda share: tick(0.25 + 0.75 * share))

    with flushing_denormals():
        return in_windows(len(task.floor), solve)
