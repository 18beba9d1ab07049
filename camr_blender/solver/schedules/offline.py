"""The method `full`: first where everyone has to be, then their footholds on the whole clip, and then the rest."""

from dataclasses import dataclass, replace

from ...humanoid.skeleton import PART
from ..geometry.kinematics import FINGER_ROWS, ROOT
from ..learned.running import start_from_network
from ..maths.timeline import Progress
from ..plan import placement
from ..plan.relaxed_contacts import draw_back_tangled_hands, relax_far_contacts, relax_far_rests
from ..plan.resting import against_jitter, against_pops, plan_resting_palms, slow_fades
from ..plan.state import TargetState
from ..terms import energy as e
from ..terms.crossing import ARM_ON_LEG, LEG_ON_LEG
from ..terms.energy import Scope
from ..terms.penetration import ARMS, LEGS_AT_TRUNK, LOOSE_ARMS
from ..terms.temporal import LOWER, UPPER
from .stages import Decide, InTurn, OnFrames, OnJerks, OnKnots, Run, Schedule, Stage, When
from .windows import InWindows

_TORSO, _HEAD = PART["torso"], PART["head"]
_BELOW = Scope((_TORSO, *(part for leg in LEGS_AT_TRUNK for part in leg.parts)), crossings=LEG_ON_LEG)
# The neck and the spine lift a big head off the floor; the hips would lift the whole body with it.
_ABOVE = Scope((_TORSO, _HEAD, *(part for arm in ARMS for part in arm.parts)), crossings=ARM_ON_LEG)
_EVERY_ROW, _HANDS_TOO = list(range(ROOT + 1)), UPPER + FINGER_ROWS

# When half of the body is solved alone, the floor has to lift it against the footholds.
_SHARED: dict[e.Term, float] = {
    e.floor: 6.0,
    e.joint_limits: 1.0,
    e.world_penetration: 1.0,
    e.grips: 1.0,
    e.touches: 1.0,
}
_LEG_TERMS = _SHARED | {e.leg_penetration: 1.0, e.limb_crossing: 1.0}
_ARM_TERMS = _SHARED | {e.arm_penetration: 1.0, e.prop_penetration: 1.0, e.prop_turns: 1.0, e.world_contact_map: 1.0}
_ARM_TERMS |= {e.relative_hand_pose: 1.0, e.contact_map: 1.0}
_ORDERED_ARM_TERMS = _ARM_TERMS | {e.limb_crossing: 1.0, e.arm_order: 1.0}
_BODY_TERMS: dict[e.Term, float] = {**e.GEOMETRY, e.floor: 4.0}

# The stages. Hands close in on their contacts from outside, and while far, arms may pass through each other.
ROAM = Stage("roam", _EVERY_ROW, _BODY_TERMS, Scope(passing=True), (3.0,), root_weight=0.02)
ARRIVE = replace(ROAM, name="arrive", scope=Scope(), margins=(1.0,))
STEP_ASIDE = Stage("step aside", LOWER, _LEG_TERMS | {e.loose_footholds: 1.0}, _BELOW, steps=3)
SHIFT_ASIDE = Stage("shift aside", _EVERY_ROW, _BODY_TERMS | {e.loose_footholds: 1.0}, Scope(), (3.0,), steps=3)
PLACE = Stage("place", _EVERY_ROW, _BODY_TERMS | {e.footholds: 1.0}, Scope(), (1.0,), steps=3)
PLANT = Stage("plant", LOWER, _LEG_TERMS | {e.footholds: 1.0}, _BELOW)
_LOOSE = replace(_ABOVE, arms=LOOSE_ARMS, passing=True)
UNTANGLE = Stage("untangle", UPPER, _ORDERED_ARM_TERMS, _LOOSE, (4.0, 3.0), settled=2.5, encoded_rounds=2)
APPROACH = Stage("approach", _HANDS_TOO, _ORDERED_ARM_TERMS, _ABOVE, (2.0, 1.0), settled=2.5)
_CLOSE = replace(_ABOVE, contact_sharpness=2.5, hand_weight=4.0)
SETTLE = Stage("settle", _HANDS_TOO, _ARM_TERMS | {e.world_penetration: 4**0.7}, _CLOSE, (None, None))
FINAL = replace(SETTLE, name="final", terms={**SETTLE.terms, e.palms: 1.0})
SMOOTH = Stage(
    "smooth",
    _EVERY_ROW,
    {**_LEG_TERMS, **FINAL.terms, e.footholds: 1.0},
    replace(_CLOSE, parts=e.EVERY_PART, crossings=LEG_ON_LEG),
)
CALM = Stage("calm", _EVERY_ROW, {e.calm_joints: 1.0}, Scope(), steps=1)


def rounds(stage: Stage, count: int) -> Stage:
    """With only its first rounds."""
    return replace(stage, margins=stage.margins[:count])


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


