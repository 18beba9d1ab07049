"""A rig with a few points of its skin on each bone, which is all that finding its chains needs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..humanoid.rotations import frame_of, rotate, unit
from ..humanoid.types import Array, Rig, Skin

POINTS_A_BONE = 48
OFF_CENTRE = 0.025  # of the size, from which a bone is on one side
TWINS_APART = 0.15  # of the size, at most, between a branch and its twin's mirror image
TUBE_RADIUS, TUBE_SIDES = 0.012, 4  # the first of the skeleton's size
# Shares of all skin: that the body's top bone carries, that a root may have, and that a loose foot may have.
CORE_SHARE, ROOT_SHARE, FOOT_SHARE = 0.6, 0.02, 0.12


@dataclass(frozen=True)
class Figure:
    parents: tuple[int, ...]
    heads: Array  # [B, 3]
    points: Array  # [N, 3]
    owners: Array  # [N] the bone that moves each most
    areas: Array  # [N] that each stands for
    details: Array  # [B] how many vertices each moves most

    @cached_property
    def carries(self) -> Array:
        """[B, B] bool: the row's bone is the column's, or an ancestor of it."""
        found = np.eye(len(self.parents), dtype=bool)
        for bone in range(len(self.parents)):
            found[self.line(bone), bone] = True
        return found

    @cached_property
    def alive(self) -> Array:
        """[B] bool: it moves some skin, or carries a bone that does."""
        return self.carries[:, np.unique(self.owners)].any(1)

    @cached_property
    def leaves(self) -> list[int]:
        return np.flatnonzero(self.alive & (self.carries[:, self.alive].sum(1) == 1)).tolist()

    @cached_property
    def centre(self) -> Array:
        return np.average(self.points, 0, self.areas)

    @cached_property
    def size(self) -> float:
        """About its radius."""
        return float(np.percentile(np.linalg.norm(self.points - self.centre, axis=1), 80))

    @cached_property
    def sides(self) -> list[str]:
        """If X is its left: "l", "r", or empty in the middle. A branch has its root's, so a tail may be bent."""
        own, parents = [""] * len(self.parents), np.where(self.alive, self.parents, -2)
        roots = [bone for bone in np.flatnonzero(self.alive).tolist() if (parents == parents[bone]).sum() > 1]
        heads, carried = (
            (self.heads[roots] - self.heads[parents[roots]] * (1, 0, 0) * (parents[roots, None] >= 0)) / self.size,
            self.carries[roots].sum(1),
        )
        skins = np.array([self.skin_of(root)[:, 0].mean() for root in roots]) / self.size
        across = np.where(np.abs(heads[:, 0]) > OFF_CENTRE, heads[:, 0], skins * (np.abs(skins) > OFF_CENTRE))
        # What has no twin is only bent aside.
        apart = np.linalg.norm(heads[:, None] * (-1, 1, 1) - heads, axis=2)
        unlike = np.abs(carried[:, None] - carried) / (carried[:, None] + carried + 4)
        apart[(np.outer(across, across) >= 0) | (unlike > 0.2) | (apart > TWINS_APART)] = np.inf
        while len(roots) and np.isfinite((costs := apart + unlike).min()):
            for at in (pair := list(np.unravel_index(costs.argmin(), costs.shape))):
                own[roots[at]] = "l" if across[at] > 0 else "r"
            apart[pair], apart[:, pair] = np.inf, np.inf
        return [next(filter(None, (own[above] for above in self.line(bone))), "") for bone in range(len(own))]

    def line(self, bone: int) -> list[int]:
        """From the top down to the bone."""
        line = [bone]
        while self.parents[line[-1]] >= 0:
            line.append(self.parents[line[-1]])
        return line[::-1]

    def fork(self, bones: list[int]) -> int:
        """The lowest bone that carries them all, or −1."""
        return next((bone for bone in self.line(bones[0])[::-1] if self.carries[bone, bones].all()), -1)

    def skin_of(self, bone: int) -> Array:
        """[M, 3] of it and of all that it carries."""
        return self.points[self.carries[bone, self.owners]]

    def path(self, bones: list[int]) -> Array:
        """[len + 1, 3] their heads, and then the far end of the last one's skin."""
        skin, last = self.skin_of(bones[-1]), self.heads[bones[-1]]
        reach = np.linalg.norm(skin - last, axis=1)
        return np.vstack([self.heads[bones], skin[reach >= 0.8 * reach.max()].mean(0) if len(skin) else last])

    def length(self, bones: list[int]) -> float:
        return float(np.linalg.norm(np.diff(self.path(bones), axis=0), axis=1).sum())

    def moved(self, moves: Array) -> "Figure":
        """By one [4, 4] move, or one for each bone."""
        moves = np.broadcast_to(moves, (len(self.heads), 4, 4))
        heads, points = (
            rotate(own[:, :3, :3], places) + own[:, :3, 3]
            for own, places in ((moves, self.heads), (moves[self.owners], self.points))
        )
        return replace(self, heads=heads, points=points)


