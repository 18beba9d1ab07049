"""The solver's entry points: a source's motion in, the target's motion and its figures out."""

import time
from pathlib import Path

import torch
from torch import Tensor

from ..humanoid.pose import copy_rotations
from ..worker.requests import ContactPreview, Job, Solution, SolveRequest
from .devices import on_best_device
from .energy.foot_plan import plan_feet
from .energy.source_study import track_feet, with_leeway
from .energy.terms import Objective
from .full.method import solve_full, solve_network
from .maths.cores import sharing_cores
from .maths.timeline import Progress
from .paper.method import solve_paper
from .prepared import network_on
from .setting import Setting, figures_of, finished, motion_of, set_up, sightings_of, task_of
from .world.method import sight_play, solve_play


def _correction(setting: Setting, objective: Objective, progress: Progress) -> Tensor:
    job, performance, target, fps = setting.job, setting.performance, setting.target, setting.motion.fps
    network = network_on(objective.floor.device, Path(job.weights))
    stride = job.target.leg_length / job.source.leg_length
    copied = track_feet(target.surface, objective.copy)
    plan = plan_feet(performance.feet, copied, objective.floor, fps, job.source.stand_in, stride, setting.period)
    if job.method == "network":
        return solve_network(network, performance, target, objective, plan, fps, progress)
    if job.method == "paper":
        return solve_paper(network, performance, setting.source.surface, target, objective, plan, fps, job, progress)
    objective = with_leeway(objective, performance, setting.source, job.source.stand_in)
    return solve_full(network, performance, target, objective, plan, fps, job.tuning, progress)


def solve(job: Job, progress: Progress = lambda share: None) -> Solution:
    solution, notes = on_best_device(job, lambda device: solve_on(job, device, progress), solve_on)
    solution.figures["notes"] += notes
    return solution


@torch.inference_mode()
def solve_on(job: Job, device: torch.device, progress: Progress = lambda share: None) -> Solution:
    with sharing_cores(device):
        started = time.perf_counter()
        setting = set_up(job, device, cyclic=job.method != "paper")
        objective = task_of(setting, copy_rotations(job.source, setting.motion, job.target))
        prepared = time.perf_counter()
        correction = finished(setting, _correction(setting, objective, progress))
        motion = motion_of(copy_rotations(job.source, job.motion, job.target), correction)
        solved = time.perf_counter()
        figures = figures_of(setting, objective, correction)
    seconds = {"prepare": prepared - started, "solve": solved - prepared, "measure": time.perf_counter() - solved}
    return Solution(motion, figures | {"seconds": seconds})


def sight(job: Job) -> list[ContactPreview]:
    """The source's contacts, and where they lie on both bodies."""

    def on(device: torch.device) -> list[ContactPreview]:
        with sharing_cores(device):
            return sightings_of(set_up(job, device, cyclic=job.method != "paper"))

    return on_best_device(job, on, solve_on)[0]


def solve_together(play: SolveRequest, progress: Progress = lambda share: None) -> list[Solution]:
    solutions, notes = on_best_device(play.roles[0].job, lambda device: solve_play(play, device, progress), solve_on)
    for solution in solutions:
        solution.figures["notes"] += notes
    return solutions


def sight_together(play: SolveRequest) -> list[list[ContactPreview]]:
    """As `sight`, for each role, with its contacts with the world."""
    return on_best_device(play.roles[0].job, lambda device: sight_play(play, device), solve_on)[0]