def reach(*attempt: Stage) -> Schedule:
    """The arms find their way."""
    return [Decide(TargetState.free_fingers), OnKnots(attempt, replaces=_HANDS_TOO)]


def again(stage: Stage) -> OnKnots:
    """Where the last decision has relaxed a touch."""
    return OnKnots([stage], only=lambda target: target.relaxed)


def has_rests(run: Run) -> bool:
    """Or things, or partners: anything that the whole body has to be placed for."""
    return any(target.problem.world for target in run.state.targets)


def has_partners(run: Run) -> bool:
    return len(run.state.targets) > 1


def is_on_location(run: Run) -> bool:
    return run.state.scene.request.on_location


def is_cramped_as_copied(run: Run) -> bool:
    return placement.is_cramped(run.target, as_copied=True)


def _roam(stage: Stage, share: float = 1.0) -> Schedule:
    return [OnKnots([stage], _EVERY_ROW, placement.roaming_weights, share)]


_STEP = When(has_rests, [OnKnots([SHIFT_ASIDE])], [OnKnots([STEP_ASIDE])])


def _step_aside(count: int) -> Schedule:
    return [
        InTurn([Decide(placement.lower_feet)]),
        InWindows(f"step aside {count} times", [InTurn([_STEP] * count)]),
        InTurn([Decide(placement.separate_footholds)]),
    ]


_FIRST, _OTHERS, _NOT_LAST, _LAST = slice(1), slice(1, None), slice(-1), slice(-1, None)
# The last round waits until all partners have had their turn.
_FINAL_IN_COMPANY = [
    InTurn([OnFrames([rounds(FINAL, 1)], slow_fades)], _NOT_LAST),
    InTurn([OnFrames([FINAL], slow_fades)], _LAST),
    InTurn([OnFrames([rounds(FINAL, 1)], slow_fades)], _NOT_LAST),
]
DECIDE_CONTACTS = InTurn([Decide(relax_far_contacts), Decide(plan_resting_palms)])
FINISH = InWindows(
    "finish",
    [
        InTurn([again(SETTLE)]),
        *_FINAL_IN_COMPANY,
        InTurn([OnJerks(against_pops, [SMOOTH]), OnJerks(against_jitter, [CALM])]),
    ],
)
_UNTANGLE_AGAIN = InWindows("untangle", [InTurn([OnKnots([UNTANGLE, APPROACH, SETTLE], only=lambda t: t.drawn_back)])])
_DRAW_BACK = When(lambda run: any([*map(draw_back_tangled_hands, run.state.targets)]), [_UNTANGLE_AGAIN])
_PLANTED: Schedule = [OnFrames([PLANT]), RunNetwork(starts=False)]
# Settling is in vain while a partner has still to move.
_REACH = When(has_partners, *(reach(rounds(UNTANGLE, 1), APPROACH, each) for each in (rounds(SETTLE, 1), SETTLE)))
PLACE_AND_REACH: Schedule = [
    InWindows("place", [InTurn([OnKnots([PLACE])])]),
    InTurn([Decide(relax_far_rests)]),
    InWindows("reach", [InTurn([again(PLACE)]), InTurn([*_PLANTED, _REACH])]),
]
ON_FEET = InWindows("on feet", [RunNetwork(), OnFrames([PLANT]), *reach(UNTANGLE, APPROACH, SETTLE)])

# Among scenery or partners the root roams with its feet free, and then the feet are planned where they ended up.
FIND_PLACE: Schedule = [
    InTurn([Decide(placement.initialise_seat)]),
    InTurn([When(has_partners, _roam(ROAM, share=0.6), _roam(ROAM))], _FIRST),  # a partner comes the rest of the way
    InTurn(_roam(ROAM), _OTHERS),
    InTurn(_roam(ROAM)),
    InTurn(_roam(ARRIVE)),
]
# On a bare floor, the feet step aside until the legs are clear of each other.
FIND_ROOM: Schedule = [
    *_step_aside(2),
    When(
        lambda run: relax_far_rests(run.target) | placement.is_cramped(run.target),
        [*_step_aside(2), When(lambda run: placement.uncross(run.target), _step_aside(3)), *_step_aside(1)],
    ),
]
OFFLINE: Schedule = [
    When(
        lambda run: has_rests(run) or is_cramped_as_copied(run),
        [
            InWindows(
                "start",
                [InTurn([RunNetwork(encodes=False), Decide(placement.lift_trunk)]), When(is_on_location, FIND_PLACE)],
            ),
            When(
                is_on_location,
                [InTurn([Decide(placement.adopt_root_path), Decide(placement.plan_footholds)])],
                [When(lambda run: not run.state.props or is_cramped_as_copied(run), FIND_ROOM)],
            ),
            *PLACE_AND_REACH,
        ],
        [ON_FEET],
    ),
    _DRAW_BACK,
    DECIDE_CONTACTS,
    FINISH,
]
