"""E_full on one frame, with the appendix's test-time weights and rules."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...humanoid.skeleton import BODY_JOINTS, TO_BODY_JOINTS
from ...humanoid.types import Character
from ...settings import Tuning
from ..body.surface import Surface, reference_pose
from ..contacts.foot_contacts import FEET
from ..energy.links import make_links
from ..full.newton import link_jacobian, turn_axes
from ..maths.kinematics import Clip, corrected, full_pose
from ..maths.skinning import point_basis, skin
from ..maths.tensors import dot, indices, length, take, tensor
from .cone_field import Cones, cone_field, cones_of, interpenetration_term
from .terms import METRE, end_effector_term, foot_term, root_velocity_term, rotation_term, self_contact_term
from .triangles import group_triangles, intersecting

CONTACT, PENETRATION, FOOT, ROTATION, END_EFFECTOR = 100.0, 1.0, 0.1, 10.0, 1000.0  # λ, β, γ, ρ and ω
# The paper gives no units. Each term's length is this many to the metre; docs/method.md has the reasons.
CONTACT_UNITS, CONE_UNITS, FOOT_UNITS, ROOT_UNITS = 10.0, 10.0, 2000.0, 200.0
MOVE_UNITS = 2.0
REACH = 15.0  # cm; contacts that the network leaves further apart are dropped
MARGIN = 0.5  # cm that a corner may move towards a cone within a frame
STAY = 0.7  # of a hand's penalty that holds it where the network put it


class Mesh:
    """The target's triangles."""

    def __init__(self, character: Character, surface: Surface, geodesic_weights: bool) -> None:
        device = surface.joints.device
        self.basis = point_basis(character, character.vertices, character.weights).to(device)
        self.weights = tensor(character.weights @ TO_BODY_JOINTS, device)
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

    def intrusions(self, vertices: Tensor) -> tuple[Tensor, Tensor, Cones, Tensor]:
        """[P] corners of crossing triangles that are in or by the other's cone; its [P, 3] corners, it, and weights."""
        pairs = intersecting(self._groups, vertices)
        corners = self._groups.triangles[pairs[~torch.isin(self._keys(pairs), self._at_rest)]]
        first, second = corners.unbind(1)
        weights = self._geodesic[self._landmarks[first][:, :, None], second[:, None]].flatten(1).amin(1)
        intruders, corners = corners.flip(1).flatten(), corners.flatten(0, 1).repeat_interleave(3, 0)
        cones = cones_of(vertices[corners] * (CONE_UNITS / METRE))
        wider = replace(cones, radius=cones.radius + MARGIN * CONE_UNITS / METRE)
        near = cone_field(wider, vertices[intruders, None] * (CONE_UNITS / METRE))[:, 0] > 0
        return take((intruders, corners, cones, weights.repeat_interleave(6)), near)


@dataclass(frozen=True)
class Frame:
    """What the source does on one frame."""

    copy: Clip
    contacts: Tensor  # [P, 2] target vertices: a hand's, and what it touches
    planted: Tensor  # [4] bool
    moves: Tensor  # [22, 3] of the source's joints since the frame before
    root_move: Tensor  # [3] likewise, scaled to the target


class FrameEnergy:
    """A function of the correction. Within a frame the pose changes little, so skinning is taken to be linear in it."""

    def __init__(
        self, mesh: Mesh, joints: Tensor, frame: Frame, predicted: Tensor, start: Tensor, before: Tensor, tuning: Tuning
    ) -> None:
        """`predicted` is the network's correction and `start` the first tried. `before` is the last frame's joints."""
        self._frame, self._start, self._before, self._tuning = frame, start, before, tuning
        self._rest_heights = joints[indices(FEET, joints), 2]
        first, pose = (full_pose(joints, corrected(frame.copy, each)) for each in (predicted, start))
        hands, places = skin(mesh.basis[frame.contacts.T.flatten()], first)[0].view(2, len(frame.contacts), 3)
        within_reach = length(hands - places) <= REACH
        pairs, self._hands_at = frame.contacts[within_reach], hands[within_reach]
        touched, vertices = mesh.weights[pairs[:, 1]].argmax(1), skin(mesh.basis, pose)[0]
        self._touched_at = first.positions[0, touched]
        intruders, cone_corners, self._cones, self._weights = mesh.intrusions(vertices)

        # The points that the energy reads, and how each moves. An intruder moves relative to its cone.
        own, positions = torch.eye(BODY_JOINTS, device=joints.device), pose.positions[0, :BODY_JOINTS]
        groups = [
            (positions, own),
            (positions[touched], own[touched]),
            *((vertices[each], mesh.weights[each]) for each in pairs.unbind(1)),
            (vertices[intruders], mesh.weights[intruders] - mesh.weights[cone_corners].mean(1)),
        ]
        points, influence = (torch.cat(column).repeat_interleave(3, 0)[None] for column in zip(*groups, strict=True))
        axes = own[:3, :3].repeat(points.shape[1] // 3, 1)
        self._values, self._sizes = dot(points, axes)[0], [len(group) for group, _ in groups]
        every = torch.arange(BODY_JOINTS, device=joints.device)
        links = make_links(points, axes, influence, self._values[None], 1.0, 1.0)
        self._jacobian = link_jacobian(links, pose, turn_axes(frame.copy, pose, start, every), every)[0]

    def __call__(self, correction: Tensor) -> Tensor:
        frame, tuning = self._frame, self._tuning
        points = torch.addmv(self._values, self._jacobian, (correction - self._start).flatten())
        positions, touched, hands, places, intruders = points.view(-1, 3).split(self._sizes)
        moves = positions - self._before
        energy = (
            tuning.plant_feet * FOOT * FOOT_UNITS**2 * foot_term(positions, moves, self._rest_heights, frame.planted)
            + ROTATION * rotation_term(correction[0, :BODY_JOINTS])
            + ROOT_UNITS**2 * root_velocity_term(moves[0], frame.root_move)
            + END_EFFECTOR * MOVE_UNITS**2 * end_effector_term(moves, frame.moves)
        )
        if len(hands):
            contact = STAY * self_contact_term(hands, self._hands_at) + (1 - STAY) * self_contact_term(hands, places)
            contact = contact + self_contact_term(touched, self._touched_at)
            energy = energy + tuning.keep_contacts * CONTACT * CONTACT_UNITS**2 * contact
        if len(intruders):
            inside = interpenetration_term(self._cones, intruders[:, None] * (CONE_UNITS / METRE), self._weights)
            energy = energy + tuning.avoid_penetration * PENETRATION * inside
        return energy
