"""The paper's view of a character: triangles, grouped by joint, and which of them intersect."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ...humanoid.pose import blend_skin
from ...humanoid.skeleton import TO_BODY_JOINTS
from ...humanoid.types import Character
from ..maths.tensors import dot, unit


def thinned(character: Character, most_vertices: int) -> Character:
    """Merge nearby vertices of the same joint, on an ever coarser grid, until few enough are left."""
    points = blend_skin(character.vertices, character.weights, character.bind)
    cell = 0.01  # at first this only welds seams
    while True:
        keys = np.column_stack([np.floor(points / cell), character.weights.argmax(1)])
        _, kept, merged = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        if len(kept) <= most_vertices:
            break
        cell = max(0.5, cell * 1.2)
    triangles = merged.reshape(-1)[character.triangles]
    triangles = triangles[(triangles != np.roll(triangles, 1, axis=1)).all(1)]
    triangles = triangles[np.unique(np.sort(triangles, axis=1), axis=0, return_index=True)[1]]
    return replace(character, vertices=character.vertices[kept], weights=character.weights[kept], triangles=triangles)


@dataclass(frozen=True)
class Groups:
    """Triangles by the joint that holds more than half of the weight of all three corners."""

    triangles: Tensor  # [T, 3]
    members: dict[int, Tensor]  # joint to triangle indices


def group_triangles(character: Character, *, everything: bool) -> Groups:
    """With `everything`, triangles between two joints' groups go to the joint with the most weight."""
    weights = (character.weights @ TO_BODY_JOINTS)[character.triangles]
    joints = weights.sum(1).argmax(1)
    if not everything:
        joints[(weights >= 0.5).all(1)[np.arange(len(joints)), joints] == 0] = -1
    members = {
        int(joint): torch.from_numpy(np.flatnonzero(joints == joint)) for joint in np.unique(joints[joints >= 0])
    }
    return Groups(torch.from_numpy(character.triangles.astype(np.int64)), members)


def intersecting(groups: Groups, vertices: Tensor, among: tuple[int, ...] | None = None, margin: float = 0) -> Tensor:
    """[P, 2] intersecting triangles of different groups, one of them `among` these joints if given.

    With a `margin`, so do those that would if one were pressed that far towards the other.
    The bounding volume hierarchy has two levels: a box for each group, and one for each triangle.
    """
    corners = vertices[groups.triangles]
    low, high = corners.amin(1).numpy() - margin / 2, corners.amax(1).numpy() + margin / 2
    members = {joint: own.numpy() for joint, own in groups.members.items()}
    boxes = {joint: np.concatenate([low[own].T, -high[own].T]) for joint, own in members.items()}
    bounds = np.array([box.min(1) for box in boxes.values()])
    shared = np.maximum(bounds[:, None], bounds)
    joints, candidates = list(members), [np.zeros((0, 2), np.int64)]
    for one, other in np.argwhere(np.triu((shared[..., :3] <= -shared[..., 3:]).all(2), 1)).tolist():
        pair, limits = (joints[one], joints[other]), -np.roll(shared[one, other], 3)[:, None]
        if among and not set(pair) & set(among):
            continue
        ours, theirs = (members[joint][(boxes[joint] <= limits).all(0)] for joint in pair)
        overlap = np.ones((len(ours), len(theirs)), bool)
        for axis in range(3):
            overlap &= (low[ours, axis, None] <= high[theirs, axis]) & (high[ours, axis, None] >= low[theirs, axis])
        rows, columns = overlap.nonzero()
        candidates.append(np.column_stack([ours[rows], theirs[columns]]))
    pairs = torch.from_numpy(np.concatenate(candidates))
    pairs = pairs[~(groups.triangles[pairs[:, 0], :, None] == groups.triangles[pairs[:, 1], None]).flatten(1).any(1)]
    first, second = corners[pairs[:, 0]], corners[pairs[:, 1]]
    tried = [first]
    for a, b, c in (first.unbind(1), second.unbind(1)) if margin else ():
        normals = unit(torch.linalg.cross(b - a, c - a))[:, None]
        tried += [first - margin * normals, first + margin * normals]
    return pairs[torch.stack([edges_cross(each, second) | edges_cross(second, each) for each in tried]).any(0)]


def edges_cross(piercing: Tensor, pierced: Tensor) -> Tensor:
    """[P] whether an edge of each [P, 3, 3] triangle passes through its partner (Möller and Trumbore's test)."""
    edges, offsets = piercing.roll(-1, 1) - piercing, piercing - pierced[:, :1]
    side_a, side_b = pierced[:, 1:2] - pierced[:, :1], pierced[:, 2:] - pierced[:, :1]
    p, q = torch.linalg.cross(edges, side_b), torch.linalg.cross(offsets, side_a)
    scale = 1 / dot(side_a, p)
    u, v, t = dot(offsets, p) * scale, dot(edges, q) * scale, dot(side_b, q) * scale
    return ((u >= 0) & (v >= 0) & (u + v <= 1) & (t >= 0) & (t <= 1)).any(1)
