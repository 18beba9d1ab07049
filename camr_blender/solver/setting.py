"""A job on the solver's own frames, and the way from a correction on those frames back to a solution."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..contact import HANDS, Contact
from ..errors import RetargetError
from ..humanoid.skeleton import PART
from ..humanoid.types import Array, Motion
from ..worker.requests import ContactPreview, Job
from .body.correspondence import find_places
from .contacts.contact_list import apply_edits, list_contacts, touching
from .energy.source_study import SourceStudy, make_objective, study, with_edited_touches, with_gestures
from .energy.terms import Body, Objective
from .maths.kinematics import MotionTensors, corrected
from .maths.tensors import moved, take, tensor
from .maths.timeline import OVERLAP, at_working_rate, close_loop, extend_loop, loops, resample
from .metrics import contact_outcome, measure, summarise
from .prepared import bodies_of


@dataclass(frozen=True)
class Setting:
    """Resampled, and extended if it loops."""

    job: Job
    source: Body
    target: Body
    reused: bool
    motion: Motion
    inner: slice  # the frames that are the clip's own
    frames: list[int]  # the clip's frame for each of those
    performance: SourceStudy

    @property
    def period(self) -> int:
        """The frames of one cycle, or zero if the clip does not loop."""
        return len(self.frames) - 1 if self.inner.start else 0

    def on_own_frames(self, edits: list[Contact]) -> list[Contact]:
        def shifted(edit: Contact, cycle: int) -> Contact:
            def own(frame: int) -> int:
                start = self.inner.start + cycle * self.period
                return int(start + round(frame * self.motion.fps / self.job.motion.fps))

            detected = edit.detected and (own(edit.detected[0]), own(edit.detected[1]))
            return replace(edit, first=own(edit.first), last=own(edit.last), detected=detected)

        return [shifted(edit, cycle) for edit in edits for cycle in ((-1, 1, 0) if self.period else (0,))]

    def on_clip_frames(self, contact: Contact) -> Contact:
        frames = self.frames[contact.first], self.frames[contact.last]
        return replace(contact, first=frames[0], last=frames[1], detected=frames)


def set_up(job: Job, device: torch.device, *, cyclic: bool) -> Setting:
    (source, _), (target, reused) = bodies_of([job.source, job.target], device)
    motion = at_working_rate(job.motion)
    frames = np.linspace(0, len(job.motion) - 1, len(motion)).round().astype(int)
    margin = OVERLAP if cyclic and loops(motion) else 0
    if margin:
        motion = extend_loop(motion)
    clip = MotionTensors.of(motion, device)
    performance = study(source.surface, clip, motion.fps, job.source.stand_in)
    setting = Setting(
        job, source, target, reused, motion, slice(margin, margin + len(frames)), frames.tolist(), performance
    )
    if edits := setting.on_own_frames([edit for edit in job.edits if not edit.other]):
        touches = apply_edits(performance.touches, edits, source.surface, clip, target.surface, motion.fps)
        return replace(setting, performance=with_edited_touches(performance, touches))
    return setting


def task_of(setting: Setting, copy: Motion) -> Objective:
    objective = make_objective(
        setting.performance, setting.target, MotionTensors.of(copy, setting.performance.floor.device)
    )
    return with_gestures(objective, setting.performance, setting.source, setting.target, setting.motion.fps)


def finished(setting: Setting, correction: Tensor) -> Array:
    """The correction on the clip's own frames, at the working rate."""
    values = correction.cpu().numpy()
    if not np.isfinite(values).all():
        raise RetargetError("The solver did not converge. Check both rigs' bone maps, or use the method 'copy'.")
    return close_loop(values[setting.inner]) if setting.period else values


def motion_of(copy: Motion, correction: Array) -> Motion:
    result = corrected(MotionTensors.of(copy, "cpu"), tensor(resample(correction, len(copy))))
    return Motion(result.rotations.double().numpy(), result.root.double().numpy(), copy.fps)


def figures_of(
    setting: Setting, objective: Objective, correction: Array, grounded: Array | bool = True
) -> dict[str, Any]:
    objective, performance = take((objective, setting.performance), setting.inner)
    device, fps, joints = objective.floor.device, setting.motion.fps, setting.source.surface.joints
    before, after = (measure(setting.target, objective, tensor(each, device)) for each in (0 * correction, correction))
    objective, before, after = moved((replace(objective, gestures=None, world=None), before, after), "cpu")
    contacts = list_contacts(performance.touches, fps)
    outcomes = (contact_outcome(contact, objective, before, after, setting.frames) for contact in contacts)
    return {
        "device": device.type,
        "target_reused": setting.reused,
        "before": summarise(before, objective, performance, joints, fps, grounded),
        "after": summarise(after, objective, performance, joints, fps, grounded),
        "contacts": [outcome for outcome in outcomes if outcome],
        "notes": [],
    }


def points_of(body: Body, part: int, places: Tensor) -> Array:
    """Where [M, 6] described places lie on a body, as bound."""
    samples = find_places(body.surface, places.new_full([len(places)], part).long(), places, 1)[0]
    return body.surface.bound[samples.unique()].cpu().numpy()


def sightings_of(setting: Setting) -> list[ContactPreview]:
    touches = take(setting.performance.touches, setting.inner)
    held, previews = tensor(touching(touches), touches.gap.device), []
    for contact in list_contacts(touches, setting.motion.fps):
        at = slice(contact.first, contact.last + 1), HANDS[contact.hand], PART[contact.part]
        points = (points_of(body, at[2], touches.place[at][held[at]]) for body in (setting.source, setting.target))
        previews.append(ContactPreview(setting.on_clip_frames(contact), *points))
    return previews