def tubes(starts: Array, ends: Array, radius: float) -> tuple[Array, Array, Array]:
    """A closed tube from each start to its end: the vertices, the triangles, and each vertex's tube."""
    along = unit(ends - starts + 1e-9)
    axes = frame_of(along, np.eye(3)[np.abs(along).argmin(1)])
    angles = np.arange(TUBE_SIDES) * 2 * np.pi / TUBE_SIDES
    ring = radius * np.column_stack([np.cos(angles), np.sin(angles)]) @ axes[..., 1:].swapaxes(1, 2)
    vertices = np.concatenate([starts[:, None] + ring, ends[:, None] + ring], 1)
    own, fan = np.arange(TUBE_SIDES), np.arange(1, TUBE_SIDES - 1)
    beside = (own + 1) % TUBE_SIDES
    faces = [(own, beside, beside + TUBE_SIDES), (own, beside + TUBE_SIDES, own + TUBE_SIDES)]
    faces += [(0 * fan, fan + 1, fan), (0 * fan + TUBE_SIDES, fan + TUBE_SIDES, fan + 1 + TUBE_SIDES)]
    triangles = np.concatenate([np.column_stack(each) for each in faces])
    triangles = triangles + 2 * TUBE_SIDES * np.arange(len(starts))[:, None, None]
    return vertices.reshape(-1, 3), triangles.reshape(-1, 3), np.arange(len(starts)).repeat(2 * TUBE_SIDES)


def stand_in_skin(rig: Rig, poses: Array | None) -> Skin:
    """For a bare skeleton. An end that never turns in its [F, B, 4, 4] poses is a marker, and may lie anywhere."""
    parents, tails, lengths = np.array(rig.parents), rig.tails.copy(), np.linalg.norm(rig.tails - rig.heads, axis=1)
    is_marker = np.zeros(len(parents), bool)
    if poses is not None:
        turns = np.linalg.inv(poses[:, parents, :3, :3]) @ poses[..., :3, :3]
        is_still = np.ptp(turns, axis=0).max((1, 2)) < 1e-3
        is_marker = is_still & ~np.isin(np.arange(len(parents)), parents) & ~is_still[parents]
    for end in np.setdiff1d(parents[is_marker], parents[~is_marker]):
        tails[end] = rig.heads[end] + min(lengths[end], lengths[parents[end]]) * unit(tails[end] - rig.heads[end])
    bones = np.flatnonzero(rig.deforms & ~is_marker)
    radius = TUBE_RADIUS * float(np.ptp(rig.heads, axis=0).max())
    vertices, triangles, own = tubes(rig.heads[bones], tails[bones], radius)
    return Skin("", vertices, triangles, np.arange(len(own)), bones[own], np.ones(len(own)), np.zeros(len(own)))


def vertex_areas(vertices: Array, triangles: Array) -> Array:
    corners = vertices[triangles].astype(float)
    areas = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1) / 6
    return np.bincount(triangles.ravel(), areas.repeat(3), len(vertices))


