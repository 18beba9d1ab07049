"""Solves a play: first where everyone stands, then their footholds on the whole clip, and then the polish."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import torch
from torch import Tensor

from ...common.settings import Tuning
from ...humanoid.types import Array, Motion
from ...worker.requests import ContactPreview, Solution, SolveRequest
from ..contacts.grips import Held
from ..energy.terms import Objective
from ..full.method import start_from_network
from ..full.polish import polish, settle
from ..learned.network import Network
from ..maths.cores import flushing_denormals, sharing_cores
from ..maths.kinematics import ROOT, MotionTensors, full_pose
from ..maths.tensors import combine, tensor
from ..maths.timeline import Progress, in_windows, resample
from ..prepared import network_on
from ..setting import figures_of, finished, motion_of, sightings_of
from .outcomes import world_figures, world_sightings
from .placing import adopt_path, place, plan_footholds, take_seat
from .study import play_loops, study_play
from .troupe import SolveState, gather

ROAMING_ROUNDS = 3
FIRST_MOVER = 0.6  # of the way to a partner, who comes the rest
ROAMING_SHARE = 0.3  # of the time


def _roam(troupe: SolveState, network: Network, tuning: Tuning, tick: Progress) -> None:
    turns = range(len(troupe.actors))
    for actor in troupe.actors:
        given = actor.performance, actor.body, actor.objective, actor.plan, actor.fps
        actor.correction = start_from_network(network, *given, replace(tuning, encoder_rounds=0))[0]
    if not troupe.cast.play.on_location:
        return
    for index in turns:
        take_seat(troupe.turn_of(index))
    for done in range(ROAMING_ROUNDS):
        for index in turns:
            share = FIRST_MOVER if done == index == 0 and len(turns) > 1 else 1.0
            place(troupe.turn_of(index), tuning, roaming=True, passing=done < ROAMING_ROUNDS - 1, share=share)
        tick((done + 1) / ROAMING_ROUNDS)


def _polish(troupe: SolveState, tuning: Tuning, tick: Progress) -> None:
    turns = range(len(troupe.actors))
    for index in turns:
        place(troupe.turn_of(index), tuning, roaming=False)
    brief = replace(tuning, leg_rounds=0, loose_rounds=1)  # the placing has done the others
    if len(turns) > 1:  # settling is in vain while a partner has still to move
        brief = replace(brief, settling_rounds=1)
    for index in turns:
        # The last round waits until all the others have had their turn.
        rounds = replace(brief, polish_rounds=tuning.polish_rounds - (index < turns[-1]))
        actor, report = troupe.turn_of(index), _stretch(tick, index / len(turns), 0.9 / len(turns))
        given = actor.body, actor.objective, actor.plan, actor.performance.palms, actor.correction
        actor.objective, actor.correction = polish(*given, None, actor.fps, rounds, report)
    for actor in map(troupe.turn_of, turns[:-1]):
        actor.correction = settle(
            actor.body, actor.objective, actor.performance.palms, actor.correction, actor.fps, tuning, 1
        )


def _stretch(progress: Progress, start: float, length: float) -> Progress:
    return lambda share: progress(start + length * share)


def _in_windows(troupe: SolveState, work: Callable[[SolveState, Progress], None], progress: Progress) -> None:
    def solve(window: slice, tick: Progress) -> Tensor:
        work(part := troupe.on(window), tick)
        return torch.cat([actor.correction for actor in part.actors], 1)

    with flushing_denormals():
        joined = in_windows(len(troupe.actors[0].correction), solve, progress)
    for actor, correction in zip(troupe.actors, joined.chunk(len(troupe.actors), 1), strict=True):
        actor.correction = correction


def _corrections(troupe: SolveState, network: Network, progress: Progress) -> list[Array]:
    """From the copies that the troupe starts with."""
    cast, tuning = troupe.cast, troupe.cast.play.roles[0].job.tuning
    roots = [actor.objective.copy.root for actor in troupe.actors]
    _in_windows(troupe, lambda part, tick: _roam(part, network, tuning, tick), _stretch(progress, 0, ROAMING_SHARE))
    for index, role in enumerate(cast.play.roles if cast.play.on_location else ()):
        adopt_path(troupe.actors[index])
        plan_footholds(troupe.turn_of(index), role.job.source.stand_in, cast.roles[index].setting.period)
    _in_windows(
        troupe, lambda part, tick: _polish(part, tuning, tick), _stretch(progress, ROAMING_SHARE, 1 - ROAMING_SHARE)
    )
    corrections = []
    for actor, root, studied in zip(troupe.actors, roots, cast.roles, strict=True):
        correction = actor.correction.clone()
        correction[:, ROOT] += actor.objective.copy.root - root
        corrections.append(finished(studied.setting, correction))
    return corrections


def _prop_path(held: Held, joints: Tensor, motion: Motion) -> Array:
    at_rate = combine(lambda values: tensor(resample(values.cpu().numpy(), len(motion))), held)
    return at_rate.at(full_pose(joints.cpu(), MotionTensors.of(motion, "cpu"))).path.double().numpy()


def _solution(whole: Objective, copied: SolveState, solved: SolveState, index: int, correction: Array) -> Solution:
    """The troupes are on the clip's own frames."""
    studied, before, after = copied.cast.roles[index], copied.turn_of(index), solved.turn_of(index)
    figures = figures_of(studied.setting, whole, correction, (before.hanging[1:, None] < 0.01).cpu().numpy())
    figures = world_figures(figures, studied, (before.world, before.clip), (after.world, after.clip))
    motion = motion_of(studied.role.copy, correction)
    own = (held for held, prop in zip(copied.props, copied.cast.play.props, strict=True) if prop.role == index)
    return Solution(motion, figures, [_prop_path(held, before.body.surface.joints, motion) for held in own])


@torch.inference_mode()
def solve_play(play: SolveRequest, device: torch.device, progress: Progress) -> list[Solution]:
    with sharing_cores(device):
        started = time.perf_counter()
        whole = gather(study_play(play, device, cyclic=play_loops(play)))
        network, inner = network_on(device, Path(play.roles[0].job.weights)), whole.cast.roles[0].setting.inner
        prepared = time.perf_counter()
        corrections = _corrections(whole.on(slice(None)), network, progress)
        ended, copied, solved = time.perf_counter(), whole.on(inner), whole.on(inner)
        for actor, correction in zip(solved.actors, corrections, strict=True):
            actor.correction = tensor(correction, device)
        solutions = [
            _solution(whole.actors[at].objective, copied, solved, at, each) for at, each in enumerate(corrections)
        ]
    seconds = {"prepare": prepared - started, "solve": ended - prepared, "measure": time.perf_counter() - ended}
    return [replace(each, figures=each.figures | {"seconds": seconds}) for each in solutions]


def sight_play(play: SolveRequest, device: torch.device) -> list[list[ContactPreview]]:
    with sharing_cores(device):
        return [
            sightings_of(each.setting) + world_sightings(each) for each in study_play(play, device, cyclic=False).roles
        ]
