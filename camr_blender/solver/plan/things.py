"""Scenery and props as shapes that can be searched."""

from dataclasses import dataclass

import numpy as np
from torch import Tensor

from ...errors import RetargetError
from ...humanoid.pose import posed
from ...humanoid.skeleton import BODY_JOINTS
from ...humanoid.types import Array
from ...worker.requests import SolveRequest, Thing
from ..geometry.obstacles import Rigid
from ..geometry.shapes import MOST_DISCS, Discs, Shape, facing_out, sample_mesh
from ..maths.tensors import tensor
from ..maths.timeline import extend_path, resample

SPACING = 2.0  # cm between the discs of scenery
PROP_DISCS, FINEST = 2500, 0.3
MOST_SHAPES = 8  # of still scenery. Meshes that overlap are told apart best in shapes of their own.
PATH_CELL = 10.0


@dataclass(frozen=True)
class Piece:
    shape: Shape
    path: Tensor  # [F, 3, 4] to the shared space, at the working rate

    def in_space(self, size: float) -> Rigid:
        """For a space whose unit is this large in the shared space."""
        return Rigid(self.shape, self.path / size, 1 / size, self.path.new_zeros(len(self.path), BODY_JOINTS))


def _joints(request: SolveRequest) -> Array:
    """[F, J, 3] of all sources, in the shared space."""
    poses = (
        posed(pair.source, pair.motion)[1][:, : None if pair.source.plan else BODY_JOINTS] for pair in request.pairs
    )
    return np.concatenate([pair.source_size * each for pair, each in zip(request.pairs, poses, strict=True)], 1)


def _thinned(points: Array) -> Array:
    points = points.reshape(-1, 3)
    return points[
        np.unique(np.floor(points / PATH_CELL).astype(np.int64) @ (1, 1 << 20, 1 << 40), return_index=True)[1]
    ]


def _seen_from(thing: Thing, joints: Array) -> Array:
    return _thinned((joints - thing.path[:, None, :, 3]) @ thing.path[..., :3])


def _still_discs(thing: Thing, path: Array, near: Array, spacing: float) -> Discs:
    turn, shift = thing.path[0, :, :3].astype(np.float32), thing.path[0, :, 3].astype(np.float32)
    points, normals = facing_out(sample_mesh(thing.vertices @ turn.T + shift, thing.triangles, spacing, near), path)
    # An underside on the floor would push a sunken foot down.
    hidden = (np.abs(points[:, 2]) < 0.5) & (normals[:, 2] < -0.9)
    return points[~hidden], normals[~hidden]


def build_pieces(
    request: SolveRequest, frames: int, *, cyclic: bool, roaming: float = 0.0
) -> tuple[list[Piece], list[Piece]]:
    """The scenery that is near enough to matter, and every prop. The sources may yet be `roaming` cm further."""
    joints = _joints(request)
    path, around = _thinned(joints), roaming * np.array([[(x, y, 0)] for x in (-1, 0, 1) for y in (-1, 0, 1)])

    def widened(points: Array) -> Array:
        return _thinned(points + around) if roaming else points

    # A long way through a level is sampled more coarsely, so that memory has a bound.
    spacing = SPACING * max(1, (len(path) * 40 / MOST_DISCS) ** 0.5)

    def piece(names: list[str], discs: list[Discs], path: Array, spacing: float) -> Piece:
        along = resample(path, frames) if len(path) > 1 else path.repeat(frames, 0)
        return Piece(Shape(names, discs, spacing), tensor(extend_path(along) if cyclic else along))

    still, scenery, props = [], [], []
    for thing in request.scenery:
        if len(thing.path) == 1:
            still.append((thing.name, _still_discs(thing, path, widened(path), spacing)))
            continue
        seen = _seen_from(thing, joints)
        if len((discs := facing_out(sample_mesh(thing.vertices, thing.triangles, spacing, widened(seen)), seen))[0]):
            scenery.append(piece([thing.name], [discs], thing.path, spacing))
    still = [each for each in still if len(each[1][0])]
    for group in (still[at::MOST_SHAPES] for at in range(min(len(still), MOST_SHAPES))):
        scenery.append(piece([name for name, _ in group], [discs for _, discs in group], np.eye(3, 4)[None], spacing))
    for thing in (prop.thing for prop in request.props):
        corners = thing.vertices[thing.triangles]
        area = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1).sum() / 2
        fine = max((area / PROP_DISCS) ** 0.5, FINEST)
        if not len((discs := sample_mesh(thing.vertices, thing.triangles, fine))[0]):
            raise RetargetError(f"The prop '{thing.name}' has no surface. Give it faces, or leave it out.")
        props.append(piece([thing.name], [facing_out(discs, _seen_from(thing, joints))], thing.path, fine))
    return scenery, props