def figure_of(rig: Rig, skins: list[Skin]) -> Figure | None:
    """None if no skin follows any bone."""
    columns = []
    for skin in skins:
        owners, order = np.full(len(skin.vertices), -1), skin.weight_values.argsort()
        owners[skin.weight_vertices[order]] = skin.weight_bones[order]
        areas = vertex_areas(skin.vertices, skin.triangles)
        columns.append([each[(owners >= 0) & (areas > 0)] for each in (skin.vertices, owners, areas)])
    if not sum(len(each[0]) for each in columns):
        return None
    vertices, owners, areas = (np.concatenate(column) for column in zip(*columns, strict=True))
    random, details = np.random.default_rng(0), np.bincount(owners, minlength=len(rig.bones))
    chosen = []
    for bone in np.flatnonzero(details):
        own = np.flatnonzero(owners == bone)
        chosen.append(
            np.unique(
                [*vertices[own].argmin(0), *vertices[own].argmax(0), *random.integers(len(own), size=POINTS_A_BONE)]
            )
        )
        chosen[-1] = own[chosen[-1]]
    rows = np.concatenate(chosen)
    shares = np.bincount(owners, areas)[owners[rows]] / np.bincount(owners[rows], areas[rows])[owners[rows]]
    return Figure(rig.parents, rig.heads, vertices[rows].astype(float), owners[rows], areas[rows] * shares, details)


def joined_by_skin(figure: Figure, tails: Array) -> Figure:
    """With each branch that hangs from a root, as an IK rig's feet do, hung from what its skin continues."""
    areas = np.bincount(figure.owners, figure.areas, len(figure.parents)) / figure.areas.sum()
    shares = figure.carries @ areas
    core = max(np.flatnonzero(shares >= min(CORE_SHARE, shares.max())).tolist(), key=lambda b: len(figure.line(b)))
    # Above the body there is no skin, but for a few stray vertices on the very top.
    roots = [bone for at, bone in enumerate(figure.line(core)[:-1]) if areas[bone] <= ROOT_SHARE * (at == 0)]
    skinned = [bone for bone in np.flatnonzero(areas).tolist() if bone not in roots[:1]]
    loose = [
        bone
        for bone in skinned
        if not figure.carries[bone, core]
        and not any(
            areas[above] or figure.carries[above, core] for above in figure.line(bone)[:-1] if above not in roots
        )
    ]
    body = [bone for bone in skinned if not figure.carries[loose, bone].any()]
    parents, heads = np.array(figure.parents), figure.heads.copy()

    def nearest_to(bone: int) -> int:
        apart = np.linalg.norm(figure.points[:, None] - figure.points[figure.owners == bone], axis=2).min(1)
        return min(body, key=lambda each: np.percentile(apart[figure.owners == each], 10))

    def gap_of(point: Array) -> float:
        return float(np.linalg.norm(np.vstack([heads[body], tails[body]]) - point, axis=1).min())

    for bone in sorted(loose, key=lambda bone: -shares[bone]):
        ends, tips = (
            [leaf for leaf in figure.leaves if figure.carries[each, leaf]] for each in (nearest_to(bone), bone)
        )
        tip = min(tips, key=lambda leaf: gap_of(tails[leaf]))
        if tip != bone and gap_of(tails[tip]) < gap_of(heads[bone]) / 2:  # it runs to the body, as Rigify's tails do
            line = figure.line(tip)[len(figure.line(bone)) - 1 :]
            heads[line] = np.vstack([heads[line[1:]], tails[tip]])
            parents[line] = [*line[1:], nearest_to(tip)]
        elif (
            len(ends) == 1
            and shares[bone] < FOOT_SHARE
            and figure.length(figure.line(ends[0])[-2:]) > np.ptp(figure.skin_of(bone), axis=0).max()
        ):
            parents[bone] = ends[0]
        elif tip != bone and parents[bone] < 0:
            parents[bone] = nearest_to(bone)
        if tip != bone and parents[bone] not in ends:
            body += [each for each in skinned if figure.carries[bone, each]]
    return replace(figure, parents=tuple(parents.tolist()), heads=heads)
