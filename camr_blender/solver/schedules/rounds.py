"""Runs stages on a character: on every frame, or on the knots."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import count

import torch
from torch import Tensor

from ...common.settings import Tuning
from ..geometry.kinematics import FINGER_ROWS, Pose, within_bounds
from ..learned.eso import EncoderSpace
from ..learned.network import Network
from ..maths.cores import flushing_denormals
from ..maths.tensors import dilate, indices, take
from ..maths.timeline import Progress, in_windows, knot_frames, through_knots
from ..optimise.descent import FAILED, Descent, Point, Posture, Prior
from ..optimise.gauss_newton import TemporalWeights
from ..optimise.residuals import Table
from ..plan.resting import Smoothing
from ..plan.state import SolveState, TargetState
from ..terms.energy import Terms, find_residuals
from ..terms.fingers import finger_bounds
from ..terms.posture import moved_by, world_weights
from ..terms.problem import Body, Problem, movable_rows
from ..terms.temporal import at_knots, temporal_weights
from .stages import Stage

JOIN_FRAMES = 2  # frames that are free on each side of one that still moves; as many more are held, for a smooth join
FIXED = 1e4  # the weight of a prior that holds a frame
MOST_SHARE = 0.85  # of the frames; beyond that, picking them out costs more than it saves


@dataclass(frozen=True)
class Unknowns:
    """A character's problem and correction, on the frames that stages are working on."""

    body: Body
    problem: Problem
    correction: Tensor
    temporal: TemporalWeights
    wanted: Tensor | None = None  # [F] the frames that need any work, if not all do


def descent_of(on: Unknowns, stage: Stage, found: tuple[Table, Pose]) -> Descent:
    """`found` are the stage's residuals in the pose of the unknowns."""
    problem = on.problem
    bounds = finger_bounds(problem.copy) if FINGER_ROWS[0] in stage.moves else None
    posture = Posture(
        problem.copy, problem.copied, world_weights(problem.copied), problem.prior, bounds, stage.root_weight
    )
    return Descent(on.body.surface, posture, on.correction, found, movable_rows(on.body, stage.moves), on.temporal)


def _still_moving(unknowns: Unknowns, moving: Tensor) -> tuple[Tensor, Unknowns]:
    """The frames round those that are `moving`, and the unknowns there, held at their edges."""
    free = dilate(moving.float(), JOIN_FRAMES)
    frames = dilate(free, JOIN_FRAMES).nonzero()[:, 0]
    if len(frames) > MOST_SHARE * len(free):
        return torch.arange(len(free)), unknowns
    some, start, held = take(unknowns.problem, frames), unknowns.correction[frames], (free[frames] == 0)[:, None]
    prior = some.prior or Prior(torch.zeros(len(frames), 1), start)
    prior = Prior(prior.weight.masked_fill(held, FIXED), start.where(held[..., None], prior.correction))
    joined, whole = (frames.diff() == 1)[:, None], unknowns.temporal
    temporal = whole.acceleration[frames[:-2]] * joined[1:] * joined[:-1], whole.velocity[frames[:-1]] * joined
    return frames, Unknowns(unknowns.body, replace(some, prior=prior), start, TemporalWeights(*temporal))


