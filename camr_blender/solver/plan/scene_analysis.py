"""Reads from each source what its target has to do."""

from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor

from ...contact import Contact
from ...errors import RetargetError
from ...humanoid.loops import cycle_frames
from ...humanoid.types import Array, Motion
from ...worker.messages import digest_of
from ...worker.requests import PairRequest, SolveRequest
from ..contacts.edits import Editing, apply_edits, with_added_sides
from ..contacts.touches import FIRST_THING, Touches
from ..geometry.kinematics import MotionTensors, full_pose
from ..geometry.obstacles import Figure, Obstacle, Partner
from ..maths.tensors import combine, smoothstep, take
from ..maths.timeline import LOOP_MARGIN, at_working_rate, extend_loop, resample
from ..terms.problem import Body
from .body_cache import bodies_of
from .incidental import with_incidental_touches
from .source_analysis import SourceAnalysis, analyse_source
from .things import Piece, build_pieces

SURELY_PLANTED = (0.7, 1.0)


@dataclass(frozen=True)
class Timing:
    """The solver's own frames: at the working rate, and with a margin of neighbouring cycles if the clip loops."""

    fps: float
    count: int  # of those that are the clip's own
    margin: int
    clip_frames: int
    span: int  # of the clip's frames, from the first of its own to the last; in a loop, one cycle

    @property
    def frames(self) -> list[int]:
        """The clip's frame for each that is its own."""
        return np.linspace(0, self.span, self.count).round().astype(int).clip(max=self.clip_frames - 1).tolist()

    def on_every_frame(self, values: Array) -> Array:
        """From the frames that are the clip's own here, to all that it has."""
        return resample(values, self.span + 1)[cycle_frames(self.clip_frames, self.span)]

    @property
    def inner(self) -> slice:
        return slice(self.margin, self.margin + self.count)

    @property
    def period(self) -> int:
        """The frames of one cycle, or zero if the clip does not loop."""
        return self.count - 1 if self.margin else 0

    def working(self, motion: Motion) -> MotionTensors:
        motion = at_working_rate(motion)
        return MotionTensors.of(extend_loop(motion) if self.margin else motion)

    def on_own_frames(self, edits: list[Contact]) -> list[Contact]:
        rate = (self.count - 1) / self.span if self.span else 1.0
        moved = []
        for edit in edits:
            first, last, *detected = (round(frame * rate) for frame in (edit.first, edit.last, *(edit.detected or ())))
            own = replace(edit, first=first, last=last, detected=(detected[0], detected[1]) if detected else None)
            moved += [own.shifted(self.margin + cycle * self.period) for cycle in ((-1, 1, 0) if self.period else (0,))]
        return moved

    def on_clip_frames(self, contact: Contact) -> Contact:
        """`contact` counts the frames that are the clip's own."""
        frames = self.frames[contact.first], self.frames[contact.last]
        return replace(contact, first=frames[0], last=frames[1], detected=frames)


@dataclass(frozen=True)
class PairAnalysis:
    request: PairRequest
    source_body: Body
    target_body: Body
    reused: bool  # the target was prepared for an earlier solve
    source: SourceAnalysis

    @property
    def scale(self) -> float:
        """From the source's space to the target's."""
        return self.request.source_size / self.request.target_size

    def priced(self, timing: Timing) -> "PairAnalysis":
        """With the touches that are not worth their cost to this target marked as incidental."""
        source, copy = self.source, timing.working(self.request.copy)
        touches = with_incidental_touches(
            source.touches, self.target_body.surface, copy, self.scale * source.floor, timing.fps
        )
        return replace(self, source=replace(source, touches=touches))

    def edited(self, edits: list[Contact], fps: float) -> "PairAnalysis":
        source = self.source
        on = Editing(self.source_body.surface, source.clip, source.obstacles, self.target_body.surface, fps)
        touches = apply_edits(source.touches, edits, on)
        added = combine(lambda values: values[:, source.touches.gap.shape[1] :], touches)
        proximity = source.proximity and with_added_sides(source.proximity, added, source.obstacles)
        return replace(self, source=replace(source, touches=touches, proximity=proximity))


