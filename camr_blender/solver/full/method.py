"""Runs the network: as the method `network`, and as the start of `full`."""

import torch
from torch import Tensor

from ...common.settings import Tuning
from ..energy.foot_plan import FootPlan
from ..energy.source_study import SourceStudy
from ..energy.terms import Body, Objective
from ..learned.eso import EncoderSpace
from ..learned.network import HIDDEN, Network, Trace, frame_features
from ..learned.sensing import sense
from ..maths.cores import by_frames
from ..maths.tensors import take
from ..maths.timeline import Progress, in_windows, knot_frames, through_knots
from .polish import UPPER, movable_rows

WARM_UP_FRAMES = 2


@torch.no_grad()
def run_network(
    network: Network, source: SourceStudy, body: Body, objective: Objective, plan: FootPlan, fps: float
) -> Trace:
    """One pass over the knots. The first is repeated beforehand, so that the state has settled when the clip starts."""
    knots = knot_frames(len(objective.floor), objective.floor.device)
    features = take(frame_features(source.clip, source.pose, objective.copied, objective.goals, fps), knots)
    objective, plan = take((objective, plan), knots)
    senses = by_frames(lambda span: sense(body, take(objective, span), take(plan, span)), len(knots))
    frames = torch.arange(-WARM_UP_FRAMES, len(knots), device=knots.device).clamp(min=0)
    motion, pose, senses, hips = (
        values[frames, None] for values in (*features, senses, objective.copy.rotations[:, 0])
    )
    shape = network.describe_bodies([body.surface])
    trace, _ = network(motion, pose, senses, shape, hips, motion.new_zeros(4, 1, HIDDEN))
    return take(trace, slice(WARM_UP_FRAMES, None))


def solve_network(
    network: Network,
    source: SourceStudy,
    body: Body,
    objective: Objective,
    plan: FootPlan,
    fps: float,
    progress: Progress,
) -> Tensor:
    def solve(window: slice, tick: Progress) -> Tensor:
        trace = run_network(network, take(source, window), body, take(objective, window), take(plan, window), fps)
        return through_knots(trace.correction[:, 0], window.stop - window.start) * body.surface.movable

    return in_windows(len(objective.floor), solve, progress)


def start_from_network(
    network: Network, source: SourceStudy, body: Body, objective: Objective, plan: FootPlan, fps: float, tuning: Tuning
) -> tuple[Tensor, EncoderSpace | None]:
    frames = len(objective.floor)
    if not tuning.use_network:
        return objective.floor.new_zeros(frames, len(body.surface.movable), 3), None
    trace = run_network(network, source, body, objective, plan, fps)
    space = EncoderSpace(network, trace, movable_rows(body, UPPER)) if tuning.encoder_rounds else None
    return through_knots(trace.correction[:, 0], frames) * body.surface.movable, space
