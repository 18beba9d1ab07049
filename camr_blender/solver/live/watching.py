"""Analyses a streamed source by the rules for a clip, of which only the last few frames are known."""

from dataclasses import replace

import torch
from torch import Tensor

from ...worker.requests import SolveRequest, StreamedPose
from ..contacts.detection import judged, sight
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
from ..plan.source_analysis import SourceAnalysis, feet_of, floor_under
from ..plan.things import Piece
from ..terms.footholds import Feet
from ..terms.problem import Body
from .scenery import StreamedScenery

REMEMBERED, WEIGHED = 7, 3  # frames: for the touches' strengths, and for their intent
CLOSING = (9.0, 3.0)  # cm between two hands, over which they come to belong together
NOW = slice(-1, None)


def _appended(past: Bundle | None, now: Bundle) -> Bundle:
    return now if past is None else combine(lambda new, old: torch.cat([old[1 - REMEMBERED :], new]), now, past)


class Watcher:
    def __init__(self, request: SolveRequest, source: Body, target: Body) -> None:
        self._request, self._source, self._target = request, source, target
        self._scenery = StreamedScenery(request)
        self.forget()

    def forget(self) -> None:
        self._past: tuple[MotionTensors, tuple[Obstacle, ...], Touches, Tensor] | None = None
        self._intent, self._hold = torch.zeros(1, len(SLOT_PARTS)), torch.zeros(1)
        self.parting: Tensor | None = None  # of hands that hold each other

    def _glance(
        self, pose: StreamedPose
    ) -> tuple[tuple[Piece, ...], tuple[Obstacle, ...], MotionTensors, Pose, Feet, Tensor]:
        """What needs no search: the scenery, all obstacles, the pose in two forms, the feet and the floor."""
        surface, clip, sampled = self._source.surface, MotionTensors.of(pose.motion), self._scenery.sampled
        scenery, now = self._scenery.at(pose), full_pose(surface.joints, clip)
        self._past = self._past if sampled is self._scenery.sampled else None
        floor = floor_under(now, feet := feet_of(surface, now))
        things = (each.in_space(self._request.pairs[0].source_size) for each in scenery)
        return scenery, (Floor(floor, self._request.on_location), OwnBody(), *things), clip, now, feet, floor

    def updated(self, scene: SceneAnalysis, pose: StreamedPose) -> SceneAnalysis:
        """With the same touches, in a pose that is much like the analysed one."""
        scenery, obstacles, clip, now, feet, floor = self._glance(pose)
        source = replace(scene.pairs[0].source, clip=clip, pose=now, obstacles=obstacles, feet=feet, floor=floor)
        return replace(scene, scenery=scenery, pairs=[replace(scene.pairs[0], source=source)])

    def analyse(self, pose: StreamedPose) -> tuple[SceneAnalysis, Tensor]:
        """Of this one frame. Also returns which of all slots its touches are."""
        request, surface, fps, pair = self._request, self._source.surface, pose.motion.fps, self._request.pairs[0]
        scenery, obstacles, clip, now, feet, floor = self._glance(pose)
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
            proximity=seen.proximity if request.on_location else None,
            tolerance=None,
            hands=hand_shapes(surface, now),
            feet=feet,
            floor=floor,
            clasp=self._clasp(touches, fps),
        )
        pairs = [PairAnalysis(pair, self._source, self._target, True, source)]
        return SceneAnalysis(request, Timing(fps, 1, 0, 1, 0), scenery, (), pairs), slots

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
