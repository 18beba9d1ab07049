"""What schedules are made of, and the one loop that runs them. A schedule is a list of steps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from ...common.settings import Tuning
from ..learned.eso import EncoderSpace
from ..learned.network import Network
from ..maths.tensors import dilate, indices, take
from ..maths.timeline import Progress, knot_frames, part_of, through_knots
from ..optimise.gauss_newton import TemporalWeights
from ..plan.resting import Smoothing
from ..plan.state import SolveState, TargetState
from ..terms.energy import Terms, find_residuals, residuals_by_term
from ..terms.joint_bounds import within_bounds
from ..terms.posture import moved_by
from ..terms.problem import Prior, Problem
from ..terms.search import Scope
from ..terms.temporal import at_knots, temporal_weights
from .descent import FAILED, Descent, Point

JOIN_FRAMES = 2  # frames that are free on each side of one that still moves; as many more are held, for a smooth join
FIXED = 1e4  # the weight of a prior that holds a frame
MOST_SHARE = 0.85  # of the frames; beyond that, picking them out costs more than it saves


@dataclass
class Unknowns:
    """A character's problem and correction, on the frames that stages are working on."""

    problem: Problem
    correction: Tensor
    temporal: TemporalWeights
    wanted: Tensor | None = None  # [F] the frames that need any work, if not all do


@dataclass
class Run:
    """The state of a schedule that is being run."""

    state: SolveState
    tuning: Tuning
    network: Network
    log: list[str] = field(default_factory=list)  # a line for each step; unless verbose, only for those that failed
    idle: tuple[int, ...] = ()  # the characters that get no turn
    index: int = 0  # of the character whose turn it is
    encoder: EncoderSpace | None = None
    unknowns: Unknowns | None = None

    @property
    def target(self) -> TargetState:
        return self.state.targets[self.index]


Step = Callable[[Run, Progress], None]
Schedule = Sequence[Step]


def run_schedule(schedule: Schedule, run: Run, progress: Progress) -> None:
    for done, step in enumerate(schedule):
        step(run, part_of(progress, done / len(schedule), 1 / len(schedule)))
        progress((done + 1) / len(schedule))


@dataclass(frozen=True)
class Stage:
    """Rounds of Gauss-Newton steps on some terms. It runs within `OnKnots` or `OnFrames`."""

    name: str
    moves: list[int]  # rows of the correction
    terms: Terms
    scope: Scope
    margins: tuple[float | None, ...] = (None,)  # the scope's in each round
    steps: int = 2  # of a round
    settled: float = 1.2  # cm that a round may move a frame by, for that frame to need no further one
    eso: bool = False  # it steps in the network's encodings, if the network has just run
    root_weight: float = 1.0  # a factor on the cost of leaving the copied path

    @property
    def once(self) -> "Stage":
        """With only its first round."""
        return replace(self, margins=self.margins[:1])

    def __call__(self, run: Run, _: Progress) -> None:
        assert (unknowns := run.unknowns)
        wanted = torch.ones_like(unknowns.problem.floor).bool() if unknowns.wanted is None else unknowns.wanted
        # Among things every frame goes on: a prop's far end moves much further than the joint that carries it.
        has_things = bool(unknowns.problem.world and unknowns.problem.world.source)
        moving = wanted
        for done, margin in enumerate(self.margins):
            encoder, before = run.encoder if self.eso else None, unknowns.correction
            # An encoding is of all frames.
            frames, some = _still_moving(unknowns, moving | moving.any() if encoder else moving)
            if len(frames):
                unknowns.correction = before.index_copy(0, frames, self._round(run, some, done, margin, encoder))
            moving = (moved_by(before, unknowns.correction) > self.settled) | (wanted & has_things)
        run.encoder = None if self.eso else run.encoder

    def _round(self, run: Run, on: Unknowns, done: int, margin: float | None, encoder: EncoderSpace | None) -> Tensor:
        start = within_bounds(
            on.problem.copy, on.correction
        )  # the network knows no bounds, nor do curves through knots
        given = run.target.body, on.problem, start, run.tuning, self.terms, replace(self.scope, margin=margin)
        descent = Descent(*given[:3], find_residuals(*given), self.moves, on.temporal, self.root_weight)
        by_term = residuals_by_term(*given)[0] if run.tuning.verbose else None

        def watch(point: Point, outcome: str) -> None:
            if by_term or outcome == FAILED:
                costs = {name: float(each.mean()) for name, each in descent.costs(point, by_term).items()}
                listed = ", ".join(f"{name} {cost:.3g}" for name, cost in costs.items() if cost)
                head = f"{self.name} {done + 1}, {len(point.correction)} frames, {outcome}"
                run.log.append(f"{head}: {sum(costs.values()):.4g} = {listed}")

        return descent.run(self.steps, encoder, watch)


