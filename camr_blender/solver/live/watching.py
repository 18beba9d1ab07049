"""Analyses a streamed source by the rules for a clip, of which only the last few frames are known."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...humanoid.rotations import transposed
from ...humanoid.types import Motion
from ...worker.requests import SolveRequest, StreamedPose
from ..contacts.detection import judged, sight
from ..contacts.goals import Goals
from ..contacts.hands.relative_pose import BETWEEN_SECONDS, Clasp
from ..contacts.intent import intent_of
from ..contacts.searches import SLOT_PARTS
from ..contacts.touches import Touches
from ..geometry.hands import hand_shapes
from ..geometry.kinematics import MotionTensors, Pose, full_pose
from ..geometry.obstacles import Floor, Obstacle, OwnBody
from ..geometry.surface import pose_surface
from ..maths.tensors import Bundle, combine, smoothstep, take
from ..plan.incidental import with_incidental_touches
from ..plan.scene_analysis import PairAnalysis, SceneAnalysis, Timing
from ..plan.source_analysis import Feet, SourceAnalysis, feet_of, floor_under
from ..plan.targets import goals_of
from ..plan.things import Piece
from ..terms.problem import Body
from .scenery import StreamedScenery

REMEMBERED, WEIGHED = 7, 3  # frames: for the touches' strengths, and for their intent
CLOSING = (9.0, 3.0)  # cm between two hands, over which they come to belong together
NOW = slice(-1, None)


def _appended(past: Bundle | None, now: Bundle) -> Bundle:
    return now if past is None else combine(lambda new, old: torch.cat([old[1 - REMEMBERED :], new]), now, past)


def _continued(before: Motion, now: Motion) -> Motion:
    rotations = now.rotations @ transposed(before.rotations) @ now.rotations
    return Motion(rotations, 2 * now.root - before.root, now.fps)


@dataclass(frozen=True)
class Foreseen:
    """What will touch in a pose, and what the target is to make of it."""

    source: SourceAnalysis
    goals: Goals
    slots: Tensor  # which of all slots the touches are


class Watcher:
    """Touches are sought in the pose that is expected next, so that the search is done before it comes."""

    def __init__(self, request: SolveRequest, source: Body, target: Body) -> None:
        self._request, self._source, self._target = request, source, target
        self._scenery = StreamedScenery(request)
        self.forget()

    def forget(self) -> None:
        self._past: tuple[MotionTensors, tuple[Obstacle, ...], Touches, Tensor] | None = None
        self._poses: list[StreamedPose] = []  # the last two
        self._foreseen: Foreseen | None = None
        self._intent, self._hold = torch.zeros(1, len(SLOT_PARTS)), torch.zeros(1)
        self.parting: Tensor | None = None  # of hands that hold each other

    def look_ahead(self) -> None:
        if self._poses and not self._foreseen:
            before, now = self._poses[0], self._poses[-1]
            motion, copy = _continued(before.motion, now.motion), _continued(before.copy, now.copy)
            self._foreseen = self._search(replace(now, motion=motion, copy=copy))

    def analyse(self, pose: StreamedPose) -> tuple[SceneAnalysis, Foreseen]:
        """Of this one frame."""
        self.look_ahead()
        seen, scenery = self._foreseen or self._search(pose), self._scenery_at(pose)
        self._poses, self._foreseen = [*self._poses[-1:], pose], None
        clip, now, feet, floor, obstacles = self._standing(pose, scenery)
        hands = hand_shapes(self._source.surface, now)
        source = replace(seen.source, clip=clip, pose=now, obstacles=obstacles, hands=hands, feet=feet, floor=floor)
        return self._scene(source, scenery, pose.motion.fps), seen

    def _scenery_at(self, pose: StreamedPose) -> tuple[Piece, ...]:
        sampled, scenery = self._scenery.sampled, self._scenery.at(pose)
        self._past = self._past if sampled is self._scenery.sampled else None
        return scenery

    def _standing(
        self, pose: StreamedPose, scenery: tuple[Piece, ...]
    ) -> tuple[MotionTensors, Pose, Feet, Tensor, tuple[Obstacle, ...]]:
        surface, clip = self._source.surface, MotionTensors.of(pose.motion)
        now = full_pose(surface.joints, clip)
        floor = floor_under(now, feet := feet_of(surface, now))
        things = (each.in_space(self._request.pairs[0].source_size) for each in scenery)
        return clip, now, feet, floor, (Floor(floor, self._request.on_location), OwnBody(), *things)

    def _scene(self, source: SourceAnalysis, scenery: tuple[Piece, ...], fps: float) -> SceneAnalysis:
        pairs = [PairAnalysis(self._request.pairs[0], self._source, self._target, True, source)]
        return SceneAnalysis(self._request, Timing(fps, 1, 0, 1, 0), scenery, (), pairs)

    def _search(self, pose: StreamedPose) -> Foreseen:
        pair, surface, fps = self._request.pairs[0], self._source.surface, pose.motion.fps
        clip, now, feet, floor, obstacles = self._standing(pose, scenery := self._scenery_at(pose))
        seen = sight(surface, pose_surface(surface, now), obstacles, [False] * len(obstacles), pair.source.stand_in)
        clips, past_obstacles, raw, area = self._past = _appended(
            self._past, (clip, obstacles, seen.touches, seen.area)
        )
        touches = judged(surface, clips, past_obstacles, raw, area, fps, pair.source.stand_in)
        is_live = touches.nearness[-1] + touches.strength[-1] > 0
        slots = is_live.nonzero()[:, 0] if is_live.any() else torch.zeros(1, dtype=torch.long)
        touches = combine(lambda values: values[-WEIGHED:].index_select(1, slots), touches)
        scale = pair.source_size / pair.target_size
        touches = self._as_meant(touches, take(clips, slice(-WEIGHED, None)), slots, pose, scale * floor)
        source = SourceAnalysis(
            clip=clip,
            pose=now,
            obstacles=obstacles,
            touches=touches,
            contact_maps=seen.maps,
            proximity=seen.proximity if self._request.on_location else None,
            tolerance=None,
            hands=hand_shapes(surface, now),
            feet=feet,
            floor=floor,
            clasp=self._clasp(touches, fps),
        )
        return Foreseen(source, goals_of(self._scene(source, scenery, fps), 0, torch.zeros(1)), slots)

    def _as_meant(
        self, recent: Touches, clip: MotionTensors, slots: Tensor, pose: StreamedPose, floor: Tensor
    ) -> Touches:
        """The present ones. A touch that has once been worth holding is held for as long as it lasts."""
        touches, fps = take(recent, NOW), pose.motion.fps
        intent = (self._intent[:, slots] * (touches.strength > 0)).maximum(touches.between_hands.float())
        if ((touches.strength > 0.01) & (intent < 0.5)).any():
            found = intent_of(self._source.surface, clip, recent, fps)[NOW]
            undecided = replace(touches, intent=found * (intent == 0))
            priced = with_incidental_touches(undecided, self._target.surface, MotionTensors.of(pose.copy), floor, fps)
            intent = intent.maximum(found.where(intent > 0, priced.intent))
        self._intent = torch.zeros_like(self._intent).index_copy(1, slots, intent)
        return replace(touches, intent=intent)

    def _clasp(self, touches: Touches, fps: float) -> Clasp:
        """Hands take up their relation as they close, and keep it for a while after, as between two claps."""
        closing = smoothstep(touches.gap_between_hands, *CLOSING).maximum(self._hold - 1 / (BETWEEN_SECONDS * fps))
        # One way of parting serves a whole touch, so that the hands never swap places in the middle of it.
        parting = self.parting if self._hold > 0.5 else None
        self._hold = closing.minimum((touches.nearness * touches.between_hands).amax(1))
        return Clasp(self._hold, parting)
