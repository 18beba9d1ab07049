"""The method `full`: first where everyone has to be, then their footholds, then the arms, and last the fine work.

What runs in windows sees only one of them. Every decision is made outside them, on the whole clip.
"""

from functools import partial

from ..learned.eso import EncoderSpace
from ..learned.running import start_from_network
from ..maths.timeline import Progress, part_of
from ..plan import placement
from ..plan.gait import fit_foot_roll
from ..plan.relaxed_contacts import draw_back_tangled_hands, relax_far_contacts, relax_far_rests
from ..plan.resting import against_jitter, against_pops, against_snaps, plan_resting_palms
from ..plan.state import TargetState
from . import stages as s
from .rounds import Run

FIRST_PARTNERS_SHARE = 0.6  # of the way to the others, who come the rest


def solve_full(run: Run, progress: Progress) -> None:
    target, on_location = run.state.targets[0], run.state.scene.request.on_location
    if not on_location:
        fit_foot_roll(target)
    if _has_rests(run) or placement.is_cramped(target, as_copied=True):
        run.in_windows(_find_place, part_of(progress, 0, 0.2))
        if on_location:
            for each in run.turns():
                placement.adopt_root_path(each)
                placement.plan_footholds(each)
        elif not run.state.props or placement.is_cramped(target, as_copied=True):
            _find_room(run, part_of(progress, 0.2, 0.1))
        place_and_reach(run, part_of(progress, 0.3, 0.4))
    else:
        run.in_windows(_plant_and_reach, part_of(progress, 0, 0.7))
    tangled = [draw_back_tangled_hands(each) for each in run.state.targets]
    if any(tangled):
        run.in_windows(_reach_again, part_of(progress, 0.7, 0.05))
    finish(run, part_of(progress, 0.75, 0.25))


def place_and_reach(run: Run, progress: Progress) -> None:
    def place(window: Run) -> None:
        for target in window.turns():
            window.on_knots(target, s.PLACE)

    def then_reach(window: Run) -> None:
        for target in window.turns():
            window.on_knots(target, s.PLACE, only=target.relaxed)
        for target in window.turns():
            window.on_frames(target, s.PLANT_PLACED)
            encoder = use_network(window, target, starts=False, encodes=True)
            reach(window, target, s.UNTANGLE.once, s.APPROACH, s.SETTLE, encoder=encoder)

    run.in_windows(place, part_of(progress, 0, 0.2))
    for target in run.turns():
        relax_far_rests(target)
    run.in_windows(then_reach, part_of(progress, 0.2, 0.8))


def reach(run: Run, target: TargetState, *attempt: s.Stage, encoder: EncoderSpace | None = None) -> None:
    """The arms find their way."""
    target.free_fingers()
    run.on_knots(target, *attempt, replaces=s.HANDS_TOO, encoder=encoder)


def decide_hands(run: Run) -> None:
    for target in run.turns():
        relax_far_contacts(target)
        plan_resting_palms(target)


def finish(run: Run, progress: Progress) -> None:
    decide_hands(run)
    run.in_windows(_fine_work, progress)


def _has_rests(run: Run) -> bool:
    """Or things, or partners: anything that the whole body has to be placed for."""
    return any(target.problem.world for target in run.state.targets)


def use_network(run: Run, target: TargetState, *, starts: bool, encodes: bool) -> EncoderSpace | None:
    """The network gives the correction to start from, the encodings that ESO steps in, or both."""
    use_eso = encodes and run.tuning.use_eso
    if not (run.tuning.use_network and (starts or use_eso)):
        return None
    correction, encoder = start_from_network(
        run.network,
        target.analysis.source,
        target.body,
        target.planned_problem,
        target.plan,
        target.fps,
        use_eso=use_eso,
    )
    target.correction = correction if starts else target.correction
    return encoder


def _plant_and_reach(window: Run) -> None:
    target = window.state.targets[0]
    encoder = use_network(window, target, starts=True, encodes=True)
    window.on_frames(target, s.PLANT)
    reach(window, target, s.UNTANGLE, s.APPROACH, s.SETTLE, encoder=encoder)


def _reach_again(window: Run) -> None:
    for target in window.turns():
        window.on_knots(target, s.UNTANGLE, s.APPROACH, s.SETTLE, only=target.drawn_back)


def _find_place(window: Run) -> None:
    """Among scenery or partners the root roams with its feet free. They are then planned where they ended up."""
    for target in window.turns():
        use_network(window, target, starts=True, encodes=False)
        placement.lift_trunk(target)
    if not window.state.scene.request.on_location:
        return
    for target in window.turns():
        placement.initialise_seat(target)
    for number, target in enumerate(window.turns()):
        share = FIRST_PARTNERS_SHARE if number == 0 and window.state.targets[1:] else 1.0
        window.on_knots(target, s.ROAM, temporal=placement.roaming_weights(target), share=share)
    for stage in (s.ROAM, s.ARRIVE):
        for target in window.turns():
            window.on_knots(target, stage, temporal=placement.roaming_weights(target))


def _find_room(run: Run, progress: Progress) -> None:
    """On a bare floor, the feet step aside until the legs are clear of each other."""
    target, stage = run.state.targets[0], s.SHIFT_ASIDE if _has_rests(run) else s.STEP_ASIDE

    def push(window: Run, rounds: int) -> None:
        for each in window.turns():
            window.on_knots(each, *[stage] * rounds)

    def step_aside(rounds: int) -> None:
        placement.lower_feet(target)
        run.in_windows(partial(push, rounds=rounds), progress)
        placement.separate_footholds(run.state.turn_of(0))

    step_aside(2)
    if relax_far_rests(target) | placement.is_cramped(target):
        step_aside(2)
        if placement.uncross(target):
            step_aside(3)
        step_aside(1)


def _fine_work(window: Run) -> None:
    for target in window.turns():
        window.on_knots(target, s.SETTLE, only=target.relaxed)
    # The last of some partners has both of its rounds between the others' two.
    for who, stage in ((slice(-1), s.FINAL.once), (slice(-1, None), s.FINAL), (slice(-1), s.FINAL.once)):
        for target in window.turns(who):
            window.on_frames(target, stage)
    if len(window.state.targets[0].correction) <= 3:
        return
    for target in window.turns():
        if smoothing := against_pops(target):
            window.on_frames(target, s.SMOOTH, smoothing=smoothing)
        if smoothing := against_snaps(target):
            window.on_frames(target, s.CALM, s.CALM, smoothing=smoothing)
    for target in window.turns():
        if smoothing := against_jitter(target):
            window.on_frames(target, s.CALM, smoothing=smoothing)
