"""Edits are local: each stretch round them is solved again from the unedited result, with its ends held."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ...contact import Contact
from ...humanoid.skeleton import SIDES
from ..contacts.hands.grips import Held
from ..contacts.touches import Touches
from ..geometry.kinematics import PAIR, forward_kinematics
from ..learned.network import Network
from ..maths.tensors import combine, mean_of_runs, smoothstep, take, tensor
from ..maths.timeline import Progress, part_of, runs_of
from ..metrics.measuring import Measured, measure
from ..optimise.descent import Prior
from ..plan.placement import without_soles
from ..plan.state import SolveState, TargetState
from ..plan.targets import held_prop, problem_of
from ..terms.footholds import FootPlan
from .methods import solve_state
from .offline import decide_hands, finish, place_and_reach, reach
from .rounds import Run
from .stages import APPROACH, FINAL, SETTLE, UNTANGLE

# Seconds from an edit: over which frames come to be held, over which the change fades out, and that are solved.
HOLDING, FADING, STRETCH_SECONDS = (0.35, 0.75), (0.75, 0.55), 0.8
HOLD_WEIGHT = 30.0
URGENCY = 6.0  # the source makes no move towards a place that the user adds
PLANTING = 10.0  # times as firmly as at first, for a foot that gave way would slide as the change fades
FREED_FOOT = (0.25, 0.05)  # seconds from an edit over which its foot leaves its plan


@dataclass(frozen=True)
class Stretch:
    """Frames that are solved together, and each pair's edits there."""

    frames: slice
    edits: list[list[Contact]]  # counted from its first frame

    @property
    def key(self) -> str:
        return repr(self)


@dataclass(frozen=True)
class Patch:
    """What a stretch changes. Lists have an item for each pair."""

    frames: slice
    share: Tensor  # [F] of the changes that count
    changes: list[Tensor]  # of the corrections
    props: tuple[Held, ...]
    touches: list[Touches]  # all of them, with slots for the edits after the others
    measured: list[dict[str, Measured]]
    log: list[str]


def _changed_spans(edit: Contact) -> list[tuple[int, int]]:
    """Of a contact that is only longer or shorter, only the ends change."""
    if edit.detected is None:
        return [(edit.first, edit.last)] * (edit.enabled and edit.strength > 0)
    if edit.detected[0] > edit.last or edit.first > edit.detected[1]:
        return [edit.detected, (edit.first, edit.last)]
    if replace(edit, detected=(edit.first, edit.last)).edited:
        return [(min(edit.first, edit.detected[0]), max(edit.last, edit.detected[1]))]
    return [(min(ends), max(ends)) for ends in zip((edit.first, edit.last), edit.detected, strict=True) if np.ptp(ends)]


def _seconds_from(edits: list[Contact], frames: int, fps: float) -> np.ndarray:
    """[F] to the nearest frame that an edit changes."""
    at, distance = np.arange(frames), np.full(frames, np.inf)
    for first, last in (span for edit in edits for span in _changed_spans(edit)):
        distance = np.minimum(distance, np.abs(at - at.clip(first, last)))
    return distance / fps


def stretches_of(edits: list[list[Contact]], frames: int, inner: slice, fps: float) -> list[Stretch]:
    """They depend on the edits alone, and not on their order. Only the `inner` frames are the clip's own."""
    edits = [sorted((replace(edit, group="", by="") for edit in own), key=repr) for own in edits]
    seconds, stretches = _seconds_from([edit for own in edits for edit in own], frames, fps), []
    for run in runs_of(np.flatnonzero(seconds <= STRETCH_SECONDS)):
        first, stop = int(run[0]), int(run[-1]) + 1
        if seconds[max(first, inner.start) : min(stop, inner.stop)].min(initial=np.inf) < FADING[0]:
            shifted = ([edit.shifted(-first) for edit in own] for own in edits)
            near = [
                [edit for edit in own if _seconds_from([edit], len(run), fps).min() <= STRETCH_SECONDS]
                for own in shifted
            ]
            stretches.append(Stretch(slice(first, stop), near))
    return stretches


def _edited(state: SolveState, edits: list[list[Contact]], props: tuple[Held, ...]) -> SolveState:
    """The same poses, with what the edits ask for."""
    scene, targets = state.scene.edited(edits), []
    for index, (target, pair, own) in enumerate(zip(state.targets, scene.pairs, edits, strict=True)):
        problem = problem_of(scene, index, target.problem.copy, target.hanging, props)
        ankles = forward_kinematics(target.body.surface.joints, target.clip).positions[:, PAIR["foot"]]
        plan = FootPlan(ankles, target.plan.hold * (1 - _freed_feet(own, target)))
        problem = replace(
            problem,
            limb_order=target.problem.limb_order,
            world=problem.world and replace(problem.world, urgency=URGENCY),
        )
        targets.append(_as_decided(replace(target, analysis=pair, problem=problem, plan=plan)))
    return SolveState(scene, targets, props)


def _as_decided(target: TargetState) -> TargetState:
    """What the unedited solve decided still holds, also for a touch that is now longer. Only new ones are open."""
    touches, gestures, count = target.problem.goals.touches, target.problem.gestures, target.effort.shape[1]
    kinds = torch.stack([touches.part, touches.obstacle, touches.label], 2)
    same = (kinds[:, count:, None] == kinds[:, None, :count]).all(3) & ~touches.imposed[:, count:, None]
    same &= touches.intent[:, None, :count] > 0
    inherited = target.effort[:, None].where(same, 1).amin((0, 2)).expand(len(kinds), -1)
    never_tried = torch.nn.functional.pad(~same.any(2).any(0), (count, 0))
    target.effort, target.undecided = torch.cat([target.effort, inherited], 1), touches.imposed | never_tried
    if gestures:
        target.drawn_back = mean_of_runs(target.drawn_back[:, None].float(), gestures.hand_pose.hold)[:, 0] > 0
    return target


