"""E_full on one frame, with the appendix's test-time weights and rules."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...common.settings import Tuning
from ...humanoid.skeleton import BODY_JOINTS, FEET, TO_BODY_JOINTS
from ...humanoid.types import Character
from ..geometry.kinematics import MotionTensors, corrected, full_pose
from ..geometry.skinning import mesh_skin
from ..geometry.surface import Surface, reference_pose
from ..kernels.stepping import turn_axes, weighted_jacobian
from ..maths.tensors import indices, length, take, tensor
from ..model.humanoid import HUMANOID
from ..optimise.residuals import Table, make_residuals
from .cone_field import Cones, cone_field, cones_of, interpenetration_term
from .terms import METRE, end_effector_term, foot_term, root_velocity_term, rotation_term, self_contact_term
from .triangles import group_triangles, intersecting

CONTACT, PENETRATION, FOOT, ROTATION, END_EFFECTOR = 100.0, 1.0, 0.1, 10.0, 1000.0  # λ, β, γ, ρ and ω
# The paper gives no units. Each term's length is this many to the metre; docs/method.md has the reasons.
CONTACT_UNITS, CONE_UNITS, FOOT_UNITS, ROOT_UNITS = 20.0, 10.0, 2000.0, 200.0
MOVE_UNITS = 2.0
CONE_GAIN = 50.0  # E_int is a sum over the corners that cross, of which a thinned mesh has few
REACH = 15.0  # cm; contacts that the network leaves further apart are dropped
MARGIN = 0.5  # cm that a corner may move towards a cone within a frame
STAY = 0.7  # of a hand's penalty that holds it where the network put it


class Mesh:
    """The target's triangles."""

    def __init__(self, character: Character, surface: Surface, geodesic_weights: bool) -> None:
        self.skin, self.weights = mesh_skin(character), tensor(character.weights @ TO_BODY_JOINTS)
        self._groups = group_triangles(character, everything=True)
        rest = self.skin.posed(reference_pose(surface.joints))[0][0]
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

    copy: MotionTensors
    contacts: Tensor  # [P, 2] target vertices: a hand's, and what it touches
    planted: Tensor  # [4] bool
    moves: Tensor  # [22, 3] of the source's joints since the frame before
    root_move: Tensor  # [3] likewise, scaled to the target


class FrameEnergy:
    """A function of a [69] step from the correction `start`.

    Within a frame the pose changes little, so skinning is taken to be linear in the step. All terms but E_int are then
    one sum of squares.
    """

    def __init__(self, mesh: Mesh, joints: Tensor, frame: Frame, start: Tensor, before: Tensor, tuning: Tuning) -> None:
        """`before` is the last frame's joints."""
        pose = full_pose(joints, corrected(frame.copy, start))
        vertices, positions = mesh.skin.posed(pose)[0][0], pose.positions[0, :BODY_JOINTS]
        pairs = frame.contacts[length(vertices[frame.contacts[:, 0]] - vertices[frame.contacts[:, 1]]) <= REACH]
        intruders, cone_corners, self._cones, weights = mesh.intrusions(vertices)
        every, axes = torch.arange(BODY_JOINTS), torch.eye(3)
        turning = turn_axes(HUMANOID.parents, frame.copy.rotations, pose.rotations, start, every)

        def moving(points: Tensor, influence: Tensor) -> Tensor:
            """[1 + 69, P, 3] the points now, and after a unit step along each axis."""
            values = points.flatten()[None]
            at, carried = (each.repeat_interleave(3, 0)[None] for each in (points, influence))
            coordinates = make_residuals(at, axes.repeat(len(points), 1), carried, 0 * values, 1.0, both_ways=True)
            table = Table.of([(coordinates, 1.0)], 1, BODY_JOINTS)
            zeros, no_curls = torch.zeros(table.rows.shape[:2]), torch.zeros(*table.rows.shape[:2], 0)
            jacobian, _ = weighted_jacobian(
                table.rows, table.counts, zeros, no_curls, HUMANOID.parents, pose.positions, turning, every, True
            )
            return torch.cat([values, values + jacobian[0, : values.shape[1]].T]).unflatten(1, (-1, 3))

        skeleton = moving(positions, torch.eye(BODY_JOINTS))
        corrections = torch.cat([start, start + torch.eye(start.numel()).view(-1, *start.shape[1:])])
        moves, rest_heights = skeleton - before, joints[indices(FEET, joints), 2]
        terms = [
            (tuning.plant_feet * FOOT * FOOT_UNITS**2, foot_term(skeleton, moves, rest_heights, frame.planted)),
            (ROTATION, rotation_term(corrections[:, :BODY_JOINTS])),
            (ROOT_UNITS**2, root_velocity_term(moves[:, 0], frame.root_move)),
            (END_EFFECTOR * MOVE_UNITS**2, end_effector_term(moves, frame.moves)),
        ]
        if len(pairs):
            hands, places = (moving(vertices[each], mesh.weights[each]) for each in pairs.unbind(1))
            touched, weight = skeleton[:, mesh.weights[pairs[:, 1]].argmax(1)], CONTACT * CONTACT_UNITS**2
            pulls = (STAY, hands, hands[0]), (1 - STAY, hands, places), (1.0, touched, touched[0])
            terms += [(tuning.keep_contacts * weight * share, self_contact_term(*ends)) for share, *ends in pulls]
        self._residuals = _line(torch.cat([weight**0.5 * term for weight, term in terms], 1))
        # An intruder moves relative to its cone.
        intruding = moving(vertices[intruders], mesh.weights[intruders] - mesh.weights[cone_corners].mean(1))
        self._intruders = _line(intruding.flatten(1) * (CONE_UNITS / METRE))
        self._weights = tuning.avoid_penetration * PENETRATION * CONE_GAIN * weights

    def __call__(self, step: Tensor) -> Tensor:
        residuals = torch.addmv(*self._residuals, step)
        if not len(self._weights):
            return residuals @ residuals
        intruders = torch.addmv(*self._intruders, step).view(-1, 1, 3)
        return residuals @ residuals + interpenetration_term(self._cones, intruders, self._weights)


def _line(values: Tensor) -> tuple[Tensor, Tensor]:
    """The [R] value and [R, N] slope of what has these [1 + N, R] values at zero and at each unit step."""
    return values[0], (values[1:] - values[0]).T
