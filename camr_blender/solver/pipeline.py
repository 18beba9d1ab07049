"""The solver's entry points: a source's motion in, the target's motion and its figures out."""

import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ..contact import HANDS, Contact
from ..errors import RetargetError
from ..humanoid.pose import copy_rotations
from ..humanoid.skeleton import PART
from ..humanoid.types import Array, Motion
from ..jobs import Job, Sighting, Solution
from .body.correspondence import find_places
from .contacts.contact_list import apply_edits, list_contacts, touching
from .devices import on_best_device
from .energy.foot_plan import plan_feet
from .energy.source_study import (
    Performance,
    make_task,
    study,
    track_feet,
    with_edited_touches,
    with_gestures,
    with_leeway,
)
from .energy.terms import Body, Task
from .full.method import solve_full, solve_network
from .maths.cores import sharing_cores
from .maths.kinematics import Clip, corrected
from .maths.tensors import moved, take, tensor
from .maths.timeline import OVERLAP, Progress, at_working_rate, close_loop, extend_loop, loops, resample
from .metrics import contact_outcome, measure, summarise
from .paper.method import solve_paper
from .prepared import bodies_of, network_on


@dataclass(frozen=True)
class Setting:
    """A job on the solver's own frames: resampled, and extended if it loops."""

    source: Body
    target: Body
    reused: bool
    motion: Motion
    inner: slice  # the frames that are the clip's own
    frames: list[int]  # the clip's frame for each of those
    performance: Performance


def _set_up(job: Job, device: torch.device) -> Setting:
    (source, _), (target, reused) = bodies_of([job.source, job.target], device)
    motion = at_working_rate(job.motion)
    frames = np.linspace(0, len(job.motion) - 1, len(motion)).round().astype(int)
    margin = OVERLAP if loops(motion) and job.method != "paper" else 0
    if margin:
        motion = extend_loop(motion)
    clip = Clip.of(motion, device)
    performance = study(source.surface, clip, motion.fps, job.source.stand_in)

    def on_own_frames(edit: Contact, cycle: int) -> Contact:
        def own(frame: int) -> int:
            return round(frame * motion.fps / job.motion.fps) + margin + cycle * (len(frames) - 1)

        return replace(
            edit,
            first=own(edit.first),
            last=own(edit.last),
            detected=edit.detected and (own(edit.detected[0]), own(edit.detected[1])),
        )

    if job.edits:
        edits = [on_own_frames(edit, cycle) for edit in job.edits for cycle in ((-1, 1, 0) if margin else (0,))]
        touches = apply_edits(performance.touches, edits, source.surface, clip, target.surface, motion.fps)
        performance = with_edited_touches(performance, touches)
    return Setting(source, target, reused, motion, slice(margin, margin + len(frames)), frames.tolist(), performance)


def _correction(job: Job, setting: Setting, task: Task, progress: Progress) -> Tensor:
    network = network_on(task.floor.device, Path(job.weights))
    performance, target, fps = setting.performance, setting.target, setting.motion.fps
    stride = job.target.leg_length / job.source.leg_length
    plan = plan_feet(
        performance.feet, track_feet(target.surface, task.copy), task.floor, fps, job.source.stand_in, stride
    )
    if job.method == "network":
        return solve_network(network, performance, target, task, plan, fps, progress)
    if job.method == "paper":
        return solve_paper(network, performance, setting.source.surface, target, task, plan, fps, job, progress)
    task = with_leeway(task, performance, setting.source, job.source.stand_in)
    return solve_full(network, performance, target, task, plan, fps, job.tuning, progress)


def solve(job: Job, progress: Progress = lambda share: None) -> Solution:
    solution, notes = on_best_device(job, lambda device: solve_on(job, device, progress), solve_on)
    solution.figures["notes"] += notes
    return solution


def solve_on(job: Job, device: torch.device, progress: Progress = lambda share: None) -> Solution:
    with sharing_cores(device):
        return _solve(job, device, progress)


def _solve(job: Job, device: torch.device, progress: Progress) -> Solution:
    started = time.perf_counter()
    setting = _set_up(job, device)
    task = make_task(
        setting.performance, setting.target, Clip.of(copy_rotations(job.source, setting.motion, job.target), device)
    )
    task = with_gestures(task, setting.performance, setting.source, setting.target, setting.motion.fps)
    prepared = time.perf_counter()
    values = _correction(job, setting, task, progress).cpu().numpy()
    if not np.isfinite(values).all():
        raise RetargetError("The solver did not converge. Check both rigs' bone maps, or use the method 'copy'.")
    if setting.inner.start:
        values = close_loop(values)
    result = corrected(
        Clip.of(copy_rotations(job.source, job.motion, job.target), "cpu"), tensor(resample(values, len(job.motion)))
    )
    solved = time.perf_counter()

    task, performance, fps = take(task, setting.inner), take(setting.performance, setting.inner), setting.motion.fps
    before, after = (measure(setting.target, task, tensor(each, device)) for each in (0 * values, values))
    task, before, after = moved((task, before, after), "cpu")
    outcomes = (
        contact_outcome(contact, task, before, after, setting.frames)
        for contact in list_contacts(performance.touches, fps)
    )
    figures = {
        "device": device.type,
        "target_reused": setting.reused,
        "before": summarise(before, task, performance, setting.source.surface.joints, fps),
        "after": summarise(after, task, performance, setting.source.surface.joints, fps),
        "contacts": [outcome for outcome in outcomes if outcome],
        "seconds": {"prepare": prepared - started, "solve": solved - prepared, "measure": time.perf_counter() - solved},
        "notes": [],
    }
    return Solution(Motion(result.rotations.double().numpy(), result.root.double().numpy(), job.motion.fps), figures)


def sight(job: Job, progress: Progress = lambda share: None) -> list[Sighting]:
    """The source's contacts, and where they lie on both bodies."""
    return on_best_device(job, lambda device: _sight_on(job, device), solve_on)[0]


def _sight_on(job: Job, device: torch.device) -> list[Sighting]:
    with sharing_cores(device):
        setting = _set_up(job, device)
    touches = take(setting.performance.touches, setting.inner)
    held, sightings = touching(touches), []
    for contact in list_contacts(touches, setting.motion.fps):
        span, side, part = slice(contact.first, contact.last + 1), HANDS[contact.hand], PART[contact.part]
        places = touches.place[span, side, part][tensor(held[span, side, part], device)]
        frames = setting.frames[contact.first], setting.frames[contact.last]
        on_clip = replace(contact, first=frames[0], last=frames[1], detected=frames)
        sightings.append(
            Sighting(on_clip, _points(setting.source, part, places), _points(setting.target, part, places))
        )
    return sightings


def _points(body: Body, part: int, places: Tensor) -> Array:
    samples = find_places(body.surface, places.new_full([len(places)], part).long(), places, 1)[0]
    return body.surface.bound[samples.unique()].cpu().numpy()
