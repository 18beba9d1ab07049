"""The method `full`: first where everyone has to be, then their footholds, then the arms, and last the fine work.

All that is within `InWindows` sees only a window. Every decision is made outside them, on the whole clip.
"""

from dataclasses import dataclass

from ..learned.running import start_from_network
from ..maths.timeline import Progress
from ..plan import placement
from ..plan.gait import fit_foot_roll
from ..plan.relaxed_contacts import draw_back_tangled_hands, relax_far_contacts, relax_far_rests
from ..plan.resting import against_jitter, against_pops, against_snaps, plan_resting_palms
from ..plan.state import TargetState
from . import stages as s
from .steps import Decide, InTurn, OnFrames, OnJerks, OnKnots, Run, Schedule, Stage, When
from .windows import InWindows


@dataclass(frozen=True)
class RunNetwork:
    """The network gives the correction to start from, the encodings that ESO steps in, or both."""

    starts: bool = True
    encodes: bool = True

    def __call__(self, run: Run, _: Progress) -> None:
        target, use_eso = run.target, self.encodes and run.tuning.use_eso
        if run.tuning.use_network and (self.starts or use_eso):
            given = target.analysis.source, target.body, target.planned_problem, target.plan, target.fps
            correction, run.encoder = start_from_network(run.network, *given, use_eso=use_eso)
            target.correction = correction if self.starts else target.correction


def has_rests(run: Run) -> bool:
    """Or things, or partners: anything that the whole body has to be placed for."""
    return any(target.problem.world for target in run.state.targets)


def has_partners(run: Run) -> bool:
    return len(run.state.targets) > 1


def is_on_location(run: Run) -> bool:
    return run.state.scene.request.on_location


def is_cramped_as_copied(run: Run) -> bool:
    return placement.is_cramped(run.target, as_copied=True)


def reach(*attempt: Stage) -> Schedule:
    """The arms find their way."""
    return [Decide(TargetState.free_fingers), OnKnots(attempt, replaces=s.HANDS_TOO)]


def again(stage: Stage) -> OnKnots:
    """Where the last decision has relaxed a touch."""
    return OnKnots([stage], only=lambda target: target.relaxed)


def _roam(stage: Stage, share: float = 1.0) -> Schedule:
    return [OnKnots([stage], s.EVERY_ROW, placement.roaming_weights, share)]


def _step_aside(count: int) -> Schedule:
    step = When(has_rests, [OnKnots([s.SHIFT_ASIDE] * count)], [OnKnots([s.STEP_ASIDE] * count)])
    return [
        InTurn([Decide(placement.lower_feet)]),
        InWindows([InTurn([step])]),
        InTurn([Decide(placement.separate_footholds)]),
    ]


# Among scenery or partners the root roams with its feet free, and then the feet are planned where they ended up.
FIND_PLACE: Schedule = [
    InTurn([Decide(placement.initialise_seat)]),
    InTurn([When(has_partners, _roam(s.ROAM, share=0.6), _roam(s.ROAM))], slice(1)),  # a partner comes the rest
    InTurn(_roam(s.ROAM), slice(1, None)),
    InTurn(_roam(s.ROAM)),
    InTurn(_roam(s.ARRIVE)),
]
# On a bare floor, the feet step aside until the legs are clear of each other.
FIND_ROOM: Schedule = [
    *_step_aside(2),
    When(
        lambda run: relax_far_rests(run.target) | placement.is_cramped(run.target),
        [*_step_aside(2), When(lambda run: placement.uncross(run.target), _step_aside(3)), *_step_aside(1)],
    ),
]
FIND_FOOTHOLDS: Schedule = [
    InWindows([InTurn([RunNetwork(encodes=False), Decide(placement.lift_trunk)]), When(is_on_location, FIND_PLACE)]),
    When(
        is_on_location,
        [InTurn([Decide(placement.adopt_root_path), Decide(placement.plan_footholds)])],
        [When(lambda run: not run.state.props or is_cramped_as_copied(run), FIND_ROOM)],
    ),
]
PLACE_AND_REACH: Schedule = [
    InWindows([InTurn([OnKnots([s.PLACE])])]),
    InTurn([Decide(relax_far_rests)]),
    InWindows(
        [
            InTurn([again(s.PLACE)]),
            InTurn(
                [OnFrames([s.PLANT_PLACED]), RunNetwork(starts=False), *reach(s.UNTANGLE.once, s.APPROACH, s.SETTLE)]
            ),
        ]
    ),
]
FINISH: Schedule = [
    InTurn([Decide(relax_far_contacts), Decide(plan_resting_palms)]),
    InWindows(
        [
            InTurn([again(s.SETTLE)]),
            InTurn([OnFrames([s.FINAL.once])], slice(-1)),  # the last of some partners has both rounds in between
            InTurn([OnFrames([s.FINAL])], slice(-1, None)),
            InTurn([OnFrames([s.FINAL.once])], slice(-1)),
            InTurn([OnJerks(against_pops, [s.SMOOTH]), OnJerks(against_snaps, [s.CALM, s.CALM])]),
            InTurn([OnJerks(against_jitter, [s.CALM])]),
        ]
    ),
]
OFFLINE: Schedule = [
    When(is_on_location, [], [Decide(fit_foot_roll)]),
    When(
        lambda run: has_rests(run) or is_cramped_as_copied(run),
        [*FIND_FOOTHOLDS, *PLACE_AND_REACH],
        [InWindows([RunNetwork(), OnFrames([s.PLANT]), *reach(s.UNTANGLE, s.APPROACH, s.SETTLE)])],
    ),
    When(
        lambda run: any([*map(draw_back_tangled_hands, run.state.targets)]),
        [InWindows([InTurn([OnKnots([s.UNTANGLE, s.APPROACH, s.SETTLE], only=lambda target: target.drawn_back)])])],
    ),
    *FINISH,
]
