"""A stance for a creature whose rest pose is none."""

import numpy as np

from ..humanoid.rotations import about, between, nearest_rotation, transposed, unit
from ..humanoid.types import Array, Rig
from .figure import Figure
from .standing import Standing, Z

ASTRAY = 0.15  # of the size, by which a foot and its twin differ before they count as displaced


def typical_pose(figure: Figure, poses: Array) -> Array:
    """[B, 4, 4] from [F, B, 4, 4]: each bone's mean against its parent, most of all where the limbs are calm."""
    parents = np.array(figure.parents)
    core = figure.fork([leaf for leaf in figure.leaves if len(figure.line(leaf)) > 3] or figure.leaves)
    core = core if core >= 0 else int((figure.carries @ figure.details).argmax())
    own = np.linalg.inv(poses[:, core, None]) @ poses
    moves = np.linalg.norm(np.gradient(own[..., :3, 3], axis=0), axis=2).mean(1) if len(own) > 1 else np.ones(1)
    calm = np.exp(-moves / (np.percentile(moves, 25) + 1e-9))
    is_top = (parents < 0) | ~figure.carries[core] | (np.arange(len(parents)) == core)
    local = np.where(is_top[:, None, None], own, np.linalg.inv(own[:, parents]) @ own)
    typical = np.average(local, 0, calm)
    typical[:, :3, :3] = nearest_rotation(typical[:, :3, :3])
    for bone in sorted(np.flatnonzero(~is_top).tolist(), key=lambda bone: len(figure.line(bone))):
        typical[bone] = typical[parents[bone]] @ typical[bone]
    turns, first = nearest_rotation(poses[:, core, :3, :3]), poses[0, core]
    up = turns[0] @ unit(np.average(transposed(turns) @ Z, 0, calm))
    return about(between(up, Z), first[:3, 3], first[:3, 3]) @ first @ typical


def under_their_legs(rig: Rig, standing: Standing, stance: Array) -> Array:
    """[B, 4, 4] in the body's axes. Feet that hang from a root may have been left in mid-stride, off their shins."""
    figure, shifts = standing.figure, np.tile(np.eye(4), (len(rig.bones), 1, 1))
    loose = [bone for leg in standing.legs for bone in leg if figure.parents[bone] not in rig.lineage(bone)]
    if not loose:
        return shifts
    images = figure.heads[loose] * (-1, 1, 1)
    if np.linalg.norm(images[:, None] - figure.heads[loose], axis=2).min(1).max() < ASTRAY * figure.size:
        return shifts
    for foot in loose:
        shin = figure.parents[foot]
        way = unit((standing.to_body @ stance[shin])[:3, :3] @ (rig.tails[shin] - rig.heads[shin]))
        end = figure.heads[shin] + way * (figure.heads[foot, 2] - figure.heads[shin, 2]) / min(way[2], -0.5)
        shifts[figure.carries[foot], :2, 3] = (end - figure.heads[foot])[:2]
    return shifts
