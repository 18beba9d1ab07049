"""The entry points for a creature. A request has one pair, and no props."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from ...common.progress import timed
from ...contact import Contact
from ...creature.copying import is_same_body, stride_of
from ...humanoid.loops import closed_motion, cycle_frames, travel_in
from ...humanoid.types import Motion
from ...worker.requests import ContactPreview, Solution, SolveRequest
from ..maths.cores import sharing_cores
from ..maths.tensors import take, tensor
from ..maths.timeline import Progress
from ..plan.things import Piece, build_pieces
from .bodies import Beast, beast_of
from .footing import plan_footing
from .ground import Ground
from .outcomes import Judged, figures_of, spots_of
from .performance import STEP, edited, for_target, list_contacts, lowest_of, performance_of, span_share
from .schedule import solve_creature
from .terms import Search, Touch, Wishes

LOOP_SECONDS = 0.7  # of the cycles before and after, that a loop is solved with


@dataclass(frozen=True)
class Stage:
    """Both creatures, each on its ground."""

    source: Beast
    target: Beast
    grounds: tuple[Ground, Ground]
    stride: float  # takes the source's steps to the target's
    reused: bool

    @staticmethod
    def of(request: SolveRequest, pieces: list[Piece]) -> "Stage":
        pair = request.pairs[0]
        (source, _), (target, reused) = beast_of(pair.source), beast_of(pair.target)
        stride = stride_of(pair.source, pair.target)
        grounds = Ground(pieces, pair.source_size), Ground(pieces, pair.target_size)
        return Stage(
            source, target, grounds, pair.source_size / pair.target_size if request.on_location else stride, reused
        )


def _scenery(request: SolveRequest) -> list[Piece]:
    return build_pieces(request, len(request.pairs[0].motion), cyclic=False)[0] if request.scenery else []


def _with_neighbours(motion: Motion, period: int, cycles: np.ndarray, travels: bool) -> Motion:
    own = motion.take(cycles % period)
    return replace(own, root=own.root + np.outer(cycles // period, travel_in(motion.root, period, travels)))


def _touch(target: Beast, edit: Contact, frames: int, fps: float) -> Touch:
    part, other = (target.parts.names.index(name) for name in (edit.hand, edit.part))
    spot = edit.place and int((target.surface.bound - tensor(edit.place)).norm(dim=1).argmin())
    return Touch(
        part,
        other,
        None if edit.place is None else spot or 0,
        edit.strength * span_share(edit.first, edit.last, frames, fps),
    )


@torch.inference_mode()
def solve(request: SolveRequest, progress: Progress) -> list[Solution]:
    pair, period, seconds = request.pairs[0], request.period, dict.fromkeys(("prepare", "solve", "measure"), 0.0)
    count, fps, is_own = len(pair.motion), pair.motion.fps, is_same_body(pair.source, pair.target)
    pair = replace(pair, motion=replace(pair.motion, slack=None)) if is_own else pair
    with sharing_cores():
        with timed(seconds, "prepare"):
            stage = Stage.of(request, _scenery(request))
            target, ground = stage.target, stage.grounds[1]
            edits = [replace(e, first=max(e.first, 0), last=min(e.last, count - 1)) for e in pair.edits]
            done = for_target(performance_of(stage.source, pair.motion, stage.grounds[0]), stage.source, target)
            listed = edited(done, target, [replace(edit, strength=1.0) for edit in edits], fps).hold
            done = edited(done, target, edits, fps)
            added = [e for e in edits if e.enabled and e.is_on_own_body and e.first <= e.last]
            touches = tuple(_touch(target, edit, count, fps) for edit in added)
        with timed(seconds, "solve"):
            margin = round(LOOP_SECONDS * fps) * bool(period and not request.scenery)
            frames, motion, copy, around = np.arange(count), pair.motion, pair.copy, done
            if margin:
                frames, travels = np.arange(-margin, count + margin), bool(travel_in(motion.root, period).any())
                motion, copy = (_with_neighbours(each, period, frames, travels) for each in (motion, copy))
                around = take(done, tensor(frames % period))
                around = replace(
                    around, toes=around.toes + tensor(motion.root - pair.motion.root[frames % period])[:, None]
                )
            footing = plan_footing(stage.source, motion, around, target, copy, stage.stride, ground)
            wishes = Wishes(around, footing, take(touches, tensor(frames % (period if margin else count))))
            result = solve_creature(target, wishes, copy, ground, request.tuning, progress, is_own=is_own)
            result, wishes = result.take(slice(margin, margin + count)), take(wishes, slice(margin, margin + count))
            if period:
                result = closed_motion(
                    result.take(cycle_frames(count, period)), period, bool(travel_in(pair.motion.root, period).any())
                )
        with timed(seconds, "measure"):
            parts = dict.fromkeys(("torso", "head", *(e.hand for e in edits if not e.is_on_own_body)))
            judged: list[Judged] = [(contact, None) for contact in list_contacts(target, listed, fps, list(parts))]
            states = {
                name: Search(target, wishes, target.pose(each), ground, slice(None))
                for name, each in (("before", pair.copy), ("after", result))
            }
            figures = figures_of(states, judged + list(zip(added, touches, strict=True)), stage.stride, fps)
    return [Solution(result, figures | {"seconds": seconds, "solve": "", "target_reused": stage.reused, "notes": []})]


@torch.inference_mode()
def preview(request: SolveRequest) -> list[list[ContactPreview]]:
    stage, pair = Stage.of(request, _scenery(request)), request.pairs[0]
    done = for_target(performance_of(stage.source, pair.motion, stage.grounds[0]), stage.source, stage.target)
    sides = [
        (beast, lowest_of(beast, beast.outline.posed(beast.pose(motion))[0], ground, STEP)[1])
        for beast, motion, ground in zip(
            (stage.source, stage.target), (pair.motion, pair.copy), stage.grounds, strict=True
        )
    ]
    contacts = list_contacts(stage.target, done.hold, pair.motion.fps)
    return [[ContactPreview(contact, *(spots_of(*side, contact) for side in sides)) for contact in contacts]]