@dataclass(frozen=True)
class SceneAnalysis:
    request: SolveRequest
    timing: Timing
    scenery: tuple[Piece, ...]
    props: tuple[Piece, ...]
    pairs: list[PairAnalysis]

    def prop_number(self, index: int) -> int:
        """Among the obstacles."""
        return FIRST_THING + len(self.scenery) + index

    def on(self, window: slice) -> "SceneAnalysis":
        scenery, props = take((self.scenery, self.props), window)
        pairs = [replace(pair, source=take(pair.source, window)) for pair in self.pairs]
        return replace(self, scenery=scenery, props=props, pairs=pairs)

    def edited(self, edits: list[list[Contact]]) -> "SceneAnalysis":
        """With each pair's edits, on this analysis's frames."""
        return replace(
            self, pairs=[each.edited(own, self.timing.fps) for each, own in zip(self.pairs, edits, strict=True)]
        )


@dataclass(frozen=True)
class _Sources:
    """All that does not depend on the targets or the settings."""

    timing: Timing
    scenery: tuple[Piece, ...]
    props: tuple[Piece, ...]
    analyses: list[SourceAnalysis]


_last: dict[bytes, _Sources] = {}  # a preview, another setting or another target need not search the sources again


def _with_stances(source: SourceAnalysis, planted: Array, timing: Timing) -> SourceAnalysis:
    """An ankle keeps its place only while both the heel and the ball do."""
    rows = np.arange(-timing.margin, timing.count + timing.margin) % (timing.period or timing.count)
    own = planted[
        np.rint(np.array(timing.frames)[rows] * (len(planted) - 1) / max(timing.clip_frames - 1, 1)).astype(int)
    ]
    sure = smoothstep(
        source.floor.new_tensor(np.hstack([np.minimum(own[:, :2], own[:, 2:]), own[:, 2:]])), *SURELY_PLANTED
    )
    return replace(source, feet=replace(source.feet, planted=sure))


def _analyse_sources(request: SolveRequest, bodies: list[Body], clip_frames: int) -> _Sources:
    pairs, first = request.pairs, at_working_rate(request.pairs[0].motion)
    timing = Timing(first.fps, len(first), LOOP_MARGIN * bool(request.period), clip_frames, len(pairs[0].motion) - 1)
    clips = [timing.working(pair.motion) for pair in pairs]
    scenery, props = build_pieces(request, timing.count, cyclic=bool(timing.margin))
    poses = [full_pose(each.surface.joints, clip) for each, clip in zip(bodies, clips, strict=True) if len(pairs) > 1]
    analyses = []
    for pair, body, clip in zip(pairs, bodies, clips, strict=True):
        things: list[Obstacle] = [piece.in_space(pair.source_size) for piece in scenery + props]
        things += [
            Partner(Figure(other.name, bodies[at].surface), poses[at], other.source_size / pair.source_size)
            for at, other in enumerate(pairs)
            if other is not pair
        ]
        held = [0 <= number - len(scenery) < len(props) for number in range(len(things))]
        found = analyse_source(body, clip, timing.fps, pair.source.stand_in, things, held, request.on_location)
        analyses.append(found if pair.planted is None else _with_stances(found, pair.planted, timing))
    return _Sources(timing, tuple(scenery), tuple(props), analyses)


def analyse_scene(request: SolveRequest) -> SceneAnalysis:
    """Without the edits."""
    clip_frames, request = len(request.pairs[0].motion), request.one_cycle()
    pairs = request.pairs
    bodies = bodies_of([character for pair in pairs for character in (pair.source, pair.target)])
    sources, things = [body for body, _ in bodies[::2]], (request.scenery, [prop.thing for prop in request.props])
    performed = [(pair.name, pair.source, pair.motion, pair.source_size, pair.planted) for pair in pairs]
    if (key := digest_of([performed, things, request.on_location, request.period, clip_frames])) not in _last:
        _last.clear()
        _last[key] = _analyse_sources(request, sources, clip_frames)
    found = _last[key]
    analyses = [
        PairAnalysis(pair, body, *target, source).priced(found.timing)
        for pair, body, target, source in zip(pairs, sources, bodies[1::2], found.analyses, strict=True)
    ]
    _check_props(scene := SceneAnalysis(request, found.timing, found.scenery, found.props, analyses))
    return scene


def forget_sources() -> None:
    _last.clear()


def _check_props(scene: SceneAnalysis) -> None:
    def held(touches: Touches, index: int) -> Tensor:
        return ((touches.obstacle == scene.prop_number(index)) * touches.strength).max()

    for index, prop in enumerate(scene.request.props):
        if prop.joint < 0 and max(held(pair.source.touches, index) for pair in scene.pairs) < 0.5:
            raise RetargetError(
                f"Nobody touches the prop '{prop.thing.name}' on these frames, and it hangs from no bone. "
                "Leave it out, or give it as scenery."
            )
