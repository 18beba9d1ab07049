"""The order of a solve: first where everyone has to be, then their footholds on the whole clip, and then the polish."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from ...common.settings import Tuning
from ..full.method import solve_network, start_from_network
from ..full.polish import polish, reach, settle
from ..learned.eso import EncoderSpace
from ..learned.network import Network
from ..maths.cores import flushing_denormals
from ..maths.timeline import Progress, in_windows, part_of
from ..paper.method import solve_paper
from .aims import palm_rests
from .placing import (
    adopt_path,
    give_up_far_rests,
    is_cramped,
    make_room,
    place,
    plan_footholds,
    roam,
    take_seat,
    uncross,
)
from .state import SolveState, TargetState

ROAMING_ROUNDS = 3
FIRST_MOVER = 0.6  # of the way to a partner, who comes the rest
PLACING_SHARE = 0.3  # of the time


def start(target: TargetState, network: Network, tuning: Tuning) -> EncoderSpace | None:
    given = target.study.source, target.body, target.objective, target.plan, target.fps
    target.correction, space = start_from_network(network, *given, tuning)
    return space


def _roam(state: SolveState, tuning: Tuning, tick: Progress) -> None:
    turns = range(len(state.targets))
    for index in turns:
        take_seat(state.turn_of(index))
    for done in range(ROAMING_ROUNDS):
        for index in turns:
            share = FIRST_MOVER if done == index == 0 and len(turns) > 1 else 1.0
            roam(state.turn_of(index), tuning, passing=done < ROAMING_ROUNDS - 1, share=share)
        tick((done + 1) / ROAMING_ROUNDS)


def polish_all(state: SolveState, tuning: Tuning, tick: Progress, space: EncoderSpace | None = None) -> None:
    turns = range(len(state.targets))
    if any(target.objective.world for target in state.targets):
        for target in map(state.turn_of, turns):
            place(target, tuning, whole=True)
            if give_up_far_rests(target):
                place(target, tuning, whole=True)
        tuning = replace(tuning, leg_rounds=0, loose_rounds=1)  # the placing has done the others
    # Settling is in vain while a partner has still to move, and the last round waits until all have had their turn.
    brief = replace(tuning, settling_rounds=1) if len(turns) > 1 else tuning
    for index in turns:
        rounds = replace(brief, polish_rounds=tuning.polish_rounds - (index < turns[-1]))
        target, report = state.turn_of(index), part_of(tick, index / len(turns), 0.9 / len(turns))
        given = target.body, target.objective, target.plan, palm_rests(target.study), target.study.source.hands.wrists
        target.objective, target.correction = polish(*given, target.correction, space, target.fps, rounds, report)
    for target in map(state.turn_of, turns[:-1]):
        palms = palm_rests(target.study), target.study.source.hands.wrists
        target.correction = settle(target.body, target.objective, *palms, target.correction, target.fps, tuning, 1)


def reach_all(state: SolveState, turns: list[int], tuning: Tuning, tick: Progress) -> None:
    """Only the trunk and the arms of these targets move."""
    for target in map(state.turn_of, turns):
        given = target.body, target.objective, palm_rests(target.study), target.study.source.hands.wrists
        target.objective, target.correction = reach(*given, target.correction, None, target.fps, tuning, tick)


def in_own_windows(state: SolveState, work: Callable[[SolveState, Progress], None], progress: Progress) -> None:
    def solve(window: slice, tick: Progress) -> Tensor:
        work(part := state.on(window), tick)
        return torch.cat([target.correction for target in part.targets], 1)

    with flushing_denormals():
        joined = in_windows(len(state.targets[0].correction), solve, progress)
    for target, correction in zip(state.targets, joined.chunk(len(state.targets), 1), strict=True):
        target.correction = correction


def _find_room(state: SolveState) -> None:
    """On a bare floor, the feet step aside until the legs are clear of each other."""
    tuning, target = state.scene.request.tuning, state.targets[0]
    heights = target.plan.ankles[..., 2:]

    def step_aside(rounds: int) -> None:
        # A foot that had to rise comes down again if it can.
        target.plan = replace(target.plan, ankles=torch.cat([target.plan.ankles[..., :2], heights], 2))

        def work(part: SolveState, tick: Progress) -> None:
            for _ in range(rounds):
                place(part.turn_of(0), tuning, whole=target.objective.world is not None, loosely=True)

        in_own_windows(state, work, lambda share: None)
        make_room(target, state.scene.timing.period)

    step_aside(2)
    if give_up_far_rests(state.turn_of(0)) | is_cramped(target):
        step_aside(2)
        if uncross(target):
            step_aside(3)
        step_aside(1)


def _solve_full(state: SolveState, network: Network, progress: Progress) -> None:
    request, period, first = state.scene.request, state.scene.timing.period, state.targets[0]
    tuning, whole = request.tuning, first.objective.world is not None

    def in_one_pass(part: SolveState, tick: Progress) -> None:
        polish_all(part, tuning, tick, start(part.targets[0], network, tuning))

    def start_all(part: SolveState, tick: Progress) -> None:
        for index in range(len(part.targets)):
            start(part.turn_of(index), network, replace(tuning, encoder_rounds=0))
        if request.on_location:
            _roam(part, tuning, tick)

    if not whole and not is_cramped(first, as_copied=True):
        in_own_windows(state, in_one_pass, progress)
        return
    in_own_windows(state, start_all, part_of(progress, 0, PLACING_SHARE))
    if request.on_location:
        for index, target in enumerate(state.targets):
            adopt_path(target)
            plan_footholds(state.turn_of(index), period)
    elif not request.props or is_cramped(first, as_copied=True):
        _find_room(state)
    rest = part_of(progress, PLACING_SHARE, 1 - PLACING_SHARE)
    in_own_windows(state, lambda part, tick: polish_all(part, tuning, tick), rest)


def solve_state(state: SolveState, network: Network, progress: Progress) -> None:
    """By the request's method. Only `full` knows things and partners."""
    request, target = state.scene.request, state.turn_of(0)
    given = target.study.source, target.body, target.objective, target.plan, target.fps
    if request.method == "network":
        target.correction = solve_network(network, *given, progress)
    elif request.method == "paper":
        source = target.study.source_body.surface
        target.correction = solve_paper(network, source, *given, request.pairs[0], request.tuning, progress)
    else:
        _solve_full(state, network, progress)
