"""A character's outer surface, prepared once: a few thousand oriented discs, whatever the size of its mesh."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree
from torch import Tensor

from ...humanoid.parts import parts_of
from ...humanoid.pose import blend_skin
from ...humanoid.sampling import (
    Samples,
    clusters_of,
    farthest_points,
    sample_outside,
    sizes_of,
    spread_directions,
)
from ...humanoid.skeleton import TO_BODY_JOINTS
from ...humanoid.types import Array, Character
from ..kernels.searching import thicknesses
from ..maths.tensors import tensor, unit
from ..model.humanoid import HUMANOID
from ..model.skeleton import Skeleton
from .kinematics import Pose
from .skinning import Skin, make_skin

LANDMARKS = 160
SOLE_POINTS = 144
BULK_SHARES = (0.08, 0.92)  # of a part's surface, along each axis
AROUND = 48  # samples


@dataclass(frozen=True, eq=False)
class Surface:
    """N samples, grouped by part as in `sampling.SLICES`. Lengths are centimetres."""

    joints: Tensor  # [52, 3] in the reference pose
    movable: Tensor  # [23, 1] one for each row of a correction that the rig can follow
    bound: Tensor  # [N, 3] in the pose that the mesh was bound in
    points: Tensor  # [N, 3] in the reference pose
    normals: Tensor  # [N, 3] in the reference pose
    weights: Tensor  # [N, 22], with the fingers' weight on the hand
    curl_weights: Tensor  # [N, joints that curl]
    skin: Skin
    hands: Skin  # their samples alone
    soles: Skin  # the outermost vertices of each foot
    radius: Tensor  # [N] of the disc that a sample stands for
    thickness: Tensor  # [N] how far the body extends behind it
    softness: Tensor  # [N] from 0 to 1
    landmark: Tensor  # [N] its nearest landmark along the skin
    geodesic: Tensor  # [LANDMARKS, N] distances along the skin
    bulk: Tensor  # [parts, 2, 3] the centre and half size of each part
    clusters: Tensor  # [N / 8, 8] as `sampling.clusters_of` gives them
    around: Tensor  # [N, AROUND] the nearest samples of the same part
    skeleton: Skeleton = HUMANOID


@dataclass(frozen=True)
class PosedSurface:
    pose: Pose
    points: Tensor  # [F, N, 3]
    normals: Tensor  # [F, N, 3]
    boxes: Tensor  # [F, parts, 2, 3] lowest and highest corners


def pose_surface(surface: Surface, pose: Pose) -> PosedSurface:
    return PosedSurface(pose, *surface.skin.posed(pose))


def sole_heights(surface: Surface, pose: Pose) -> Tensor:
    """[F, feet] height of each foot's lowest vertex."""
    return surface.soles.posed(pose)[2][:, :, 0, 2]


def reference_pose(joints: Tensor) -> Pose:
    return Pose(torch.eye(3).expand(1, len(joints), 3, 3), joints[None])


