"""The targets while they are solved in turns. To each, the others stand where their last turn left them."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ..contacts.hands.grips import Held
from ..contacts.touches import FEET_PARTS
from ..contacts.world_touches import CLUSTERS, over_ground
from ..geometry.kinematics import FINGER_ROWS, ROOT, MotionTensors, corrected, full_pose
from ..geometry.obstacles import Figure, Floor, Obstacle, OwnBody, Partner
from ..maths.tensors import concatenate, smoothstep, take
from ..terms.footholds import AIRBORNE, GROUNDED, Feet, FootPlan, plan_feet
from ..terms.problem import Body, Problem
from ..terms.world import World
from .scene_analysis import PairAnalysis, SceneAnalysis
from .source_analysis import track_feet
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

    @property
    def body(self) -> Body:
        return self.analysis.target_body

    @property
    def clip(self) -> MotionTensors:
        return corrected(self.problem.copy, self.correction)

    @property
    def posed_problem(self) -> Problem:
        """With the feet's plan."""
        return replace(self.problem, footholds=self.plan)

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
        return Feet(self.analysis.scale * source.feet.joints, soles)


@dataclass(frozen=True)
class SolveState:
    scene: SceneAnalysis
    targets: list[TargetState]
    props: tuple[Held, ...]

    def on(self, window: slice) -> "SolveState":
        scene = self.scene.on(window)
        targets = [
            TargetState(
                pair, *take((each.problem, each.plan, each.correction, each.hanging), window), each.fps, each.period
            )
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
    copies = [timing.working(pair.request.copy, pair.source.floor.device) for pair in scene.pairs]
    props = tuple(held_prop(scene, at, copies[prop.pair]) for at, prop in enumerate(scene.request.props))
    for index, (pair, copy) in enumerate(zip(scene.pairs, copies, strict=True)):
        hanging, feet, source = dangling(pair, timing.fps), track_feet(pair.target_body.surface, copy), pair.source
        plan, start = FootPlan(feet.joints[:, :2], 0 * feet.soles), copy.root.new_zeros(len(hanging), ROOT + 1, 3)
        target = TargetState(
            pair, problem_of(scene, index, copy, hanging, props), plan, start, hanging, timing.fps, timing.period
        )
        if scene.request.on_location:  # until the feet have found their places, they ask for nothing
            target.plan = replace(plan, hold=smoothstep(target.source_footing.soles, AIRBORNE, GROUNDED))
        else:
            stand_in = pair.request.source.stand_in
            target.plan = plan_feet(source.feet, feet, source.floor, timing.fps, stand_in, target.stride, timing.period)
        targets.append(target)
    return SolveState(scene, targets, props)
