"""The solver's entry points: the sources' motions in, the targets' motions and their figures out."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from ..errors import RetargetError
from ..humanoid.types import Array, Motion
from ..worker.requests import ContactPreview, Solution, SolveRequest
from .contacts.grips import Held
from .devices import on_best_device
from .maths.cores import sharing_cores
from .maths.kinematics import ROOT, MotionTensors, corrected, full_pose
from .maths.tensors import combine, tensor
from .maths.timeline import Progress, close_loop, resample
from .passes.measuring import measure
from .passes.outcomes import figures_of, previews_of
from .passes.solving import solve_state
from .passes.state import SolveState, copied_state
from .passes.study import study_scene
from .prepared import network_on


def solve(request: SolveRequest, progress: Progress = lambda share: None) -> list[Solution]:
    solutions, notes = on_best_device(request, lambda device: solve_on(request, device, progress), solve_on)
    for solution in solutions:
        solution.figures["notes"] += notes
    return solutions


@torch.inference_mode()
def solve_on(request: SolveRequest, device: torch.device, progress: Progress = lambda share: None) -> list[Solution]:
    with sharing_cores(device):
        started, scene = time.perf_counter(), study_scene(request, device)
        copied = copied_state(scene.edited([scene.timing.on_own_frames(pair.edits) for pair in request.pairs]))
        prepared, state = time.perf_counter(), copied.on(slice(None))
        solve_state(state, network_on(device, Path(request.weights)), progress)
        solved, before, after = time.perf_counter(), copied.on(scene.timing.inner), _finished(copied, state)
        solutions = [_solution(before, after, index) for index in range(len(request.pairs))]
    seconds = {"prepare": prepared - started, "solve": solved - prepared, "measure": time.perf_counter() - solved}
    return [replace(each, figures=each.figures | {"seconds": seconds}) for each in solutions]


def _finished(copied: SolveState, solved: SolveState) -> SolveState:
    """On the clip's own frames, as a correction of the copy."""
    timing = copied.scene.timing
    state = copied.on(timing.inner)
    for target, theirs in zip(state.targets, solved.on(timing.inner).targets, strict=True):
        correction = theirs.correction.clone()
        correction[:, ROOT] += theirs.objective.copy.root - target.objective.copy.root
        values = correction.cpu().numpy()
        if not np.isfinite(values).all():
            raise RetargetError("The solver did not converge. Check both rigs' bone maps, or use the method 'copy'.")
        target.correction = tensor(close_loop(values), correction.device) if timing.period else correction
    return state


def _solution(before: SolveState, after: SolveState, index: int) -> Solution:
    target, scene = after.turn_of(index), after.scene
    states = {"before": measure(before.turn_of(index)), "after": measure(target)}
    figures, copy = figures_of(target.study, scene.timing, target.hanging < 0.01, states), target.study.request.copy
    result = corrected(MotionTensors.of(copy, "cpu"), tensor(resample(target.correction.cpu().numpy(), len(copy))))
    motion = Motion(result.rotations.double().numpy(), result.root.double().numpy(), copy.fps)
    own = (held for held, prop in zip(after.props, scene.request.props, strict=True) if prop.pair == index)
    return Solution(motion, figures, [_prop_path(held, target.body.surface.joints, result) for held in own])


def _prop_path(held: Held, joints: torch.Tensor, clip: MotionTensors) -> Array:
    at_rate = combine(lambda values: tensor(resample(values.cpu().numpy(), len(clip.root))), held)
    return at_rate.at(full_pose(joints.cpu(), clip)).path.double().numpy()


def preview(request: SolveRequest) -> list[list[ContactPreview]]:
    """Each source's contacts, and where they lie on both bodies."""

    def on(device: torch.device) -> list[list[ContactPreview]]:
        with sharing_cores(device):
            scene = study_scene(request, device)
            return [previews_of(pair.on(scene.timing.inner), scene.timing) for pair in scene.pairs]

    return on_best_device(request, on, solve_on)[0]
