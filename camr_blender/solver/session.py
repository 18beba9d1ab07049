"""The solver's entry points: the sources' motions in, the targets' motions and their figures out."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from ..common.progress import timed
from ..contact import Contact
from ..errors import RetargetError
from ..humanoid.mirroring import mirrored_motion
from ..humanoid.types import Array, Motion
from ..worker.requests import ContactPreview, DraggedPose, Solution, SolveRequest
from .contacts.hands.grips import Held
from .creatures import session as creatures
from .devices import CPU, on_best_device
from .geometry.kinematics import MotionTensors, corrected, full_pose, rebased
from .learned.weights import network_on
from .maths.cores import sharing_cores
from .maths.tensors import combine, tensor
from .maths.timeline import Progress, close_loop, part_of, spliced
from .metrics.measuring import measure
from .metrics.outcomes import figures_of, previews_of
from .optimise.descent import FAILED
from .plan.scene_analysis import Timing, analyse_scene
from .plan.state import SolveState, copied_state
from .reflection import reflected_contact, reflected_preview, reflected_request, reflected_solution
from .schedules.edit import Patch, change_of, solve_edits, solve_patch, stretches_of
from .schedules.methods import solve_state
from .schedules.rounds import Run
from .solve_cache import UneditedSolve, keep, key_of, recall

UNEDITED_SHARE = 0.85  # of the progress, if there are edits too


def solve(request: SolveRequest, progress: Progress = lambda share: None) -> list[Solution]:
    if request.pairs[0].target.plan:
        return creatures.solve(request, progress)
    request = reflected_request(request) if request.reflects else request
    solutions, notes = on_best_device(
        request, lambda device: solve_on(request, device, progress, key_of(request, device)), solve_on
    )
    for solution in solutions:
        solution.figures["notes"] = solution.figures["notes"] + notes
    return list(map(reflected_solution, solutions)) if request.reflects else solutions


@torch.inference_mode()
def solve_on(
    request: SolveRequest, device: torch.device, progress: Progress = lambda share: None, key: bytes = b""
) -> list[Solution]:
    """Under a `key`, the unedited solve is looked for and kept."""
    with sharing_cores():
        seconds, known = dict.fromkeys(("prepare", "solve", "measure"), 0.0), recall(key)
        share = 0.0 if known else UNEDITED_SHARE if any(pair.edits for pair in request.pairs) else 1.0
        unedited = known or _solve_unedited(request, device, part_of(progress, 0, share), seconds)
        if key:
            keep(key, unedited)
        with timed(seconds, "solve"):
            patches = _patches(unedited, request, device, part_of(progress, share, 1 - share))
        with timed(seconds, "measure"):
            solutions = [_solution(unedited, patches, index, pair.copy) for index, pair in enumerate(request.pairs)]
    more: dict[str, object] = {"seconds": seconds, "solve": key.hex(), "device": device.type}
    more |= {"target_reused": True} if known else {}
    log = unedited.log + [line for patch in patches for line in patch.log]
    if failed := [line.partition(":")[0] for line in log if FAILED in line]:
        more["notes"] = [f"The solver skipped {len(failed)} of its rounds, first '{failed[0]}'. Check the bone maps."]
    more |= {"steps": log} if request.tuning.verbose else {}
    return [replace(each, figures=each.figures | more) for each in solutions]


def _solve_unedited(
    request: SolveRequest, device: torch.device, progress: Progress, seconds: dict[str, float]
) -> UneditedSolve:
    with timed(seconds, "prepare"):
        copied = copied_state(analyse_scene(request))
    with timed(seconds, "solve"):
        solve_state(
            run := Run(copied.on(slice(None)), request.tuning, network_on(device, Path(request.weights))), progress
        )
    with timed(seconds, "measure"):
        states = {"before": copied.on(copied.scene.timing.inner), "after": _finished(copied, run.state)}
        measured = [
            {name: measure(state.turn_of(index)) for name, state in states.items()}
            for index in range(len(request.pairs))
        ]
    return UneditedSolve(copied, run.state, states["after"], measured, run.log)


def _patches(unedited: UneditedSolve, request: SolveRequest, device: torch.device, progress: Progress) -> list[Patch]:
    timing, network = unedited.copied.scene.timing, network_on(device, Path(request.weights))
    # The paper's method does its own detection.
    edits = [timing.on_own_frames(pair.edits) * (request.method != "paper") for pair in request.pairs]
    stretches = stretches_of(edits, len(unedited.solved.targets[0].correction), timing.inner, timing.fps)
    patches = {each.key: unedited.patches[each.key] for each in stretches if each.key in unedited.patches}
    missing = [each for each in stretches if each.key not in patches]
    for done, each in enumerate(missing):
        tick = part_of(progress, done / len(missing), 1 / len(missing))
        patches[each.key] = solve_patch(unedited.copied, unedited.solved, each, network, tick)
    unedited.patches = patches
    return list(patches.values())


def _finished(copied: SolveState, solved: SolveState) -> SolveState:
    """On the clip's own frames, as a correction of the copy."""
    timing = copied.scene.timing
    state = copied.on(timing.inner)
    for target, first, last in zip(state.targets, copied.targets, solved.targets, strict=True):
        correction = rebased(last.correction, last.problem.copy, first.problem.copy)
        target.correction = close_loop(correction, timing.margin) if timing.period else correction
    return state


