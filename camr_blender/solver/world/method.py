"""Solves the roles of a play in turns. To each, the others are obstacles that stand where their last turn left them."""

import time
from dataclasses import replace
from pathlib import Path

import torch
from torch import Tensor

from ...humanoid.types import Array, Motion
from ...jobs import Play, Sighting, Solution
from ..body.obstacles import Figure, Floor, Obstacle, Partner
from ..contacts.grips import Held
from ..energy.foot_plan import AIRBORNE, GROUNDED, FootPlan, plan_feet
from ..energy.source_study import track_feet, with_leeway
from ..energy.terms import Task
from ..full.method import start_from_network
from ..full.polish import polish, settle
from ..learned.network import Network
from ..maths.cores import flushing_denormals, sharing_cores
from ..maths.kinematics import ROOT, Clip, corrected, full_pose
from ..maths.tensors import combine, ramp, take, tensor
from ..maths.timeline import Progress, at_working_rate, close_loop, in_windows, loops, resample
from ..prepared import network_on
from ..setting import figures_of, finished, motion_of, sightings_of, task_of
from .outcomes import world_figures, world_sightings
from .placing import Actor, adopt_path, place, plan_footholds, source_footing, take_seat
from .study import Cast, dangling, held_props, make_world, study_play

ROAMING_ROUNDS, PLANTED_ROUNDS = 3, 1


def obstacles_of(
    cast: Cast, index: int, clips: list[Clip], props: dict[int, Held], window: slice
) -> tuple[Obstacle | Held, ...]:
    """For one target, with all of them in these `clips`."""
    studied = cast.roles[index]
    sizes = [each.role.target_size / studied.role.target_size for each in cast.roles]
    surfaces = [each.setting.target.surface for each in cast.roles]
    poses = {at: full_pose(surfaces[at].joints, clip) for at, clip in enumerate(clips) if at != index}
    found: list[Obstacle | Held] = [
        Floor(studied.scale * studied.setting.performance.floor[window])
    ] * cast.play.on_location
    found += [take(piece, window).in_space(studied.role.target_size) for piece in cast.scenery]
    for at, owner in enumerate(prop.role for prop in cast.play.props):
        held = take(props[at], window)
        if owner == index:
            found.append(held)
        else:
            theirs, size = held.at(poses[owner]), sizes[owner]
            found.append(replace(theirs, path=size * theirs.path, size=size * theirs.size, carrier=0 * theirs.carrier))
    return (
        *found,
        *(Partner(Figure(cast.roles[at].role.name, surfaces[at]), pose, sizes[at]) for at, pose in poses.items()),
    )


def _task(cast: Cast, index: int) -> tuple[Task, Tensor]:
    studied = cast.roles[index]
    setting, hanging = studied.setting, dangling(studied)
    task = task_of(setting, at_working_rate(studied.role.copy))
    task = with_leeway(task, setting.performance, setting.source, setting.job.source.stand_in)
    floor = task.floor * (studied.scale if cast.play.on_location else 1)
    return replace(task, floor=floor, world=make_world(cast, index, hanging)), hanging


def _hands_apart(task: Task, held: Held) -> Task:
    """Two hands on one prop each have their grip on it, and no relation of their own."""
    with_both, gestures = held.hold.amin(1), task.gestures
    kept = 1 - with_both[:, None] * task.goals.on_hand
    goals = replace(task.goals, strength=task.goals.strength * kept, nearness=task.goals.nearness * kept)
    if gestures:
        gestures = replace(gestures, pairing=replace(gestures.pairing, hold=gestures.pairing.hold * (1 - with_both)))
    return replace(task, goals=goals, gestures=gestures)


def _actor(cast: Cast, index: int, task: Task, hanging: Tensor, window: slice) -> Actor:
    setting, scale = cast.roles[index].setting, cast.roles[index].scale if cast.play.on_location else 1.0
    job, fps = setting.job, setting.motion.fps
    performance, task, hanging = take((setting.performance, task, hanging), window)
    stride = job.target.leg_length / job.source.leg_length / scale
    feet = track_feet(setting.target.surface, task.copy)
    plan = plan_feet(performance.feet, feet, performance.floor, fps, job.source.stand_in, stride)
    actor = Actor(
        setting.target,
        task,
        performance,
        plan,
        task.floor.new_zeros(len(hanging), ROOT + 1, 3),
        hanging,
        scale,
        stride,
        fps,
    )
    if cast.play.on_location and task.world:  # until the feet have found their places, they ask for nothing
        actor.plan = FootPlan(feet.joints[:, :2], ramp(source_footing(actor, task.world).soles, AIRBORNE, GROUNDED))
    return actor


