"""Evenly spaced points on the outside of a character, whatever its meshes hide inside."""

from dataclasses import dataclass

import numpy as np

from .parts import parts_of
from .pose import blend_skin
from .rotations import frame_of, unit
from .skeleton import BODY_JOINTS, JOINTS, PART, PARTS, TO_BODY_JOINTS
from .types import Array, Character

_COUNTS = {"torso": 640, "head": 320, "upper_arm": 80, "forearm": 96, "hand": 160, "thigh": 192, "shin": 96, "foot": 64}
COUNTS = tuple(_COUNTS[part.partition(".")[0]] for part in PARTS)
SLICES = tuple(slice(sum(COUNTS[:part]), sum(COUNTS[: part + 1])) for part in range(len(PARTS)))
PART_OF_SAMPLE = np.repeat(np.arange(len(PARTS)), COUNTS)

# How many of a part's samples probe for collisions.
_PROBES = {"torso": 160, "head": 80, "upper_arm": 32, "forearm": 56, "hand": 112, "thigh": 48, "shin": 40, "foot": 32}
PROBES = tuple(_PROBES[part.partition(".")[0]] for part in PARTS)
# Of a creature's parts: the samples, and the probes among them.
_OF_CREATURES = {"torso": (400, 0), "head": (160, 0), "tail": (80, 24), "leg": (96, 32), "foot": (48, 16)}
CLUSTER = 8  # samples that are searched for together
CLUSTERS = tuple(slice(part.start // CLUSTER, part.stop // CLUSTER) for part in SLICES)

CANDIDATES_PER_SAMPLE = 10
OCCLUDERS = 200_000
OCCLUDERS_PER_PIXEL = 7
VIEW_AXES = 20


@dataclass(frozen=True)
class Samples:
    """N points as bound, grouped by part as in SLICES. Every prefix of a part covers it evenly."""

    points: Array  # [N, 3]
    normals: Array  # [N, 3] outwards
    weights: Array  # [N, 52]
    softness: Array  # [N]


def spread_directions(count: int) -> Array:
    """Unit vectors spread evenly over the upper half of the sphere."""
    height = (np.arange(count) + 0.5) / count
    angle = np.arange(count) * np.pi * (3 - 5**0.5)
    radius = np.sqrt(1 - height**2)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])


def sizes_of(character: Character) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """For each part, its samples and how many of them probe."""
    if character.plan is None:
        return COUNTS, PROBES
    kinds = (name.partition(".")[0].rstrip("0123456789") for name in parts_of(character).names)
    counts, probes = zip(*(_OF_CREATURES.get(kind, (80, 0)) for kind in kinds), strict=True)
    return counts, probes


def triangle_parts(character: Character) -> Array:
    return (character.weights @ parts_of(character).of_joints)[character.triangles].sum(1).argmax(1)


def sample_outside(character: Character) -> Samples:
    random, counts = np.random.default_rng(0), sizes_of(character)[0]
    corners = blend_skin(character.vertices, character.weights, character.bind)[character.triangles]
    spans = _area_vectors(corners)
    areas, parts = np.linalg.norm(spans, axis=1), triangle_parts(character)

    everywhere, everywhere_mix = scatter(areas, OCCLUDERS, random)
    occluders = np.einsum("nk,nkd->dn", everywhere_mix, corners[everywhere])
    pixel = float(np.sqrt(areas.sum() * OCCLUDERS_PER_PIXEL / OCCLUDERS))

    covered = [part for part in range(len(counts)) if areas[parts == part].sum() > 1.0]
    drawn = [scatter(areas * (parts == part), counts[part] * CANDIDATES_PER_SAMPLE, random) for part in covered]
    faces, mix = (np.concatenate(column) for column in zip(*drawn, strict=True))
    points, normals = np.einsum("nk,nkd->nd", mix, corners[faces]), unit(spans[faces])
    front, back = _views(occluders, pixel, points + pixel * np.stack([normals, -normals]), normals)
    sign = np.where(back > 2 * front + 1, -1, 1)
    views = np.maximum(front, back)

    blocks = []
    for part, count in enumerate(counts):
        if part not in covered:
            blocks.append(_bare_bone(character, parts_of(character).joints[part], count))
            continue
        own = np.flatnonzero(parts[faces] == part)
        seen = own[views[own] >= min(2, np.sort(views[own])[-count])]
        chosen = seen[farthest_points(points[seen], count)]
        triangles = character.triangles[faces[chosen]]
        bound = character.vertices[triangles]
        blocks.append((
            np.einsum("nk,nkd->nd", mix[chosen], bound),
            unit(_area_vectors(bound)) * sign[chosen, None],
            np.einsum("nk,nkj->nj", mix[chosen], character.weights[triangles]),
            (mix[chosen] * character.softness[triangles]).sum(1) if len(character.softness) else np.zeros(count),
        ))  # fmt: skip
    points, normals, weights, softness = (np.concatenate(column) for column in zip(*blocks, strict=True))
    if character.plan is None:  # only hands follow fingers, which halves the work of skinning
        beside_hands = ~np.isin(PART_OF_SAMPLE, [PART["hand.l"], PART["hand.r"]])
        weights[beside_hands] = weights[beside_hands] @ TO_BODY_JOINTS @ np.eye(BODY_JOINTS, len(JOINTS))
    return Samples(points, normals, weights, softness)


