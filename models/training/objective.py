"""The energy of a batch: excerpts performed by several bodies."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from camr_blender.common.settings import Tuning
from camr_blender.humanoid.skeleton import FEET, both
from camr_blender.solver.contacts.goals import make_goals
from camr_blender.solver.contacts.hands.gestures import Gestures, carry_gestures
from camr_blender.solver.geometry.hands import hand_shapes
from camr_blender.solver.geometry.kinematics import ROOT, MotionTensors, Pose, full_pose
from camr_blender.solver.geometry.obstacles import Floor, OwnBody
from camr_blender.solver.geometry.surface import Surface
from camr_blender.solver.learned.demands import measure_demands
from camr_blender.solver.learned.network import Network, Trace, frame_features, touch_features
from camr_blender.solver.maths.tensors import combine, concatenate, moved, take, tensor
from camr_blender.solver.optimise.residuals import Table
from camr_blender.solver.plan.source_analysis import feet_of, tracked
from camr_blender.solver.terms.arm_order import arm_order
from camr_blender.solver.terms.crossing import limb_order
from camr_blender.solver.terms.energy import find_residuals
from camr_blender.solver.terms.footholds import Feet, FootPlan, foothold_residuals, plan_feet
from camr_blender.solver.terms.joint_limits import hinge_axes
from camr_blender.solver.terms.problem import Body, Problem
from camr_blender.solver.terms.world import World

from .clips import FRAMES, RATE, Excerpts, leg_lengths, usual_performer
from .layers import follow, pose_layer, posture_cost, residual_cost, roughness_cost

SEARCHED_FRAMES = 2  # as in the paper, geometry is evaluated on a few frames of each excerpt
ACCELERATION = 0.5
PIN_STRENGTH = 0.25  # at the polish's weight, a millimetre at the feet would drown all that the arms have to learn
PIN_STRAY = 1.5  # cm; over a whole clip, a foot's plan strays further from the copy than in a few frames
CALM_ENERGY = 200.0


@dataclass(frozen=True)
class Batch:
    """Frames are flattened: each body's excerpts in turn."""

    bodies: list[Body]
    problem: Problem
    joints: Tensor
    plan: FootPlan
    motion_features: Tensor
    pose_features: Tensor
    demands: Tensor


def by_time(values: Tensor) -> Tensor:
    """[E · FRAMES, ...] to [FRAMES, E, ...]."""
    return values.unflatten(0, (-1, FRAMES)).transpose(0, 1)


