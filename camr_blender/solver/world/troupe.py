"""The targets of a play while they are solved in turns. To each, the others stand where their last turn left them."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...humanoid.skeleton import PART
from ..body.obstacles import Figure, Floor, Obstacle, Partner
from ..contacts.goals import PER_HAND
from ..contacts.grips import Held
from ..contacts.touches import HANDS
from ..contacts.world_touches import WorldTouches, slots_on
from ..energy.foot_plan import AIRBORNE, GROUNDED, FootPlan, plan_feet
from ..energy.source_study import track_feet, with_leeway
from ..energy.terms import Objective
from ..maths.kinematics import ROOT, full_pose
from ..maths.tensors import indices, ramp, take
from ..maths.timeline import at_working_rate, extend_loop
from ..setting import task_of
from .placing import TargetState, source_footing
from .study import SceneStudy, dangling, held_props, make_world
from .things import Piece


@dataclass(frozen=True)
class SolveState:
    cast: SceneStudy
    actors: list[TargetState]
    scenery: tuple[Piece, ...]
    props: tuple[Held, ...]

    def on(self, window: slice) -> "SolveState":
        return SolveState(
            self.cast, [actor.on(window) for actor in self.actors], *take((self.scenery, self.props), window)
        )

    def turn_of(self, index: int) -> TargetState:
        """The actor, with the world as it is now."""
        actor, roles = self.actors[index], self.cast.play.roles
        sizes = [role.target_size / roles[index].target_size for role in roles]
        poses = {
            at: full_pose(each.body.surface.joints, each.clip) for at, each in enumerate(self.actors) if at != index
        }
        obstacles: list[Obstacle | Held] = [Floor(actor.objective.floor)] * self.cast.play.on_location
        obstacles += [piece.in_space(roles[index].target_size) for piece in self.scenery]
        for held, owner in zip(self.props, (prop.role for prop in self.cast.play.props), strict=True):
            obstacles.append(held if owner == index else held.at(poses[owner]).seen_by_other(sizes[owner]))
        obstacles += [
            Partner(Figure(roles[at].name, self.actors[at].body.surface), pose, sizes[at]) for at, pose in poses.items()
        ]
        actor.objective = replace(actor.objective, world=replace(actor.world, obstacles=tuple(obstacles)))
        return actor


def _holding(objective: Objective, hold: Tensor, touches: WorldTouches, prop: int) -> Objective:
    """What touches the prop does not also seek the hand that holds it. `hold` is [F, 2].

    So two hands on it have no relation of their own, and the lips want the cup and not the knuckles beside it.
    """
    on_slots = touches.nearness * (touches.obstacle == prop)
    on_parts = torch.stack([(on_slots * slots_on([part], hold)).amax(1) for part in PART.values()], 1)
    on_parts[:, indices(HANDS, hold)] = hold
    kept = 1 - hold.repeat_interleave(PER_HAND, 1) * on_parts.gather(1, objective.goals.part)
    goals = replace(objective.goals, strength=objective.goals.strength * kept, nearness=objective.goals.nearness * kept)
    if gestures := objective.gestures:
        pairing = replace(gestures.pairing, hold=gestures.pairing.hold * (1 - hold.amin(1)))
        gestures = replace(gestures, pairing=pairing, lying=gestures.lying * kept[:, ::PER_HAND, None])
    return replace(objective, goals=goals, gestures=gestures)


def _actor(cast: SceneStudy, index: int) -> tuple[TargetState, dict[int, Held]]:
    studied = cast.roles[index]
    setting, hanging = studied.setting, dangling(studied)
    job, performance, fps = setting.job, setting.performance, setting.motion.fps
    copy = at_working_rate(studied.role.copy)
    objective = task_of(setting, extend_loop(copy) if setting.period else copy)
    objective = with_leeway(objective, performance, setting.source, job.source.stand_in)
    world = make_world(cast, index, hanging)
    objective = replace(objective, floor=objective.floor * studied.scale, world=world)
    props = held_props(cast, index, objective.copy)
    for at, held in props.items():
        objective = _holding(objective, held.hold, studied.touches, cast.prop_number(at))
    stride, feet = (
        job.target.leg_length / job.source.leg_length / studied.scale,
        track_feet(setting.target.surface, objective.copy),
    )
    if cast.play.on_location:  # until the feet have found their places, they ask for nothing
        soles = source_footing(performance, world, hanging, studied.scale).soles
        plan = FootPlan(feet.joints[:, :2], ramp(soles, AIRBORNE, GROUNDED))
    else:
        plan = plan_feet(performance.feet, feet, performance.floor, fps, job.source.stand_in, stride, setting.period)
    start = objective.floor.new_zeros(len(hanging), ROOT + 1, 3)
    return TargetState(setting.target, objective, performance, plan, start, hanging, studied.scale, stride, fps), props


def gather(cast: SceneStudy) -> SolveState:
    """With copied rotations."""
    actors, props = zip(*(_actor(cast, index) for index in range(len(cast.roles))), strict=True)
    held = tuple(props[prop.role][at] for at, prop in enumerate(cast.play.props))
    return SolveState(cast, list(actors), tuple(cast.scenery), held)