def farthest_points(points: Array, count: int) -> Array:
    """Indices of points that each lie as far as possible from those before."""
    columns = np.ascontiguousarray(points.T, np.float32)
    distance = np.full(len(points), np.inf, np.float32)
    chosen = [0]
    for _ in range(count - 1):
        np.minimum(distance, np.square(columns - columns[:, chosen[-1], None]).sum(0), out=distance)
        chosen.append(int(distance.argmax()))
    return np.array(chosen)


def clustered(points: Array, samples: Array) -> list[Array]:
    """The samples in groups of eight that lie close together."""
    if len(samples) <= CLUSTER:
        return [samples] * (len(samples) > 0)
    ordered = samples[points[samples, points[samples].var(0).argmax()].argsort()]
    middle = len(samples) // CLUSTER // 2 * CLUSTER
    return clustered(points, ordered[:middle]) + clustered(points, ordered[middle:])


def clusters_of(points: Array, counts: tuple[int, ...] = COUNTS, probes: tuple[int, ...] = PROBES) -> Array:
    """[N / 8, 8] for a body's samples. Row c is of sample 8c's part, and holds probes if that is one."""
    parts = np.split(np.arange(len(points)), np.cumsum(counts)[:-1])
    runs = [run for part, count in zip(parts, probes, strict=True) for run in np.split(part, [count])]
    return np.array([cluster for run in runs for cluster in clustered(points, run)])


def _area_vectors(corners: Array) -> Array:
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2


def scatter(areas: Array, count: int, random: np.random.Generator) -> tuple[Array, Array]:
    """Triangles and barycentric coordinates of points spread by area."""
    running = np.cumsum(areas, dtype=float)
    faces = np.searchsorted(running, (np.arange(count) + 0.5) / count * running[-1])
    mix = random.standard_exponential((count, 3), np.float32)
    return faces, mix / mix.sum(1, keepdims=True)


def _views(occluders: Array, pixel: float, probes: Array, normals: Array) -> Array:
    """From how many directions the front and the back of each point can be seen, by depth buffers: [2, N].

    Unlike a winding number, this needs neither closed shells nor normals that point the right way.
    """
    views = np.zeros(probes.shape[:2], int)
    cloud = np.concatenate([occluders, probes.reshape(-1, 3).T], axis=1).astype(np.float32) / pixel
    count = occluders.shape[1]
    for direction in spread_directions(VIEW_AXES):
        depth, *across = frame_of(direction, np.array([0.0, 0.0, 1.0])).T.astype(np.float32) @ cloud
        row, column = ((axis - axis.min()).astype(np.int32) for axis in across)
        cells = row * (column.max() + 1) + column
        facing = np.outer((1, -1), normals @ direction)
        for end in (1, -1):
            buffer = np.full(cells.max() + 1, -np.inf, np.float32)
            np.maximum.at(buffer, cells[:count], end * depth[:count])
            views += (end * depth[count:] >= buffer[cells[count:]]).reshape(2, -1) & (end * facing > 0)
    return views


def _bare_bone(character: Character, joint: int, count: int) -> tuple[Array, ...]:
    """A small ball at the joint of a part that has no skin."""
    half = spread_directions(count // 2)
    normals = np.concatenate([half, -half])
    normals = normals[farthest_points(normals, len(normals))]
    turn, shift = character.bind[joint, :, :3], character.bind[joint, :, 3]
    points = character.joints[joint] + 2.0 * normals
    return (
        (points - shift) @ turn,
        normals @ turn,
        np.eye(len(character.joints))[[joint] * len(normals)],
        np.zeros(len(normals)),
    )