def make_batch(excerpts: Excerpts, bodies: list[Body], random: np.random.Generator) -> Batch:
    flat = combine(lambda value: value.flatten(0, 1), excerpts)
    share = len(flat.joints) // len(bodies)
    joints = torch.stack([body.surface.joints for body in bodies]).repeat_interleave(share, 0)
    ankles = [each[:, both("foot")].mean(1) * each.new_tensor([0, 0, 1]) for each in (flat.joints, joints)]
    ratio = (leg_lengths(joints) / leg_lengths(flat.joints))[:, None]
    copy = MotionTensors(flat.clip.rotations, ankles[1] + ratio * (flat.clip.root - ankles[0]))
    unchanged = torch.zeros(len(joints), ROOT + 1, 3)
    source, copied = pose_layer(flat.joints, flat.clip, unchanged), pose_layer(joints, copy, unchanged)
    performed = [(body, slice(index * share, (index + 1) * share)) for index, body in enumerate(bodies)]
    goals = concatenate([make_goals(take(flat.touches, rows), body.surface) for body, rows in performed])
    spans = [slice(at, at + FRAMES) for at in range(0, len(joints), FRAMES)]
    excerpts_by_body = [(bodies[rows.start // share], rows) for rows in spans]
    hinges = torch.cat([hinge_axes(take(copy, rows)) for rows in spans])
    floor, touches = flat.floor, touch_features(flat.touches)
    excerpt_features = [
        frame_features(take(flat.clip, rows), take(source, rows), take(copied, rows), touches[rows], RATE)
        for rows in spans
    ]
    motion, pose = (torch.cat(column) for column in zip(*excerpt_features, strict=True))
    gestures = concatenate([_gestures(take(flat, rows), body.surface) for body, rows in excerpts_by_body])
    orders, world = (arm_order(source), limb_order(source)), World((Floor(floor, False), OwnBody()), None)
    problem = Problem(copy, copied, goals, hinges, floor, *orders, None, gestures, world)
    feet = concatenate([tracked(feet_of, body.surface, take(copy, rows)) for body, rows in performed])
    plan = _plan_feet(flat.joints, source, feet, floor, random)
    demands = torch.cat([measure_demands(body, take(problem, rows), take(plan, rows)) for body, rows in performed])
    return Batch(bodies, problem, joints, plan, motion, pose, demands)


def _gestures(excerpt: Excerpts, surface: Surface) -> Gestures:
    ours = hand_shapes(surface, full_pose(surface.joints, excerpt.clip))
    return carry_gestures(usual_performer(), excerpt.hands, excerpt.touches, excerpt.contact_maps, surface, ours, RATE)


def _plan_feet(joints: Tensor, source: Pose, copied: Feet, floor: Tensor, random: np.random.Generator) -> FootPlan:
    """All excerpts are planned as one clip: the jump from one to the next is too fast to count as a planted foot."""
    positions = source.positions[:, FEET]
    soles = (positions - joints[:, FEET])[..., 2].unflatten(1, (2, 2)).amin(1)
    plan = plan_feet(Feet(positions, soles, 0 * positions[..., 0]), copied, floor, RATE, stand_in=True)
    stray = random.normal(0, PIN_STRAY, (len(floor) // FRAMES, 2, 3)) * (1, 1, 0)
    stray *= random.random((len(stray), 1, 1)) ** 2
    return replace(plan, ankles=plan.ankles + tensor(stray.repeat(FRAMES, 0)))


def predict(network: Network, batch: Batch, state: Tensor) -> tuple[Trace, Tensor]:
    """Only the network is on its device."""
    bodies = network.describe_bodies([body.surface for body in batch.bodies])
    inputs = by_time(batch.motion_features), by_time(batch.pose_features), by_time(batch.demands)
    hips = by_time(batch.problem.copy.rotations[:, 0])
    bodies = bodies.repeat_interleave(state.shape[1] // len(bodies), 0)
    trace, state = network(*moved(inputs, network.device), bodies, hips.to(network.device), state.to(network.device))
    return moved(trace, "cpu"), state


def energy(batch: Batch, correction: Tensor, searched: Tensor) -> Tensor:
    """[E] the mean energy a frame of a [FRAMES, E, 23, 3] correction. Geometry is searched on the `searched` frames."""
    flat = correction.transpose(0, 1).flatten(0, 1)
    pose = pose_layer(batch.joints, batch.problem.copy, flat)
    chosen = torch.arange(len(flat)).view(len(batch.bodies), -1, FRAMES)[..., searched].flatten(1)
    found = [
        find_residuals(body, take(batch.problem, rows), flat[rows].detach(), Tuning())
        for body, rows in zip(batch.bodies, chosen, strict=True)
    ]
    residuals, linearised = (
        Table.joined([pair[0] for pair in found]).residuals(),
        concatenate([pair[1] for pair in found]),
    )
    pins = foothold_residuals(batch.plan, pose, PIN_STRENGTH)
    geometry = residual_cost(residuals, follow(residuals, linearised, take(pose, chosen.flatten())))
    terms = [
        geometry.view(-1, len(searched)).T,
        by_time(posture_cost(flat, pose, batch.problem.copied)),
        by_time(residual_cost(pins, pins.value)),
        roughness_cost(correction, ACCELERATION),
    ]
    return torch.stack([term.mean(0) for term in terms]).sum(0)


def loss_of(energies: Tensor) -> Tensor:
    """Bulky bodies have energies a hundred times those of slim ones. Damping each excerpt by its own energy keeps them
    from drowning the rest, and leaves every excerpt's best pose as it is.
    """
    return torch.sqrt(1 + energies / CALM_ENERGY).mean()
