"""Garments as points of their own skin, with all that is worked out once: masses, springs and links.

Blend skinning is linear in the bones' rotations R. A point is Σ R_b · lever_b, plus what the body's joints give it.
"""

from dataclasses import dataclass

import numpy as np

from ..rig.binding import Binding, moved
from ..sampling import farthest_points, scatter
from ..skeleton import JOINT
from ..types import Array
from ..vectors import length, smoothstep
from .fabric import FAINT, Fabric, fabric_of
from .garments import Garment
from .materials import MATERIAL

GRAVITY = np.array([0.0, 0.0, -981.0])  # cm/s²
SPACING, MOST_POINTS, POINTS_PER_BONE = 3.6, 450, 5  # cm between the points of a garment, and their number
SHORT_HAIR = (40.0, 24.0)  # cm, over which a strand comes to keep its shape
# A VRM's unit of pull moves a tail by a metre a second in each step, which at 60 steps a second is so many gravities.
SPRING_PULL, LEAST_STIFFNESS = 6.0, 0.02
LARGEST_BLOCK = 56  # bones; small garments are solved together up to this, since each solve has a fixed cost


@dataclass(frozen=True)
class Cloth:
    """S points on B bones, in standard space as bound. After the points come the ends of L links."""

    bones: list[int]  # of the rig, parents first
    parents: Array  # [B] another of these; or B + the joint that it hangs from
    garment: Array  # [S] each point's place among the garments
    from_hips: Array  # [garments] bool: it hangs round the legs
    points: Array  # [S, 3]
    normals: Array  # [S, 3] of the mesh, which may face either way
    levers: Array  # [S + 2L, B, 3]
    on_joints: Array  # [S + 2L, 52, 4]
    weights: Array  # [S, B + 52]
    mass: Array  # [S] cm²
    drag: Array  # [S] 1/s
    gravity: Array  # [S, 3] cm/s²
    stiffness: Array  # [B] of each bone against its parent, for a square radian
    heft: Array  # [B] likewise, what its weight would give it if it hung
    settling: Array  # [B] seconds
    preload: Array  # [B, 3] the torque that bears part of its weight at rest
    axes: Array  # [B, 3] along each bone's skin
    link_lengths: Array  # [L] between neighbouring chains
    link_mass: Array  # [L]


def blocks_of(garments: list[Garment]) -> list[list[Garment]]:
    blocks: list[list[Garment]] = []
    for garment in garments:
        if not blocks or sum(len(each.bones) for each in (*blocks[-1], garment)) > LARGEST_BLOCK:
            blocks.append([])
        blocks[-1].append(garment)
    return blocks


def spread_over(fabric: Fabric, columns: list[int], count: int) -> tuple[Array, Array, Array]:
    """Evenly spaced points of what some bones carry, or of all: their triangles, mixes of corners, and areas."""
    areas = length(fabric.spans)
    if columns:
        areas *= (fabric.on_bones[:, columns].sum(1) > FAINT)[fabric.triangles].any(1)
    faces, mix = scatter(areas, 8 * count, np.random.default_rng(0))
    mix[::2] = mix[::2] ** 4 / (mix[::2] ** 4).sum(1, keepdims=True)  # near corners, so that hems have points
    chosen = farthest_points(blended(fabric.vertices[fabric.triangles[faces]], mix), count)
    return faces[chosen], mix[chosen], np.full(count, areas.sum() / count)


def blended(at_corners: Array, mix: Array) -> Array:
    """[S, ...] from [S, 3, ...]."""
    return np.einsum("sk,sk...->s...", mix, at_corners)


def _links(fabric: Fabric, lines: Array) -> Array:
    """[L, 2] each bone with those of other chains that it shares most cloth with."""
    shared = fabric.shared * (1 - lines - lines.T).clip(0)
    strong = (shared > 0.6 * shared.max(1, keepdims=True)) & (shared > 0.02 * np.diag(fabric.shared)[:, None])
    return np.argwhere(np.triu(strong | strong.T))


