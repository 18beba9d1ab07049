"""The energy of a batch: excerpts performed by several bodies."""

from dataclasses import dataclass

import torch
from torch import Tensor

from camr_blender.humanoid.skeleton import both
from camr_blender.settings import Tuning
from camr_blender.solver.energy import Body, Task, find_links, plain_task
from camr_blender.solver.foot_contacts import FEET
from camr_blender.solver.goals import make_goals
from camr_blender.solver.kinematics import ROOT, Clip, corrected, forward_kinematics
from camr_blender.solver.limits import hinge_axes
from camr_blender.solver.links import follow, link_cost
from camr_blender.solver.network import FPS, Network, Trace, frame_features
from camr_blender.solver.paper_terms import end_effector_term, foot_term, root_velocity_term
from camr_blender.solver.posture import posture_cost, roughness_cost
from camr_blender.solver.tensors import combine, concatenate, take

from .clips import FRAMES, Excerpts, leg_lengths

SEARCHED_FRAMES = 3  # as in the paper, geometry is evaluated on a few frames of each excerpt
FOOT_WEIGHT, END_EFFECTOR_WEIGHT, ROOT_WEIGHT, SMOOTHNESS = 1e4, 1e4, 1e4, 3.0


@dataclass(frozen=True)
class Batch:
    """Frames are flattened: each body's excerpts in turn."""

    bodies: list[Body]
    task: Task
    joints: Tensor
    source_positions: Tensor
    planted: Tensor
    motion_features: Tensor
    pose_features: Tensor


def by_time(values: Tensor) -> Tensor:
    """[E · FRAMES, ...] to [FRAMES, E, ...]."""
    return values.unflatten(0, (-1, FRAMES)).transpose(0, 1)


def make_batch(excerpts: Excerpts, bodies: list[Body]) -> Batch:
    flat = combine(lambda value: value.flatten(0, 1), excerpts)
    share = len(flat.planted) // len(bodies)
    joints = torch.stack([body.surface.joints for body in bodies]).repeat_interleave(share, 0)
    ankles = [each[:, both("foot")].mean(1) * each.new_tensor([0, 0, 1]) for each in (flat.joints, joints)]
    ratio = (leg_lengths(joints) / leg_lengths(flat.joints))[:, None]
    copy = Clip(flat.clip.rotations, ankles[1] + ratio * (flat.clip.root - ankles[0]))
    source, copied = forward_kinematics(flat.joints, flat.clip), forward_kinematics(joints, copy)
    goals = concatenate(
        [
            make_goals(take(flat.touches, slice(i * share, (i + 1) * share)), body.surface)
            for i, body in enumerate(bodies)
        ]
    )
    spans = [slice(at, at + FRAMES) for at in range(0, len(joints), FRAMES)]
    hinges = torch.cat([hinge_axes(take(copy, rows)) for rows in spans])
    floor = source.positions[..., 2].amin(1).clamp(max=0)
    excerpt_features = [
        frame_features(take(flat.clip, rows), take(source, rows), take(copied, rows), take(goals, rows), FPS)
        for rows in spans
    ]
    features = (torch.cat(column) for column in zip(*excerpt_features, strict=True))
    return Batch(
        bodies, plain_task(copy, copied, goals, hinges, floor), joints, source.positions, flat.planted, *features
    )


def predict(network: Network, batch: Batch, state: Tensor) -> tuple[Trace, Tensor]:
    bodies = network.describe_bodies([body.surface for body in batch.bodies])
    inputs = by_time(batch.motion_features), by_time(batch.pose_features)
    hips = by_time(batch.task.copy.rotations[:, 0])
    return network(*inputs, bodies.repeat_interleave(state.shape[1] // len(bodies), 0), hips, state)


def energy(batch: Batch, correction: Tensor, searched: Tensor) -> dict[str, Tensor]:
    """Each term in each frame for a [FRAMES, E, 23, 3] correction. Geometry is searched on the `searched` frames."""
    flat = correction.transpose(0, 1).flatten(0, 1)
    pose = forward_kinematics(batch.joints, corrected(batch.task.copy, flat))
    chosen = torch.arange(len(flat), device=flat.device).view(len(batch.bodies), -1, FRAMES)[..., searched].flatten(1)
    found = [
        find_links(body, take(batch.task, rows), flat[rows], Tuning())
        for body, rows in zip(batch.bodies, chosen, strict=True)
    ]
    links, anchor = concatenate([pair[0] for pair in found]), concatenate([pair[1] for pair in found])
    positions = by_time(pose.positions)
    velocities = positions.diff(dim=0)
    feet = foot_term(positions[1:], velocities, by_time(batch.joints)[1:, :, FEET, 2], _flat_on_floor(batch)[1:])
    return {
        "geometry": link_cost(links, follow(links, anchor, take(pose, chosen.flatten()))),
        "posture": posture_cost(flat, pose, batch.task.copied),
        "feet": FOOT_WEIGHT * feet,
        "end effectors": END_EFFECTOR_WEIGHT
        * end_effector_term(velocities, by_time(batch.source_positions).diff(dim=0)),
        "root": ROOT_WEIGHT * root_velocity_term(correction[1:, :, ROOT], correction[:-1, :, ROOT]),
        "smoothness": roughness_cost(correction, SMOOTHNESS),
    }


def _flat_on_floor(batch: Batch) -> Tensor:
    """The paper counts any still heel as planted. Pulling a raised one to the floor would teach a wrong pose."""
    raised = batch.task.copied.positions[:, FEET, 2] - batch.joints[:, FEET, 2]
    return by_time(batch.planted & (raised.abs() < 3))