def _solve_window(
    cast: Cast,
    tasks: list[tuple[Task, Tensor]],
    props: dict[int, Held],
    network: Network,
    window: slice,
    tick: Progress,
) -> Tensor:
    """[F, roles · 27, 3]."""
    tuning, together = cast.play.roles[0].job.tuning, len(tasks) > 1
    actors = [_actor(cast, index, *each, window) for index, each in enumerate(tasks)]
    spaces = []
    for actor in actors:
        actor.correction, space = start_from_network(
            network, actor.performance, actor.body, actor.task, actor.plan, actor.fps, tuning
        )
        spaces.append(space)

    def look_round(index: int) -> Actor:
        actor = actors[index]
        assert actor.task.world
        obstacles = obstacles_of(cast, index, [each.clip for each in actors], props, window)
        actor.task = replace(actor.task, world=replace(actor.task.world, obstacles=obstacles))
        return actor

    turns = range(len(actors))
    if cast.play.on_location:
        for index in turns:
            take_seat(look_round(index))
        for done in range(ROAMING_ROUNDS):
            for index in turns:
                place(
                    look_round(index),
                    tuning,
                    roaming=True,
                    passing=done < ROAMING_ROUNDS - 1,
                    share=0.6 if together and done == index == 0 else 1.0,
                )
            tick(0.25 * (done + 1) / ROAMING_ROUNDS)
        for index in turns:
            adopt_path(actors[index])
            plan_footholds(look_round(index), cast.roles[index].role.job.source.stand_in)
    for index in [*turns] * PLANTED_ROUNDS:
        place(look_round(index), tuning, roaming=False)

    # The placing has done the polish's first rounds.
    brief = replace(tuning, loose_rounds=max(tuning.loose_rounds - 2, 0))
    for index in turns:

        def report(share: float, done: int = index) -> None:
            tick(0.3 + 0.65 * (done + share) / len(actors))

        actor = look_round(index)
        actor.task, actor.correction = polish(
            actor.body,
            actor.task,
            actor.plan,
            actor.performance.palms,
            actor.correction,
            spaces[index],
            actor.fps,
            brief,
            report,
        )
    for index in turns[:-1]:  # these were polished against partners who have moved since
        actor = look_round(index)
        actor.correction = settle(
            actor.body, actor.task, actor.performance.palms, actor.correction, actor.fps, tuning, 1
        )
    for actor, (task, _) in zip(actors, tasks, strict=True):
        actor.correction[:, ROOT] += actor.task.copy.root - task.copy.root[window]
    return torch.cat([actor.correction for actor in actors], 1)


def _prop_path(held: Held, joints: Tensor, motion: Motion) -> Array:
    at_rate = combine(lambda values: tensor(resample(values.cpu().numpy(), len(motion))), held)
    return at_rate.at(full_pose(joints.cpu(), Clip.of(motion, "cpu"))).path.double().numpy()


def solve_play(play: Play, device: torch.device, progress: Progress) -> list[Solution]:
    with sharing_cores(device):
        started = time.perf_counter()
        cast, network = study_play(play, device), network_on(device, Path(play.roles[0].job.weights))
        tasks = [_task(cast, index) for index in range(len(play.roles))]
        props = {
            at: held for index, (task, _) in enumerate(tasks) for at, held in held_props(cast, index, task.copy).items()
        }
        for at, held in props.items():
            task, hanging = tasks[play.props[at].role]
            tasks[play.props[at].role] = _hands_apart(task, held), hanging
        prepared = time.perf_counter()
        with flushing_denormals():
            joined = in_windows(
                len(tasks[0][1]),
                lambda window, tick: _solve_window(cast, tasks, props, network, window, tick),
                progress,
            )
        corrections = [
            finished(each.setting, own) for each, own in zip(cast.roles, joined.chunk(len(tasks), 1), strict=True)
        ]
        if not play.on_location and loops(cast.roles[0].setting.motion):
            corrections = [close_loop(each) for each in corrections]
        solved = time.perf_counter()

        copies = [task.copy for task, _ in tasks]
        results = [corrected(copy, tensor(each, device)) for copy, each in zip(copies, corrections, strict=True)]
        solutions = []
        for index, (studied, (task, hanging), correction) in enumerate(
            zip(cast.roles, tasks, corrections, strict=True)
        ):
            assert task.world
            states = [
                (replace(task.world, obstacles=obstacles_of(cast, index, clips, props, slice(None))), clips[index])
                for clips in (copies, results)
            ]
            grounded = (hanging[1:, None] < 0.01).cpu().numpy()
            figures = world_figures(figures_of(studied.setting, task, correction, grounded), studied, *states)
            motion, joints = motion_of(studied.role.copy, correction), studied.setting.target.surface.joints
            paths = [_prop_path(props[at], joints, motion) for at, prop in enumerate(play.props) if prop.role == index]
            solutions.append(Solution(motion, figures, paths))
    for solution in solutions:
        solution.figures["seconds"] = {
            "prepare": prepared - started,
            "solve": solved - prepared,
            "measure": time.perf_counter() - solved,
        }
    return solutions


def sight_play(play: Play, device: torch.device) -> list[list[Sighting]]:
    with sharing_cores(device):
        return [sightings_of(each.setting) + world_sightings(each) for each in study_play(play, device).roles]