def cloth_of(binding: Binding, garments: list[Garment]) -> Cloth:
    rig = binding.anatomy.rig
    bones = [rig.bones.index(name) for garment in garments for name in garment.bones]
    count, fabric, heads = len(bones), fabric_of(binding, bones), moved(binding.to_standard, rig.heads[bones])
    above = [[bones.index(up) for up in rig.lineage(bone) if up in bones] for bone in bones]
    lines = np.array([np.isin(range(count), own) for own in above], float)  # [B, B] a bone and its ancestors
    parents = np.array(
        [own[1] if own[1:] else count + binding.anatomy.owners[b] for b, own in zip(bones, above, strict=True)]
    )
    of_bone, pieces = np.repeat(range(len(garments)), [len(each.bones) for each in garments]), []
    for number in range(len(garments)):
        columns = np.flatnonzero(of_bone == number).tolist()
        wanted = max(
            min(int(fabric.areas[:, columns].sum() / SPACING**2), MOST_POINTS), POINTS_PER_BONE * len(columns) + 4
        )
        pieces.append((*spread_over(fabric, columns, wanted), np.full(wanted, number)))
    faces, mix, mass, garment = (np.concatenate(column) for column in zip(*pieces, strict=True))
    corners, normals = fabric.triangles[faces], fabric.spans[faces] / length(fabric.spans[faces])[:, None]
    at_corners = fabric.vertices[corners], np.concatenate([fabric.on_bones[corners], fabric.on_joints[corners]], 2)
    points, weights = (blended(each, mix) for each in at_corners)

    links = _links(fabric, lines)
    ends = heads + 1.6 * (fabric.centres - heads)
    for bone in range(count):
        if len(children := np.flatnonzero(parents == bone)) == 1:
            ends[bone] = heads[children[0]]
    # Corners are skinned and then mixed, as in the mesh, whose flat faces cut across a bend.
    of_corners = _levers(
        at_corners[0].reshape(-1, 3), at_corners[1].reshape(3 * len(points), -1), heads, parents, above
    )
    of_links = _levers(ends[links.ravel()], np.eye(count, weights.shape[1])[links.ravel()], heads, parents, above)
    levers, on_joints = (
        np.concatenate([blended(own.reshape(-1, 3, *own.shape[1:]), mix), more])
        for own, more in zip(of_corners, of_links, strict=True)
    )

    materials = [MATERIAL.get(garments[number].material, MATERIAL["stiff"]) for number in of_bone]
    bending, shape, drag, settling = np.array([list(vars(each).values()) for each in materials]).T
    carried = (weights[:, :count] @ lines) * mass[:, None]  # [S, B] the mass that each bone turns
    reach = length(points[:, None] - heads)
    load, moment = carried.sum(0) + 1e-3, (carried * reach).sum(0) + 1e-3
    spans = np.maximum(length(ends - heads), 1.0)
    # A fringe or a bun was modelled as it is to be worn, and is too short to hang in any other way.
    strands = (lines * (parents >= count)) @ ((reach * (carried > FAINT * mass[:, None])).max(0))
    is_short = smoothstep(strands, *SHORT_HAIR) * np.array([garments[number].material == "hair" for number in of_bone])
    bending, shape = bending + is_short * (1.3 * strands - bending).clip(min=0), shape + is_short * (1 - shape)
    # A beam that weighs w a cm has the rigidity w · bending³, and a joint stands for one bone's length of it.
    stiffness = -GRAVITY[2] * load**2 / (2 * moment) * bending**3 / spans
    springs = [
        binding.anatomy.springs[rig.bones[b]] if garments[of_bone[at]].is_sprung else None for at, b in enumerate(bones)
    ]
    pulls = np.ones(count)
    for bone, spring in enumerate(springs):
        if spring:
            stiffness[bone] = -GRAVITY[2] * moment[bone] * SPRING_PULL * max(spring.stiffness, LEAST_STIFFNESS)
            pulls[bone], shape[bone] = SPRING_PULL * spring.gravity, 0.0
    gravity = np.outer((own := weights[:, :count] + 1e-9 * (of_bone == garment[:, None])) @ pulls / own.sum(1), GRAVITY)
    preload = -shape[:, None] * np.cross(np.einsum("s,sbd->bd", mass, levers[: len(points)]), GRAVITY)
    from_hips = np.array([parents[of_bone == at].max() - count <= JOINT["spine1"] for at in range(len(garments))])
    return Cloth(
        bones=bones,
        parents=parents,
        garment=garment,
        from_hips=from_hips,
        points=points,
        normals=normals,
        levers=levers,
        on_joints=on_joints,
        weights=weights,
        mass=mass,
        drag=drag[np.searchsorted(of_bone, garment)],
        gravity=gravity,
        stiffness=stiffness,
        heft=-GRAVITY[2] * moment,
        settling=settling,
        preload=preload,
        axes=(ends - heads) / length(ends - heads)[:, None],
        link_lengths=length(ends[links[:, 0]] - ends[links[:, 1]]),
        link_mass=fabric.areas.sum(0)[links].min(1, initial=np.inf),
    )


def _levers(points: Array, weights: Array, heads: Array, parents: Array, above: list[list[int]]) -> tuple[Array, Array]:
    """A bone's turn swings its own skin, and shifts all that hangs from its children."""
    count = len(heads)
    own, homogeneous = weights[:, :count], np.column_stack([points, np.ones(len(points))])
    levers, on_joints = own[..., None] * (points[:, None] - heads), weights[:, count:, None] * homogeneous[:, None]
    for bone, parent in enumerate(parents.tolist()):
        share = own[:, [at for at, line in enumerate(above) if bone in line]].sum(1, keepdims=True)
        if parent < count:
            levers[:, parent] += share * (heads[bone] - heads[parent])
        else:
            on_joints[:, parent - count] += share * np.append(heads[bone], 1)
    return levers, on_joints
