"""The `paper` method: encoder-space optimisation as published, frame by frame."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ...humanoid.skeleton import BODY_JOINTS, TO_BODY_JOINTS
from ...humanoid.types import Character
from ...jobs import Job
from ..body.correspondence import match_vertices
from ..body.surface import Surface, reference_pose
from ..contacts.foot_contacts import FEET, detect_foot_contacts
from ..energy.foot_plan import FootPlan
from ..energy.source_study import Performance
from ..energy.terms import Body, Task
from ..full.method import Progress, run_network
from ..learned.eso import LEARNING_RATE, Adam
from ..learned.network import HeldDecoder, Network
from ..maths.kinematics import ROOT, Pose, corrected, full_pose
from ..maths.skinning import point_basis, skin
from ..maths.tensors import length, take, tensor
from .cone_field import interpenetration_term
from .terms import METRE, end_effector_term, foot_term, root_velocity_term, rotation_term, self_contact_term
from .triangles import group_triangles, intersecting, thinned
from .vertex_contacts import detect_vertex_contacts

STEPS = 30
# λ, β, γ, ρ and ω at test time. γ is taken per square centimetre: per square metre it would have no effect.
CONTACT, PENETRATION, FOOT, ROTATION, END_EFFECTOR = 100.0, 1.0, 0.1 * METRE**2, 10.0, 1000.0
REACH = 15.0  # cm; contacts that the network leaves further apart are dropped
STAY = 0.7  # of a hand's penalty that holds it where the network put it
ROOT_UNIT = 10.0  # cm; the optimiser's steps in root velocity are a hundredth of this
SOURCE_VERTICES, TARGET_VERTICES = 12_000, 3_000


class Mesh:
    """The target's triangles, and the paper's interpenetration term on them."""

    def __init__(self, character: Character, surface: Surface, geodesic_weights: bool) -> None:
        device = surface.joints.device
        self.basis = point_basis(character, character.vertices, character.weights).to(device)
        self.joint_of = tensor((character.weights @ TO_BODY_JOINTS).argmax(1), device)
        self._groups = group_triangles(character, device, everything=True)
        rest = skin(self.basis, reference_pose(surface.joints))[0]
        self._at_rest = self._keys(intersecting(self._groups, rest))
        samples = torch.cdist(rest, surface.points).argmin(1)
        self._landmarks, self._geodesic = (
            surface.landmark[samples],
            surface.geodesic[:, samples] / surface.geodesic.max(),
        )
        if not geodesic_weights:
            self._geodesic = torch.ones_like(self._geodesic)

    def _keys(self, pairs: Tensor) -> Tensor:
        return pairs[:, 0] * len(self._groups.triangles) + pairs[:, 1]

    def penetration(self, vertices: Tensor) -> Tensor:
        pairs = intersecting(self._groups, vertices.detach())
        first, second = self._groups.triangles[pairs[~torch.isin(self._keys(pairs), self._at_rest)]].unbind(1)
        weights = self._geodesic[self._landmarks[first][:, :, None], second[:, None]].flatten(1).amin(1)
        return interpenetration_term(vertices[first] / METRE, vertices[second] / METRE, weights)


@dataclass(frozen=True)
class Contacts:
    """One frame's contacts under the appendix's test-time rules."""

    pairs: Tensor  # [P, 2] target vertices
    hands_at: Tensor  # [P, 3] where the network put the hand's vertices
    touched: Tensor  # [P] the joints that they reach for
    touched_at: Tensor  # [P, 3]

    def cost(self, vertices: Tensor, pose: Pose) -> Tensor:
        hands = vertices[self.pairs[:, 0]]
        moving = STAY * self_contact_term(hands, self.hands_at) + (1 - STAY) * self_contact_term(
            hands, vertices[self.pairs[:, 1]]
        )
        return moving + self_contact_term(pose.positions[0, self.touched], self.touched_at)


def _within_reach(pairs: Tensor, mesh: Mesh, pose: Pose) -> Contacts:
    vertices = skin(mesh.basis, pose)[0]
    pairs = pairs[length(vertices[pairs[:, 0]] - vertices[pairs[:, 1]]) <= REACH]
    touched = mesh.joint_of[pairs[:, 1]]
    return Contacts(pairs, vertices[pairs[:, 0]], touched, pose.positions[0, touched])


def solve_paper(
    network: Network,
    performance: Performance,
    source: Surface,
    body: Body,
    task: Task,
    plan: FootPlan,
    fps: float,
    job: Job,
    progress: Progress,
) -> Tensor:
    surface, tuning, device = body.surface, job.tuning, task.floor.device
    source_mesh, target_mesh = thinned(job.source, SOURCE_VERTICES), thinned(job.target, TARGET_VERTICES)
    mesh = Mesh(target_mesh, surface, tuning.geodesic_weights)
    found = detect_vertex_contacts(source_mesh, source.joints, performance.clip)
    matched = tensor(match_vertices(source_mesh, target_mesh, torch.cat(found).cpu().numpy()), device).split(
        [len(f) for f in found]
    )
    planted = tensor(
        detect_foot_contacts(performance.pose.positions.cpu().numpy(), source.joints.cpu().numpy(), fps), device
    )
    trace = run_network(network, performance, body, task, plan, fps)

    corrections: list[Tensor] = []
    state, previous = trace.before[0], None
    for frame, pairs in enumerate(matched):
        progress(frame / len(matched))
        copy, before = take(task.copy, slice(frame, frame + 1)), max(frame - 1, 0)
        decode = HeldDecoder(network, trace.context[frame], state, trace.hips[frame])
        encoding, velocity = trace.encoding[frame].clone().requires_grad_(), copy.root.new_zeros(3).requires_grad_()
        # The root carries on from where the last frame left it.
        carried = corrections[-1][0, ROOT] - trace.correction[before, 0, ROOT] if corrections else 0
        optimiser = Adam([encoding, velocity], LEARNING_RATE)
        for step in range(STEPS + 1):
            correction, after = decode(encoding)
            root = correction[:, ROOT:] + carried + ROOT_UNIT * velocity
            correction = torch.cat([correction[:, :ROOT], root], 1) * surface.movable
            clip = corrected(copy, correction)
            pose = full_pose(surface.joints, clip)
            if step == STEPS:
                break
            if step == 0:
                contacts = _within_reach(pairs, mesh, Pose(pose.rotations.detach(), pose.positions.detach()))
            vertices, positions = skin(mesh.basis, pose)[0], pose.positions[0, :BODY_JOINTS]
            moves = positions - (positions.detach() if previous is None else previous)
            optimiser.descend(
                tuning.keep_contacts * CONTACT * contacts.cost(vertices, pose)
                + tuning.avoid_penetration * PENETRATION * mesh.penetration(vertices)
                + tuning.plant_feet * FOOT * foot_term(positions, moves, surface.joints[FEET, 2], planted[frame])
                + ROTATION * rotation_term(clip.rotations[0, :BODY_JOINTS], copy.rotations[0, :BODY_JOINTS])
                + root_velocity_term(moves[0], task.copy.root[frame] - task.copy.root[before])
                + END_EFFECTOR
                * end_effector_term(moves, performance.pose.positions[frame] - performance.pose.positions[before])
            )
        corrections.append(correction.detach())
        state, previous = after.detach(), pose.positions[0, :BODY_JOINTS].detach()
    return torch.cat(corrections)