def _solution(unedited: UneditedSolve, patches: list[Patch], index: int, copy: Motion) -> Solution:
    target, scene = unedited.finished.targets[index], unedited.finished.scene
    timing, touches, measured = scene.timing, target.analysis.source.touches, unedited.measured[index]
    props, correction = unedited.finished.props, target.correction
    if patches:
        correction = correction + change_of(patches, index, correction, timing.margin, timing.period, timing.fps)
        starts = [patch.frames.start - timing.margin for patch in patches]
        touches = spliced(touches, [patch.touches[index] for patch in patches], starts)
        props = spliced(props, [patch.props for patch in patches], starts)
        measured = {
            name: spliced(whole, [patch.measured[index][name] for patch in patches], starts)
            for name, whole in measured.items()
        }
    if not correction.isfinite().all():
        raise RetargetError("The solver did not converge. Check both rigs' bone maps, or use the method 'copy'.")
    figures = figures_of(target, correction, touches, timing, measured)

    def on_every_frame(correction: torch.Tensor) -> MotionTensors:
        return corrected(MotionTensors.of(copy), tensor(timing.on_every_frame(correction.cpu().numpy())))

    result = on_every_frame(correction)
    own = (held for held, prop in zip(props, scene.request.props, strict=True) if prop.pair == index)
    paths = [_prop_path(held, target.body.surface.joints, result, timing) for held in own]
    before = on_every_frame(target.correction).as_motion(copy.fps) if patches else None
    return Solution(result.as_motion(copy.fps), figures, paths, before)


def _prop_path(held: Held, joints: torch.Tensor, clip: MotionTensors, timing: Timing) -> Array:
    at_rate = combine(lambda values: tensor(timing.on_every_frame(values.cpu().numpy())), held)
    return at_rate.at(full_pose(joints.cpu(), clip)).path.double().numpy()


@torch.inference_mode()
def drag(asked: DraggedPose) -> Motion:
    """One frame, by the stages that will solve the frames round it once the edits are made."""
    if (unedited := recall(bytes.fromhex(asked.solve))) is None:
        raise RetargetError("The solver no longer has this result. Update it.")
    scene = unedited.copied.scene
    frame = scene.timing.margin + int(np.abs(np.subtract(scene.timing.frames, asked.frame)).argmin())
    edits = [list(map(reflected_contact, own)) for own in asked.edits] if scene.request.reflects else asked.edits
    edits = [[edit.shifted(-frame) for edit in scene.timing.on_own_frames(own)] for own in edits]
    edits = [[edit for edit in own if edit.first <= 0 <= edit.last or _was_on_first_frame(edit)] for own in edits]
    states = (each.on(slice(frame, frame + 1)) for each in (unedited.copied, unedited.solved))
    with sharing_cores():
        run = solve_edits(
            next(states), next(states), edits, network_on(CPU, Path(scene.request.weights)), lambda share: None
        )[1]
    pose = run.state.targets[asked.pair].clip.as_motion(scene.timing.fps)
    return mirrored_motion(pose) if scene.request.reflects else pose


def _was_on_first_frame(edit: Contact) -> bool:
    return bool(edit.detected and edit.detected[0] <= 0 <= edit.detected[1])


def preview(request: SolveRequest) -> list[list[ContactPreview]]:
    """Each source's contacts, and where they lie on both bodies."""
    if request.pairs[0].target.plan:
        return creatures.preview(request)
    request = reflected_request(request) if request.reflects else request

    with sharing_cores(), torch.inference_mode():
        scene = analyse_scene(request)
        found = [previews_of(pair, scene.timing) for pair in scene.on(scene.timing.inner).pairs]
    return [list(map(reflected_preview, own)) for own in found] if request.reflects else found