@dataclass(frozen=True)
class Run:
    """A solve that is under way."""

    state: SolveState
    tuning: Tuning
    network: Network
    tick: Callable[[], None] = lambda: None  # is called after each round
    log: list[str] = field(default_factory=list)  # a line for each step; unless verbose, only for those that failed
    idle: tuple[int, ...] = ()  # the characters that get no turn

    def turns(self, who: slice = slice(None)) -> Iterator[TargetState]:
        """Each of some characters, against the others as they then stand."""
        return (self.state.turn_of(index) for index in range(len(self.state.targets))[who] if index not in self.idle)

    def in_windows(self, work: Callable[["Run"], None], progress: Progress) -> None:
        """On overlapping windows of the clip, side by side. Only the corrections come back, cross-faded."""
        targets = self.state.targets

        def solve(window: slice, tell: Progress) -> Tensor:
            rounds = count(1)
            part = replace(self, state=self.state.on(window), tick=lambda: tell(1 - 0.8 ** next(rounds)))
            work(part)
            return torch.cat([target.correction for target in part.state.targets], 1)

        with flushing_denormals():
            joined = in_windows(len(targets[0].correction), solve, progress)
        for target, correction in zip(targets, joined.chunk(len(targets), 1), strict=True):
            target.correction = correction

    def on_frames(self, target: TargetState, *stages: Stage, smoothing: Smoothing | None = None) -> None:
        """With `smoothing`, on its problem, weights and frames."""
        if smoothing is None:
            smoothing = (problem := target.planned_problem), temporal_weights(problem, target.fps), None
        problem, temporal, wanted = smoothing
        target.correction = self._solved(Unknowns(target.body, problem, target.correction, temporal, wanted), stages)

    def on_knots(
        self,
        target: TargetState,
        *stages: Stage,
        only: Tensor | None = None,
        replaces: Sequence[int] = (),
        encoder: EncoderSpace | None = None,
        temporal: TemporalWeights | None = None,
        share: float = 1.0,
    ) -> None:
        """On every third frame, or `only` round some. A `share` of the change is interpolated, and added.

        Rows that it `replaces` become the interpolated knots instead. With an `encoder`, the first stage is ESO.
        """
        whole, knots = target.correction, knot_frames(len(target.correction))
        if (wanted := None if only is None else only[knots]) is not None and not wanted.any():
            return
        problem = target.planned_problem
        temporal = at_knots(temporal or temporal_weights(problem, target.fps), knots)
        start = Unknowns(target.body, take(problem, knots), whole[knots], temporal, wanted)
        solved, rows = start.correction.lerp(self._solved(start, stages, encoder), share), indices(replaces, whole)
        if replaces:
            target.correction = whole.index_copy(1, rows, through_knots(solved[:, rows], len(whole)))
        else:
            target.correction = whole + through_knots(solved - start.correction, len(whole))

    def _solved(self, unknowns: Unknowns, stages: Sequence[Stage], encoder: EncoderSpace | None = None) -> Tensor:
        problem, correction = unknowns.problem, unknowns.correction
        wanted = torch.ones_like(problem.floor).bool() if unknowns.wanted is None else unknowns.wanted
        # Among things every frame goes on: a prop's far end moves much further than the joint that carries it.
        has_things = bool(problem.world and problem.world.source)
        for stage in stages:
            moving = wanted
            for number, margin in enumerate(stage.margins, 1):
                # An encoding is of all frames.
                before, moving = correction, moving | moving.any() if encoder else moving
                if moving.any():
                    frames, some = _still_moving(replace(unknowns, correction=before), moving)
                    correction = before.index_copy(0, frames, self._round(some, stage.at(margin), number, encoder))
                moving = moved_by(before, correction, unknowns.body.surface.skeleton) > stage.settled
                moving |= wanted & has_things
            encoder = None
        return correction

    def _round(self, on: Unknowns, stage: Stage, number: int, encoder: EncoderSpace | None) -> Tensor:
        on = replace(on, correction=within_bounds(on.problem.copy, on.correction))  # the network and knots know none

        def found(terms: Terms) -> tuple[Table, Pose]:
            return find_residuals(on.body, on.problem, on.correction, self.tuning, terms, stage.scope)

        descent, listed = descent_of(on, stage, found(stage.terms)), stage.terms if self.tuning.verbose else {}
        by_term = {term.__name__: found({term: weight})[0] for term, weight in listed.items()}

        def watch(point: Point, outcome: str) -> None:
            if by_term or outcome == FAILED:
                costs = {name: float(each.mean()) for name, each in descent.costs(point, by_term).items()}
                named = ", ".join(f"{name} {cost:.3g}" for name, cost in costs.items() if cost)
                head = f"{stage.name} {number}, {len(point.correction)} frames, {outcome}"
                self.log.append(f"{head}: {sum(costs.values()):.4g} = {named}")

        correction = descent.run(stage.steps, encoder, watch)
        self.tick()
        return correction
