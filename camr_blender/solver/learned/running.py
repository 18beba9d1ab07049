"""Runs the network: as the method `network`, and as the start of `full`."""

import torch
from torch import Tensor

from ..maths.cores import by_frames
from ..maths.tensors import take
from ..maths.timeline import Progress, in_windows, knot_frames, through_knots
from ..plan.source_analysis import SourceAnalysis
from ..terms.footholds import FootPlan
from ..terms.problem import Body, Problem, movable_rows
from ..terms.temporal import UPPER
from .demands import measure_demands
from .eso import EncoderSpace
from .network import HIDDEN, Network, Trace, frame_features, touch_features

WARM_UP_FRAMES = 2


@torch.no_grad()
def run_network(
    network: Network, source: SourceAnalysis, body: Body, problem: Problem, plan: FootPlan, fps: float
) -> Trace:
    """One pass over the knots. The first is repeated beforehand, so that the state has settled when the clip starts."""
    knots = knot_frames(len(problem.floor))
    touches = touch_features(problem.goals.touches)
    features = take(frame_features(source.clip, source.pose, problem.copied, touches, fps), knots)
    problem, plan = take((problem, plan), knots)
    demands = by_frames(lambda span: measure_demands(body, take(problem, span), take(plan, span)), len(knots))
    frames = torch.arange(-WARM_UP_FRAMES, len(knots), device=knots.device).clamp(min=0)
    motion, pose, demands, hips = (
        values[frames, None].to(network.device) for values in (*features, demands, problem.copy.rotations[:, 0])
    )
    shape = network.describe_bodies([body.surface])
    trace, _ = network(motion, pose, demands, shape, hips, motion.new_zeros(4, 1, HIDDEN))
    return take(trace, slice(WARM_UP_FRAMES, None))


def solve_network(
    network: Network,
    source: SourceAnalysis,
    body: Body,
    problem: Problem,
    plan: FootPlan,
    fps: float,
    progress: Progress,
) -> Tensor:
    def solve(window: slice, tick: Progress) -> Tensor:
        trace = run_network(network, take(source, window), body, take(problem, window), take(plan, window), fps)
        return through_knots(trace.correction[:, 0].cpu(), window.stop - window.start) * body.surface.movable

    return in_windows(len(problem.floor), solve, progress)


def start_from_network(
    network: Network, source: SourceAnalysis, body: Body, problem: Problem, plan: FootPlan, fps: float, *, use_eso: bool
) -> tuple[Tensor, EncoderSpace | None]:
    trace = run_network(network, source, body, problem, plan, fps)
    space = EncoderSpace(network, trace, movable_rows(body, UPPER)) if use_eso else None
    return through_knots(trace.correction[:, 0].cpu(), len(problem.floor)) * body.surface.movable, space
