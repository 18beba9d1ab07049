"""One stream: each pose takes one round of the full solve's terms, started from where the last poses were heading."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ...humanoid.rotations import transposed
from ...humanoid.skeleton import FEET
from ...humanoid.types import Motion
from ...humanoid.vectors import length, smoothstep
from ...worker.requests import SolveRequest, StreamedPose
from ..contacts.searches import SLOT_PARTS
from ..geometry.kinematics import (
    FINGER_ROWS,
    PAIR,
    ROOT,
    MotionTensors,
    corrected,
    forward_kinematics,
    full_pose,
    within_bounds,
)
from ..geometry.surface import sole_heights
from ..learned.weights import network_on
from ..maths.cores import flushing_denormals
from ..maths.tensors import tensor
from ..optimise.descent import Prior
from ..optimise.gauss_newton import TemporalWeights
from ..plan import placement
from ..plan.body_cache import bodies_of
from ..plan.relaxed_contacts import relax_far_contacts, relax_far_rests
from ..plan.scene_analysis import SceneAnalysis
from ..plan.state import SolveState, TargetState
from ..plan.targets import problem_of
from ..schedules import stages as s
from ..schedules.offline import reach, use_network
from ..schedules.rounds import Run, Unknowns, descent_of
from ..terms import energy
from ..terms.crossing import LEG_ON_LEG, overlaps
from ..terms.footholds import FootPlan
from ..terms.problem import Problem
from ..terms.search import Search
from ..terms.temporal import STILL
from .feet import FootLock
from .smoothing import ARM_ROWS, ROWS, TRUNK_ROWS, Smoothing
from .watching import Watcher

# Costs of a step, times the squared lever: for the legs, for the rest, and added for a still arm.
LEG_DAMPING, DAMPING, STILL_DAMPING = 1.0, 3.0, 70.0
CARRIED_PACE = 0.25  # the share of a correction's last change that is expected again, at 30 frames a second
RELAXING_SECONDS, CALMING_SECONDS = 0.4, 0.08
ROAMING_ROOT = 0.1  # among scenery, a factor on the cost of leaving the copied path
FOLLOW = replace(s.SMOOTH, name="follow", moves=[*s.EVERY_ROW, *FINGER_ROWS], steps=1)
_ALONE = TemporalWeights(torch.zeros(0, ROWS), torch.zeros(0, ROWS))


@dataclass(frozen=True)
class Foreseen:
    """What is asked of the target in a pose."""

    scene: SceneAnalysis
    problem: Problem
    slots: Tensor  # which of all slots the touches are


def _continued(before: Motion, now: Motion) -> Motion:
    return Motion(now.rotations @ transposed(before.rotations) @ now.rotations, 2 * now.root - before.root, now.fps)


class LiveSolve:
    def __init__(self, request: SolveRequest) -> None:
        """The request has one pair, and no props. On one frame a GPU would only wait, so the CPU serves."""
        self._request, self._pair = request, request.pairs[0]
        (source, _), (self._body, _) = bodies_of([self._pair.source, self._pair.target])
        self._watcher, self._network = (
            Watcher(request, source, self._body),
            network_on(torch.device("cpu"), Path(request.weights)),
        )
        self._stage = replace(FOLLOW, root_weight=ROAMING_ROOT if request.on_location else 1.0)
        self._last: tuple[TargetState, Smoothing] | None = None
        self._forget()

    def _forget(self) -> None:
        stride = 1.0 if self._request.on_location else self._pair.target.leg_length / self._pair.source.leg_length
        self._feet, self._effort = FootLock(self._pair.source.stand_in, stride), torch.ones(1, len(SLOT_PARTS))
        self._pace, self._arm_speeds, self._last = torch.zeros(1, ROWS, 3), np.zeros(2), None
        self._poses: list[StreamedPose] = []  # the last two
        self._foreseen: Foreseen | None = None
        self._searched: tuple[Search, Tensor] | None = None  # by the last step, with its slots
        self._watcher.forget()

    @torch.inference_mode()
    def think_ahead(self) -> None:
        """Finds what is asked in the pose that is expected next, while Blender is busy with the last answer."""
        if self._last and self._searched:
            self._relax(self._last[0], *self._searched)
            self._searched = None
        if self._poses and not self._foreseen:
            before, now = self._poses[0], self._poses[-1]
            motion, copy = _continued(before.motion, now.motion), _continued(before.copy, now.copy)
            self._foreseen = self._asked_in(replace(now, motion=motion, copy=copy))

    @torch.inference_mode()
    def push(self, pose: StreamedPose) -> Motion:
        """The target's pose."""
        if pose.afresh:
            self._forget()
        self.think_ahead()
        asked, self._foreseen, self._poses = self._foreseen or self._asked_in(pose), None, [*self._poses[-1:], pose]
        state = self._state_of(pose, asked)
        target, fps = state.turn_of(0), pose.motion.fps
        copied = target.problem.copied.positions[0].numpy()
        with flushing_denormals():
            if self._last is None:
                self._start(state)
                shown = Smoothing(target.correction[0].numpy(), copied)
            else:
                last, shown = self._last
                self._searched = self._follow(target, last), asked.slots
                shown.follow(target.correction[0].numpy(), copied, fps)
        self._last = target, shown
        return corrected(target.problem.copy, tensor(shown.correction[None])).as_motion(fps)

    def _asked_in(self, pose: StreamedPose) -> Foreseen:
        scene, slots = self._watcher.analyse(pose)
        problem = problem_of(scene, 0, MotionTensors.of(pose.copy), torch.zeros(1), ())
        self._watcher.parting = problem.gestures.hand_pose.parting if problem.gestures else None
        if self._last:
            problem = replace(problem, hinges=self._last[0].problem.hinges)
        return Foreseen(
            scene, placement.without_soles(problem, len(slots)) if self._request.on_location else problem, slots
        )

    def _state_of(self, pose: StreamedPose, asked: Foreseen) -> SolveState:
        scene, copy, still = self._watcher.updated(asked.scene, pose), MotionTensors.of(pose.copy), torch.zeros(1)
        floor, copied = (
            scene.pairs[0].source.floor * scene.pairs[0].scale,
            forward_kinematics(self._body.surface.joints, copy),
        )
        effort = self._effort[:, asked.slots]
        target = TargetState(
            analysis=scene.pairs[0],
            problem=replace(asked.problem, copy=copy, copied=copied, floor=floor),
            plan=FootPlan(torch.zeros(1, 2, 3), torch.zeros(1, 2)),
            correction=torch.zeros(1, ROOT + 1, 3),
            hanging=still,
            fps=pose.motion.fps,
            period=0,
            effort=effort,
            undecided=effort > 0,
            relaxed=still > 0,
            drawn_back=still > 0,
        )
        self._plan_feet(target)
        return SolveState(scene, [target], ())

    def _plan_feet(self, target: TargetState) -> None:
        source, scale, surface = target.analysis.source, target.analysis.scale, self._body.surface
        theirs = scale * (source.feet.soles - source.floor[:, None])
        theirs = scale * target.source_footing.soles if self._request.on_location else theirs
        ours = (
            sole_heights(surface, full_pose(surface.joints, target.problem.copy)) - scale * source.feet.soles + theirs
        )
        their_feet, our_feet = scale * source.feet.joints[0].numpy(), target.problem.copied.positions[0].numpy()[FEET]
        self._feet.plan(their_feet, our_feet, theirs[0].numpy(), ours[0].numpy(), target.fps)
        target.plan = FootPlan(tensor(self._feet.ankles[None]), tensor(self._feet.hold[None]))

    def _start(self, state: SolveState) -> None:
        """By the stages of a whole clip."""
        run, target = Run(state, replace(self._request.tuning, use_eso=False), self._network), state.targets[0]
        use_network(run, target, starts=True, encodes=False)
        placement.lift_trunk(target)
        run.on_frames(
            target, *[replace(s.PLACE, root_weight=self._stage.root_weight)] * bool(target.problem.world), s.PLANT
        )
        if placement.is_cramped(target):
            run.on_frames(target, s.STEP_ASIDE, s.STEP_ASIDE)
            ankles = forward_kinematics(self._body.surface.joints, target.clip).positions[0, PAIR["foot"]]
            self._feet.give_way(ankles.numpy(), share=1.0)
            target.plan = replace(target.plan, ankles=tensor(self._feet.ankles[None]))
        reach(run, target, s.UNTANGLE, s.APPROACH, s.SETTLE)
        run.on_frames(target, self._stage, self._stage)

    def _damping(self, target: TargetState, last: TargetState) -> Tensor:
        """[1, rows] high while the source's arm is still."""
        moves, fps = (
            (target.analysis.source.pose.positions - last.analysis.source.pose.positions)[0].numpy(),
            target.fps,
        )
        speeds = fps * np.hypot(*(length(moves[PAIR[name]] - moves[PAIR["upper_arm"]]) for name in ("forearm", "hand")))
        self._arm_speeds = np.maximum(speeds, np.exp(-1 / (CALMING_SECONDS * fps)) * self._arm_speeds)
        arms, damping = DAMPING + STILL_DAMPING * smoothstep(self._arm_speeds, *STILL) ** 2, np.full(ROWS, LEG_DAMPING)
        damping[ARM_ROWS[0]], damping[ARM_ROWS[1]], damping[TRUNK_ROWS] = arms[0], arms[1], arms.min()
        return tensor(fps / 30 * damping[None])

    def _follow(self, target: TargetState, last: TargetState) -> Search:
        rate, stage, surface = target.fps / 30, self._stage, self._body.surface
        start = within_bounds(target.problem.copy, last.correction + CARRIED_PACE ** (1 / rate) / rate * self._pace)
        problem = replace(target.planned_problem, prior=Prior(self._damping(target, last), start))
        pose = full_pose(surface.joints, corrected(problem.copy, start))
        search = Search(self._body, problem, pose, stage.scope, self._request.tuning, feeling=True)
        found = energy.table_of(search, stage.terms), pose
        descent = descent_of(Unknowns(self._body, problem, start, _ALONE), stage, found)
        target.correction = descent.run(stage.steps, None, lambda *_: None)
        self._pace = rate * (target.correction - last.correction)
        if overlaps(surface, self._body.pieces, search.posed, problem.limb_order)[0, : len(LEG_ON_LEG)].max() > 0:
            self._feet.give_way(descent.point_at(target.correction).pose.positions[0, PAIR["foot"]].numpy())
        return search

    def _relax(self, target: TargetState, search: Search, slots: Tensor) -> None:
        """The effort for a touch falls for as long as its place is out of reach."""
        touches, wanted = target.problem.goals.touches, torch.ones_like(self._effort)
        if (is_sought := touches.strength > 0.5).any():
            for patience in (relax_far_contacts, relax_far_rests):
                if (own := is_sought & patience.concerns(touches)).any():
                    shortfall = patience.falling_short(search.problem, search.pose, search.reaching)
                    wanted[:, slots] *= patience.effort(shortfall).where(own, 1)
        self._effort = self._effort.lerp(wanted, 1 / max(RELAXING_SECONDS * target.fps, 1))
