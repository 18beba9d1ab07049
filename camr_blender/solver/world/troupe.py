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
from ..energy.terms import Task
from ..maths.kinematics import ROOT, full_pose
from ..maths.tensors import indices, ramp, take
from ..maths.timeline import at_working_rate, extend_loop
from ..setting import task_of
from .placing import Actor, source_footing
from .stage import Piece
from .study import Cast, dangling, held_props, make_world


@dataclass(frozen=True)
class Troupe:
    cast: Cast
    actors: list[Actor]
    scenery: tuple[Piece, ...]
    props: tuple[Held, ...]

    def on(self, window: slice) -> "Troupe":
        return Troupe(self.cast, [actor.on(window) for actor in self.actors], *take((self.scenery, self.props), window))

    def turn_of(self, index: int) -> Actor:
        """The actor, with the world as it is now."""
        actor, roles = self.actors[index], self.cast.play.roles
        sizes = [role.target_size / roles[index].target_size for role in roles]
        poses = {
            at: full_pose(each.body.surface.joints, each.clip) for at, each in enumerate(self.actors) if at != index
        }
        obstacles: list[Obstacle | Held] = [Floor(actor.task.floor)] * self.cast.play.on_location
        obstacles += [piece.in_space(roles[index].target_size) for piece in self.scenery]
        for held, owner in zip(self.props, (prop.role for prop in self.cast.play.props), strict=True):
            obstacles.append(held if owner == index else held.at(poses[owner]).seen_by_other(sizes[owner]))
        obstacles += [
            Partner(Figure(roles[at].name, self.actors[at].body.surface), pose, sizes[at]) for at, pose in poses.items()
        ]
        actor.task = replace(actor.task, world=replace(actor.world, obstacles=tuple(obstacles)))
        return actor


def _holding(task: Task, hold: Tensor, touches: WorldTouches, prop: int) -> Task:
    """What touches the prop does not also seek the hand that holds it. `hold` is [F, 2].

    So two hands on it have no relation of their own, and the lips want the cup and not the knuckles beside it.
    """
    on_slots = touches.nearness * (touches.obstacle == prop)
    on_parts = torch.stack([(on_slots * slots_on([part], hold)).amax(1) for part in PART.values()], 1)
    on_parts[:, indices(HANDS, hold)] = hold
    kept = 1 - hold.repeat_interleave(PER_HAND, 1) * on_parts.gather(1, task.goals.part)
    goals = replace(task.goals, strength=task.goals.strength * kept, nearness=task.goals.nearness * kept)
    if gestures := task.gestures:
        pairing = replace(gestures.pairing, hold=gestures.pairing.hold * (1 - hold.amin(1)))
        gestures = replace(gestures, pairing=pairing, lying=gestures.lying * kept[:, ::PER_HAND, None])
    return replace(task, goals=goals, gestures=gestures)


def _actor(cast: Cast, index: int) -> tuple[Actor, dict[int, Held]]:
    studied = cast.roles[index]
    setting, hanging = studied.setting, dangling(studied)
    job, performance, fps = setting.job, setting.performance, setting.motion.fps
    copy = at_working_rate(studied.role.copy)
    task = task_of(setting, extend_loop(copy) if setting.period else copy)
    task = with_leeway(task, performance, setting.source, job.source.stand_in)
    world = make_world(cast, index, hanging)
    task = replace(task, floor=task.floor * studied.scale, world=world)
    props = held_props(cast, index, task.copy)
    for at, held in props.items():
        task = _holding(task, held.hold, studied.touches, cast.prop_number(at))
    stride, feet = (
        job.target.leg_length / job.source.leg_length / studied.scale,
        track_feet(setting.target.surface, task.copy),
    )
    if cast.play.on_location:  # until the feet have found their places, they ask for nothing
        soles = source_footing(performance, world, hanging, studied.scale).soles
        plan = FootPlan(feet.joints[:, :2], ramp(soles, AIRBORNE, GROUNDED))
    else:
        plan = plan_feet(performance.feet, feet, performance.floor, fps, job.source.stand_in, stride, setting.period)
    start = task.floor.new_zeros(len(hanging), ROOT + 1, 3)
    return Actor(setting.target, task, performance, plan, start, hanging, studied.scale, stride, fps), props


def gather(cast: Cast) -> Troupe:
    """With copied rotations."""
    actors, props = zip(*(_actor(cast, index) for index in range(len(cast.roles))), strict=True)
    held = tuple(props[prop.role][at] for at, prop in enumerate(cast.play.props))
    return Troupe(cast, list(actors), tuple(cast.scenery), held)