def _still_moving(unknowns: Unknowns, moving: Tensor) -> tuple[Tensor, Unknowns]:
    """The frames round those that are `moving`, and the unknowns there, held at their edges."""
    free = dilate(moving.float(), JOIN_FRAMES)
    frames = dilate(free, JOIN_FRAMES).nonzero()[:, 0]
    if len(frames) > MOST_SHARE * len(free):
        return torch.arange(len(free), device=free.device), unknowns
    some, start, held = take(unknowns.problem, frames), unknowns.correction[frames], free[frames] == 0
    prior = some.prior or Prior(torch.zeros_like(some.floor), start)
    prior = Prior(prior.weight.masked_fill(held, FIXED), start.where(held[:, None, None], prior.correction))
    joined, whole = (frames.diff() == 1)[:, None], unknowns.temporal
    temporal = whole.acceleration[frames[:-2]] * joined[1:] * joined[:-1], whole.velocity[frames[:-1]] * joined
    return frames, Unknowns(replace(some, prior=prior), start, TemporalWeights(*temporal))


def usual_weights(target: TargetState) -> TemporalWeights:
    return temporal_weights(target.planned_problem, target.fps)


@dataclass(frozen=True)
class OnFrames:
    """Runs stages on every frame."""

    schedule: Schedule

    def __call__(self, run: Run, progress: Progress) -> None:
        run.unknowns = unknowns = Unknowns(run.target.planned_problem, run.target.correction, usual_weights(run.target))
        run_schedule(self.schedule, run, progress)
        run.target.correction = unknowns.correction


@dataclass(frozen=True)
class OnJerks:
    """Runs stages where a limb jerks more than the copy's, with the smoothing that `find` gives."""

    find: Callable[[TargetState], Smoothing | None]
    schedule: Schedule

    def __call__(self, run: Run, progress: Progress) -> None:
        if len(run.target.correction) > 3 and (found := self.find(run.target)):
            run.unknowns = unknowns = Unknowns(found[0], run.target.correction, *found[1:])
            run_schedule(self.schedule, run, progress)
            run.target.correction = unknowns.correction


@dataclass(frozen=True)
class OnKnots:
    """Runs stages on every third frame. Their change is interpolated, and added to the correction."""

    schedule: Schedule
    replaces: list[int] = field(default_factory=list)  # rows that become the interpolated knots instead
    temporal: Callable[[TargetState, Tensor], TemporalWeights] = lambda target, knots: at_knots(
        usual_weights(target), knots
    )
    share: float = 1.0  # of the change
    only: Callable[[TargetState], Tensor] | None = None  # the [F] frames that need any work, if not all do

    def __call__(self, run: Run, progress: Progress) -> None:
        target, whole = run.target, run.target.correction
        knots = knot_frames(len(whole), whole.device)
        if (wanted := self.only(target)[knots] if self.only else None) is not None and not wanted.any():
            return
        problem = take(target.planned_problem, knots)
        run.unknowns = unknowns = Unknowns(problem, whole[knots], self.temporal(target, knots), wanted)
        run_schedule(self.schedule, run, progress)
        solved, rows = whole[knots].lerp(unknowns.correction, self.share), indices(self.replaces, whole)
        if self.replaces:
            target.correction = whole.index_copy(1, rows, through_knots(solved, len(whole))[:, rows])
        else:
            target.correction = whole + through_knots(solved - whole[knots], len(whole))


@dataclass(frozen=True)
class Decide:
    """Changes the character's problem or plan."""

    decision: Callable[[TargetState], object]

    def __call__(self, run: Run, _: Progress) -> None:
        self.decision(run.target)


@dataclass(frozen=True)
class When:
    condition: Callable[[Run], bool]
    then: Schedule
    otherwise: Schedule = ()

    def __call__(self, run: Run, progress: Progress) -> None:
        run_schedule(self.then if self.condition(run) else self.otherwise, run, progress)


@dataclass(frozen=True)
class InTurn:
    """Runs a schedule for each of some characters, against the others as they then stand."""

    schedule: Schedule
    who: slice = field(default_factory=lambda: slice(None))

    def __call__(self, run: Run, progress: Progress) -> None:
        turns = [index for index in range(len(run.state.targets))[self.who] if index not in run.idle]
        for done, run.index in enumerate(turns):  # noqa: B020
            run.state.turn_of(run.index)
            run_schedule(self.schedule, run, part_of(progress, done / len(turns), 1 / len(turns)))