def make_surface(character: Character, skeleton: Skeleton = HUMANOID) -> Surface:
    samples, parts, (counts, probes) = sample_outside(character), parts_of(character), sizes_of(character)
    joints, part_of = tensor(character.joints), np.repeat(np.arange(len(counts)), counts)
    slices, supple = (
        list(map(slice, skeleton.starts.tolist(), skeleton.starts[1:].tolist())),
        skeleton.is_supple.numpy(),
    )
    skin, hands = (
        make_skin(character, samples.points[rows], samples.normals[rows], samples.weights[rows], own)
        for rows, own in ((slice(None), counts), (supple[part_of], np.compress(supple, counts).tolist()))
    )
    soles = (_sole(character, samples, parts.of_joints[:, foot], slices[foot]) for foot in parts.feet)
    sole_points, sole_weights = map(np.concatenate, zip(*soles, strict=True))
    # A joint that only curls counts as the one that carries it.
    to_turning = np.eye(len(joints)) if character.plan else TO_BODY_JOINTS
    (points,), (normals,), _ = skin.posed(reference_pose(joints))
    normals = unit(normals)
    nearest = [KDTree(points[part].numpy()).query(points[part].numpy(), AROUND) for part in slices]
    spacing = [np.median(distances[:, 1]) for distances, _ in nearest]
    radius = tensor(np.maximum(spacing, 0.1)[part_of])
    geodesic, thickness = _geodesics(points.numpy(), part_of, parts.above), thicknesses(points.T, normals.T, radius)
    return Surface(
        joints=joints,
        movable=tensor(np.append(character.present[: skeleton.turning], True)[:, None]).float(),
        bound=tensor(samples.points),
        points=points,
        normals=normals,
        weights=tensor(samples.weights @ to_turning),
        curl_weights=tensor(samples.weights[:, skeleton.turning :].copy()),
        skin=skin,
        hands=hands,
        soles=make_skin(character, sole_points, 0 * sole_points, sole_weights, [SOLE_POINTS] * len(parts.feet)),
        radius=radius,
        thickness=thickness,
        softness=tensor(samples.softness),
        landmark=tensor(geodesic.argmin(0)),
        geodesic=tensor(geodesic),
        bulk=tensor([_bulk(points[part].numpy(), thickness[part].numpy()) for part in slices]),
        clusters=tensor(clusters_of(points.numpy(), counts, probes)),
        around=tensor(np.concatenate([index + part.start for (_, index), part in zip(nearest, slices, strict=True)])),
        skeleton=skeleton,
    )


def _sole(character: Character, samples: Samples, joints: Array, foot: slice) -> tuple[Array, Array]:
    """Bound points, and their weights. The foot has these [J] `joints` and samples."""
    own = np.flatnonzero(character.weights @ joints > 0.5)
    if not len(own):
        rows = np.resize(np.arange(foot.start, foot.stop), SOLE_POINTS)
        return samples.points[rows], samples.weights[rows]
    points = blend_skin(character.vertices[own], character.weights[own], character.bind)
    # A foot can lie on any side. A third of the directions are nearly straight down, where a flat sole changes its
    # lowest vertex fastest.
    directions = -spread_directions(SOLE_POINTS // 3)
    outermost = own[(points @ np.concatenate([directions, -directions, directions * (0.15, 0.15, 1)]).T).argmax(0)]
    return character.vertices[outermost], character.weights[outermost]


def _bulk(points: Array, thickness: Array) -> tuple[Array, Array]:
    """Thin things such as ears, hair and pouches count for less."""
    bulk = np.sqrt(np.minimum(thickness / np.percentile(thickness, 60), 1))
    order = points.argsort(0)
    shares = np.cumsum(bulk[order], axis=0) / bulk.sum()
    low, high = np.array([np.interp(BULK_SHARES, shares[:, axis], points[order[:, axis], axis]) for axis in range(3)]).T
    return (low + high) / 2, np.maximum((high - low) / 2, 0.3)


def _geodesics(points: Array, part_of: Array, above: list[int]) -> Array:
    """Shortest paths over near neighbours, which also step from one shell to the next."""
    joined = np.eye(len(above), dtype=bool)
    for part, parent in enumerate(above):
        joined[part, parent] = joined[parent, part] = True
    lengths, ends = KDTree(points).query(points, 14)
    starts = np.broadcast_to(np.arange(len(points))[:, None], ends.shape)
    keep = joined[part_of[starts], part_of[ends]]
    graph = csr_array(
        (lengths[keep] + 1e-6, (starts[keep].astype(np.int32), ends[keep].astype(np.int32))), (len(points),) * 2
    )
    landmarks = farthest_points(points, LANDMARKS)
    distances = dijkstra(graph.maximum(graph.T), indices=landmarks)
    straight = np.linalg.norm(points[landmarks, None] - points, axis=-1)
    return np.where(np.isfinite(distances), distances, 1.5 * straight)