def _freed_feet(edits: list[Contact], target: TargetState) -> Tensor:
    """[F, 2] one where a foot is asked to touch something, and no longer to stand where it stood."""
    asked = [[edit for edit in edits if edit.enabled and edit.hand == f"foot.{side}"] for side in SIDES]
    seconds = np.column_stack([_seconds_from(own, len(target.hanging), target.fps) for own in asked])
    return smoothstep(tensor(seconds), *FREED_FOOT)


def _regripped(state: SolveState, edits: list[list[Contact]], share: Tensor) -> tuple[Held, ...]:
    """The props, of which those that their owner's edits name change hands or grips."""
    props = list(state.props)
    for index, prop in enumerate(state.scene.request.props):
        if any(edit.other == prop.thing.name for edit in edits[prop.pair]):
            held = held_prop(state.scene.edited(edits), index, state.targets[prop.pair].problem.copy)
            props[index] = combine(lambda a, b: a.lerp(b, share.view(-1, *[1] * (a.dim() - 1))), props[index], held)
    return tuple(props)


def _solve_hands(run: Run, progress: Progress) -> None:
    """An edit of a hand on its own body moves only the trunk and the arms."""

    def approach(window: Run) -> None:
        for target in window.turns():
            reach(window, target, UNTANGLE, APPROACH.once, SETTLE.once)

    def settle(window: Run) -> None:
        for target in window.turns():
            window.on_knots(target, SETTLE.once, only=target.relaxed)
            window.on_frames(target, FINAL)

    run.in_windows(approach, part_of(progress, 0, 0.5))
    decide_hands(run)
    run.in_windows(settle, part_of(progress, 0.5, 0.5))


def solve_edits(
    copied: SolveState, solved: SolveState, edits: list[list[Contact]], network: Network, tick: Progress
) -> tuple[SolveState, Run, Tensor]:
    """On all of these states' frames. Returns what was asked, the finished run, and the [F] share of it that counts."""
    request, fps = solved.scene.request, solved.scene.timing.fps
    listed, like = [edit for own in edits for edit in own], solved.targets[0].correction
    seconds = tensor(_seconds_from(listed, len(like), fps))
    share = smoothstep(seconds, *FADING)
    asked = _edited(solved, edits, _regripped(copied, edits, share))
    state = asked.on(slice(None))
    for target, unedited in zip(state.targets, solved.targets, strict=True):
        prior = Prior(HOLD_WEIGHT * smoothstep(seconds, *HOLDING).square()[:, None], target.correction)
        target.problem = replace(target.problem, prior=prior)
        if request.on_location:
            target.problem = without_soles(target.problem, unedited.effort.shape[1])
    run = Run(state, request.tuning, network)
    if request.method != "full":
        solve_state(run, tick)
    elif all(edit.is_hand_on_body for edit in listed):
        _solve_hands(replace(run, idle=tuple(at for at, own in enumerate(edits) if not own)), tick)
    else:
        # The start is a finished solve, which the network's encodings know nothing of.
        tuning = replace(run.tuning, plant_feet=PLANTING * run.tuning.plant_feet, use_eso=False)
        place_and_reach(replace(run, tuning=tuning), part_of(tick, 0, 0.6))
        finish(replace(run, tuning=tuning), part_of(tick, 0.6, 0.4))
    return asked, run, share


def solve_patch(copied: SolveState, solved: SolveState, stretch: Stretch, network: Network, tick: Progress) -> Patch:
    copied, solved, edits = copied.on(stretch.frames), solved.on(stretch.frames), stretch.edits
    asked, run, share = solve_edits(copied, solved, edits, network, tick)
    state = run.state
    changes = [new.correction - old.correction for new, old in zip(state.targets, solved.targets, strict=True)]
    states = {"before": _posed_as(asked, copied, [0 * target.correction for target in copied.targets])}
    states["after"] = _posed_as(asked, solved, [share[:, None, None] * change for change in changes])
    measured = [{name: measure(each.turn_of(at)) for name, each in states.items()} for at in range(len(edits))]
    return Patch(
        stretch.frames,
        share,
        changes,
        asked.props,
        [pair.source.touches for pair in state.scene.pairs],
        measured,
        run.log,
    )


def _posed_as(asked: SolveState, posed: SolveState, changes: list[Tensor]) -> SolveState:
    targets = [
        replace(ours, problem=replace(ours.problem, copy=theirs.problem.copy), correction=theirs.correction + by)
        for ours, theirs, by in zip(asked.targets, posed.targets, changes, strict=True)
    ]
    return replace(asked, targets=targets)


def change_of(patches: list[Patch], index: int, like: Tensor, margin: int, period: int, fps: float) -> Tensor:
    """What the patches add to a pair's correction, on the clip's own frames."""
    change = like.new_zeros(len(like) + 2 * margin, *like.shape[1:])
    share = like.new_zeros(len(change), 1, 1)
    for patch in patches:
        change[patch.frames], share[patch.frames, 0, 0] = patch.changes[index], patch.share
    change, share = take((change, share), slice(margin, margin + len(like)))
    if period:  # the two ends of a loop were solved apart
        near = smoothstep(torch.arange(len(like)), min(STRETCH_SECONDS * fps, period) / 2, 0)
        change = change + (near - near.flip(0))[:, None, None] * (change[-1] - change[0]) / 2
    return share * change
