"""Reads from each source what its target has to do."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ...contact import Contact
from ...errors import RetargetError
from ...humanoid.pose import LOOP_TOLERANCE, loops
from ...humanoid.skeleton import PART
from ...humanoid.types import Motion
from ...worker.requests import PairRequest, SolveRequest
from ..contacts.edits import Editing, apply_edits, with_added_sides
from ..contacts.hand_touches import joined, split
from ..contacts.limb_touches import detect_limb_touches
from ..contacts.touches import FIRST_THING, Touches, live_slots
from ..contacts.world_touches import Proximity, detect_world_touches
from ..geometry.kinematics import MotionTensors, full_pose
from ..geometry.obstacles import Figure, Floor, Obstacle, OwnBody, Partner
from ..maths.tensors import combine, concatenate, take
from ..maths.timeline import OVERLAP, at_working_rate, extend_loop
from ..terms.problem import Body
from .body_cache import bodies_of
from .source_analysis import SourceAnalysis, analyse_source, with_edited_touches
from .things import Piece, build_pieces

SAME_WAY = 2.0  # cm


@dataclass(frozen=True)
class Timing:
    """The solver's own frames: at the working rate, and with a margin of neighbouring cycles if the clip loops."""

    fps: float
    frames: list[int]  # the clip's frame for each that is its own
    margin: int

    @property
    def inner(self) -> slice:
        return slice(self.margin, self.margin + len(self.frames))

    @property
    def period(self) -> int:
        """The frames of one cycle, or zero if the clip does not loop."""
        return len(self.frames) - 1 if self.margin else 0

    def working(self, motion: Motion, device: torch.device) -> MotionTensors:
        motion = at_working_rate(motion)
        return MotionTensors.of(extend_loop(motion) if self.margin else motion, device)

    def on_own_frames(self, edits: list[Contact]) -> list[Contact]:
        rate = (len(self.frames) - 1) / self.frames[-1] if self.frames[-1] else 1.0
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
    obstacles: tuple[Obstacle, ...]  # as the source meets them
    touches: Touches  # but for those of the hands on the own body, which `source` has
    proximity: Proximity | None  # if there are things or partners

    @property
    def scale(self) -> float:
        """From the source's space to the target's."""
        return self.request.source_size / self.request.target_size

    @property
    def all_touches(self) -> Touches:
        return joined(self.source.touches, self.touches)

    def on(self, window: slice) -> "PairAnalysis":
        source, obstacles, touches, near = take((self.source, self.obstacles, self.touches, self.proximity), window)
        return replace(self, source=source, obstacles=obstacles, touches=touches, proximity=near)

    def edited(self, edits: list[Contact], fps: float) -> "PairAnalysis":
        if not edits:
            return self
        on = Editing(self.source_body.surface, self.source.clip, self.obstacles, self.target_body.surface, fps)
        hands, others = split(apply_edits(self.all_touches, edits, on))
        added = combine(lambda values: values[:, self.touches.gap.shape[1] :], others)
        proximity = self.proximity and with_added_sides(self.proximity, added, self.obstacles)
        return replace(self, source=with_edited_touches(self.source, hands), touches=others, proximity=proximity)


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
        return replace(self, scenery=scenery, props=props, pairs=[pair.on(window) for pair in self.pairs])

    def edited(self, edits: list[list[Contact]]) -> "SceneAnalysis":
        """With each pair's edits, on this analysis's frames."""
        return replace(
            self, pairs=[each.edited(own, self.timing.fps) for each, own in zip(self.pairs, edits, strict=True)]
        )


def _all_loop(request: SolveRequest) -> bool:
    """Whether everyone and everything ends as it began, having all come the same way."""
    if request.method == "paper" or not all(loops(pair.motion) for pair in request.pairs):
        return False
    ways = [pair.source_size * (pair.motion.root[-1] - pair.motion.root[0]) for pair in request.pairs]
    changes = [thing.path[-1] - thing.path[0] for thing in (*request.scenery, *(prop.thing for prop in request.props))]
    turned = any(np.abs(change[:, :3]).max() > 10 * LOOP_TOLERANCE for change in changes)
    return not turned and bool(np.ptp([*ways, *(change[:, 3] for change in changes)], axis=0).max() < SAME_WAY)


def analyse_scene(request: SolveRequest, device: torch.device) -> SceneAnalysis:
    """Without the edits."""
    pairs, first = request.pairs, at_working_rate(request.pairs[0].motion)
    frames = np.linspace(0, len(pairs[0].motion) - 1, len(first)).round().astype(int).tolist()
    timing = Timing(first.fps, frames, OVERLAP if len(frames) > 4 and _all_loop(request) else 0)
    bodies = bodies_of([character for pair in pairs for character in (pair.source, pair.target)], device)
    surfaces, clips = [body.surface for body, _ in bodies[::2]], [timing.working(pair.motion, device) for pair in pairs]
    scenery, props = build_pieces(request, len(frames), device, cyclic=bool(timing.margin))
    poses = [full_pose(each.joints, clip) for each, clip in zip(surfaces, clips, strict=True) if len(pairs) > 1]
    scene = SceneAnalysis(request, timing, tuple(scenery), tuple(props), [])
    for index, (pair, surface, clip) in enumerate(zip(pairs, surfaces, clips, strict=True)):
        source, stand_in = analyse_source(surface, clip, timing.fps, pair.source.stand_in), pair.source.stand_in
        obstacles: tuple[Obstacle, ...] = (
            Floor(source.floor, request.on_location),
            OwnBody(),
            *(piece.in_space(pair.source_size) for piece in scenery + props),
            *(
                Partner(Figure(other.name, surfaces[at]), poses[at], other.source_size / pair.source_size)
                for at, other in enumerate(pairs)
                if at != index
            ),
        )
        held = [0 <= number - scene.prop_number(0) < len(props) for number in range(len(obstacles))]
        touches, proximity = detect_world_touches(surface, clip, obstacles, held, timing.fps, stand_in)
        limbs = _yielding_to_hands(detect_limb_touches(surface, clip, timing.fps, stand_in), source)
        touches = live_slots(concatenate([touches, limbs], 1))
        body, target = bodies[2 * index][0], bodies[2 * index + 1]
        scene.pairs.append(PairAnalysis(pair, body, *target, source, obstacles, touches, proximity))
    _check_props(scene)
    return scene


def _yielding_to_hands(limbs: Touches, source: SourceAnalysis) -> Touches:
    """Forearms that meet because their hands do are left to those."""
    kept = 1 - source.hands_meet[:, None] * (limbs.label == limbs.part.new_tensor(PART["forearm.r"]))
    return replace(limbs, strength=limbs.strength * kept, nearness=limbs.nearness * kept)


def _check_props(scene: SceneAnalysis) -> None:
    def held(touches: Touches, index: int) -> Tensor:
        return ((touches.obstacle == scene.prop_number(index)) * touches.strength).max()

    for index, prop in enumerate(scene.request.props):
        if prop.joint < 0 and max(held(pair.touches, index) for pair in scene.pairs) < 0.5:
            raise RetargetError(
                f"Nobody touches the prop '{prop.thing.name}' on these frames, and it hangs from no bone. "
                "Leave it out, or give it as scenery."
            )
