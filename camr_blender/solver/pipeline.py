"""The solver's entry point: a source's motion in, the target's motion and its figures out."""

import time
from pathlib import Path
from typing import Any

import torch

from ..humanoid.pose import copy_rotations
from ..humanoid.types import Motion
from ..jobs import Job, Solution
from .full import Progress, solve_full, solve_network
from .kinematics import Clip, corrected
from .library import body_of, network_on
from .performance import make_task, study
from .tensors import choose_device, tensor
from .timeline import at_working_rate, close_loop, extend_loop, loops, resample


def solve(job: Job, progress: Progress = lambda share: None) -> Solution:
    device = choose_device(job.device)
    (source, _), (target, reused) = body_of(job.source, device), body_of(job.target, device)
    motion = at_working_rate(job.motion)
    looping = loops(motion)
    if looping:
        motion = extend_loop(motion)
    performance = study(source.surface, Clip.of(motion, device), motion.fps, job.source.stand_in)
    task = make_task(performance, target, Clip.of(copy_rotations(job.source, motion, job.target), device))
    network = network_on(device, Path(job.weights))
    if job.method == "network":
        correction = solve_network(network, performance, target, task, motion.fps, progress)
    else:
        correction = solve_full(network, performance, target, task, motion.fps, job.source.stand_in, job.tuning, progress)
    values = correction.cpu().numpy()
    values = resample(close_loop(values) if looping else values, len(job.motion))
    result = corrected(Clip.of(copy_rotations(job.source, job.motion, job.target), "cpu"), tensor(values))
    return Solution(Motion(result.rotations.double().numpy(), result.root.double().numpy(), job.motion.fps), {})
