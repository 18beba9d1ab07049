"""The targets while they are solved in turns. To each, the others stand where their last turn left them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...humanoid.sampling import CLUSTERS
from ..contacts.hands.grips import Held
from ..contacts.supports import over_ground
from ..contacts.touches import FEET_PARTS
from ..geometry.kinematics import FINGER_ROWS, ROOT, MotionTensors, corrected, full_pose
from ..geometry.obstacles import Figure, Floor, Obstacle, OwnBody, Partner
from ..geometry.surface import PosedSurface, pose_surface
from ..maths.cores import by_frames
from ..maths.tensors import Bundle, concatenate, either, smoothstep, take
from ..maths.timeline import knot_frames
from ..terms.footholds import AIRBORNE, GROUNDED, Feet, FootPlan, plan_feet
from ..terms.problem import Body, Problem
from ..terms.world import World
from .scene_analysis import PairAnalysis, SceneAnalysis
from .source_analysis import feet_of, tracked
from .targets import dangling, held_prop, problem_of


@dataclass
class TargetState:
    analysis: PairAnalysis
    problem: Problem
    plan: FootPlan
    correction: Tensor  # from `problem.copy`
    hanging: Tensor  # [F] as `dangling` gives it
    fps: float
    period: int  # the frames of one cycle, or zero if the clip does not loop
    effort: Tensor  # [F, S] the share of each touch that is still sought
    undecided: Tensor  # [F, S] bool: the touches whose effort may yet be lowered
    relaxed: Tensor  # [F] bool: where the last decision lowered one
    drawn_back: Tensor  # [F] bool: where two hands only just meet

    @property
    def body(self) -> Body:
        return self.analysis.target_body

    @property
    def clip(self) -> MotionTensors:
        return corrected(self.problem.copy, self.correction)

    @property
    def planned_problem(self) -> Problem:
        """With the feet's plan, and without what proved impossible."""
        touches, gestures = self.problem.goals.touches, self.problem.gestures
        nearness = touches.nearness.where(touches.hand_on_body, touches.nearness * self.effort)  # it keeps its side
        goals = replace(self.problem.goals, touches=replace(touches.weakened(self.effort), nearness=nearness))
        if gestures:
            pose = gestures.hand_pose
            pose = either(self.drawn_back, gestures.drawn_back, pose) if self.drawn_back.any() else pose
            hold = gestures.hand_pose.hold * self.effort.where(touches.between_hands, 1).amin(1).sqrt()
            gestures = replace(gestures, hand_pose=replace(pose, hold=hold))
        return replace(self.problem, goals=goals, gestures=gestures, footholds=self.plan)

    def on_frames(self, read: Callable[[Problem, PosedSurface], Bundle], frames: Tensor) -> Bundle:
        """What is read from the solve so far on some frames."""

        def on(some: Tensor) -> Bundle:
            problem, surface = take(self.problem, some), self.body.surface
            pose = full_pose(surface.joints, corrected(problem.copy, self.correction[some]))
            return read(problem, pose_surface(surface, pose))

        return by_frames(lambda span: on(frames[span]), len(frames))

    def on_knots(self, read: Callable[[Problem, PosedSurface], Bundle]) -> tuple[Tensor, Bundle]:
        """With the knots."""
        knots = knot_frames(len(self.correction))
        return knots, self.on_frames(read, knots)

    def plan_feet(self, copied: Feet) -> None:
        """On a bare floor."""
        source, stand_in = self.analysis.source, self.analysis.request.source.stand_in
        self.plan = plan_feet(source.feet, copied, source.floor, self.fps, stand_in, self.stride, self.period)

    def free_fingers(self) -> None:
        """Gives the correction rows for their curls."""
        missing = FINGER_ROWS[-1] + 1 - self.correction.shape[1]
        self.correction = torch.nn.functional.pad(self.correction, (0, 0, 0, missing))

    @property
    def world(self) -> World:
        assert self.problem.world
        return self.problem.world

    @property
    def stride(self) -> float:
        """The target's legs over the source's, in one space."""
        return self.analysis.request.target.leg_length / self.analysis.request.source.leg_length / self.analysis.scale

    @property
    def source_footing(self) -> Feet:
        """The source's feet in the target's space, with each sole's height over whatever is under it."""
        near, source = self.world.source, self.analysis.source
        assert near
        feet = [(near.distance[:, CLUSTERS[foot]], near.direction[:, CLUSTERS[foot]]) for foot in FEET_PARTS]
        soles = over_ground(*concatenate(feet, 1)).minimum(source.feet.soles - source.floor[:, None])
        soles = soles.clamp(max=2 * AIRBORNE) + 2 * AIRBORNE * self.hanging[:, None]
        return Feet(self.analysis.scale * source.feet.joints, soles, source.feet.planted)


@dataclass(frozen=True)
class SolveState:
    scene: SceneAnalysis
    targets: list[TargetState]
    props: tuple[Held, ...]

    def on(self, window: slice) -> "SolveState":
        scene = self.scene.on(window)
        targets = [
            TargetState(pair, *take(tuple(vars(each).values())[1:], window))
            for pair, each in zip(scene.pairs, self.targets, strict=True)
        ]
        return SolveState(scene, targets, take(self.props, window))

    def turn_of(self, index: int) -> TargetState:
        """The target, with the world as it is now."""
        target, request = self.targets[index], self.scene.request
        if target.problem.world is None:
            return target
        size = request.pairs[index].target_size
        sizes = [pair.target_size / size for pair in request.pairs]
        others = {at: each for at, each in enumerate(self.targets) if at != index}
        poses = {at: full_pose(each.body.surface.joints, each.clip) for at, each in others.items()}
        obstacles: list[Obstacle | Held] = [Floor(target.problem.floor, request.on_location), OwnBody()]
        obstacles += [piece.in_space(size) for piece in self.scene.scenery]
        for held, owner in zip(self.props, (prop.pair for prop in request.props), strict=True):
            obstacles.append(held if owner == index else held.at(poses[owner]).seen_by_other(sizes[owner]))
        obstacles += [
            Partner(Figure(request.pairs[at].name, others[at].body.surface), pose, sizes[at])
            for at, pose in poses.items()
        ]
        target.problem = replace(target.problem, world=replace(target.world, obstacles=tuple(obstacles)))
        return target


def copied_state(scene: SceneAnalysis) -> SolveState:
    """With copied rotations."""
    timing, targets = scene.timing, []
    copies = [timing.working(pair.request.copy) for pair in scene.pairs]
    props = tuple(held_prop(scene, at, copies[prop.pair]) for at, prop in enumerate(scene.request.props))
    for index, (pair, copy) in enumerate(zip(scene.pairs, copies, strict=True)):
        hanging, source = dangling(pair, timing.fps), pair.source
        feet = tracked(feet_of, pair.target_body.surface, copy)
        plan, start = FootPlan(feet.joints[:, :2], 0 * feet.soles), copy.root.new_zeros(len(hanging), ROOT + 1, 3)
        problem, nowhere = problem_of(scene, index, copy, hanging, props), hanging < 0
        undecided = torch.ones_like(source.touches.gap), torch.ones_like(source.touches.imposed), nowhere, nowhere
        target = TargetState(pair, problem, plan, start, hanging, timing.fps, timing.period, *undecided)
        if scene.request.on_location:  # until the feet have found their places, they ask for nothing
            target.plan = replace(plan, hold=smoothstep(target.source_footing.soles, AIRBORNE, GROUNDED))
        else:
            target.plan_feet(feet)
        targets.append(target)
    return SolveState(scene, targets, props)
