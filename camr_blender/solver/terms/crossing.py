"""Residuals that keep the legs out of each other, and forearms out of the legs, in the source's order.

Where one limb passes through another, depth pushes it out on all sides at once. So each half of a limb's part is taken
as a convex piece, and two pieces are parted along one direction: the shortest that is near to the source's.
"""

from itertools import product

import numpy as np
import torch
from torch import Tensor

from ...humanoid.sampling import SLICES, spread_directions
from ...humanoid.skeleton import BODY_JOINTS, JOINT, PART, SIDES
from ..geometry.kinematics import Pose
from ..geometry.proximity import FAR, SEARCH_REACH
from ..geometry.surface import PosedSurface, Surface, pose_surface, reference_pose
from ..kernels.parting import partings
from ..kernels.residuals import soft_offsets
from ..maths.tensors import indices, rows_at, tensor
from ..optimise.residuals import Residuals, make_residuals

SAMPLES = 32  # of a piece
WEIGHT, RESIDUALS = 50.0, 10
_TRIED = tensor(np.concatenate([spread_directions(32), -spread_directions(32)]).T.copy())
LEG_SLACK, ARM_SLACK, AT_HIP_SLACK = 0.4, 0.8, 2.0  # cm

# The parts in the order of their pieces, with the axis along which each is halved. A side has eight pieces.
_HALVED = (("thigh", 2, -1), ("shin", 2, -1), ("foot", 1, -1), ("forearm", 0, 1))
_PER_SIDE, _HIP, _ELBOW = 2 * len(_HALVED), 0, 6
_LEG_PAIRS = [(a, b + _PER_SIDE) for a, b in product(range(_ELBOW), repeat=2) if a + b > 1]
_ARM_PAIRS = [(a + ours, b + theirs) for a, b, ours, theirs in product((6, 7), (1, 2, 3), *[(0, _PER_SIDE)] * 2)]
PAIRS = (*_LEG_PAIRS, *_ARM_PAIRS)
LEG_ON_LEG, ARM_ON_LEG = tuple(range(len(_LEG_PAIRS))), tuple(range(len(_LEG_PAIRS), len(PAIRS)))


def _on_axes() -> Tensor:
    """[16 · 3, 22] mixes of joints: the ends and the middle of each piece's axis."""
    mixes, joints = [], torch.eye(BODY_JOINTS)
    for side, (start, end, reach) in product(SIDES, _AXES):
        first, last = joints[JOINT[f"{start}.{side}"]], joints[JOINT[f"{end}.{side}"]]
        mixes += [first.lerp(last, reach * share) for share in (0, 0.25, 0.5, 0.5, 0.75, 1)]
    return torch.stack(mixes)


_AXES = ("thigh", "shin", 1.0), ("shin", "foot", 1.0), ("foot", "toe", 1.4), ("forearm", "hand", 1.0)
_ON_AXES, _PAIRS = _on_axes(), torch.tensor(PAIRS)


def pieces_of(surface: Surface) -> Tensor:
    """[16, SAMPLES]. A part's first samples cover it evenly, and so do those of each half."""
    pieces = []
    for side, (name, axis, sign) in product(SIDES, _HALVED):
        own = SLICES[PART[f"{name}.{side}"]]
        along = surface.points[own, axis].abs() if name == "forearm" else sign * surface.points[own, axis]
        pieces += [own.start + half.sort().values[:SAMPLES] for half in along.argsort(stable=True).chunk(2)]
    return torch.stack(pieces)


def limb_order(pose: Pose) -> Tensor:
    """[F, pairs, 3] the direction from each pair's second piece to its first, where their axes are nearest."""
    points = (_ON_AXES @ pose.positions[:, :BODY_JOINTS]).unflatten(1, (-1, 3))
    order: Tensor = soft_offsets(*(points.index_select(1, each) for each in _PAIRS.T), 2.0)[0]
    return order


def _parted(
    surface: Surface, pieces: Tensor, posed: PosedSurface, order: Tensor, which: tuple[int, ...]
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """For some pairs: the [F, P] gaps, their directions, the points between the pieces, and their influences."""
    columns = indices(which, order)
    pairs, order = rows_at(_PAIRS, columns), order.index_select(1, columns)
    gap, direction, point, influence = partings(
        posed.points, surface.weights, pieces, pairs, order, _TRIED, SEARCH_REACH
    )
    return gap.clamp(max=FAR), direction, point, influence


def overlaps(surface: Surface, pieces: Tensor, posed: PosedSurface, order: Tensor) -> Tensor:
    """[F, pairs] cm."""
    return -_parted(surface, pieces, posed, order, LEG_ON_LEG + ARM_ON_LEG)[0]


def allowed_overlap(surface: Surface, pieces: Tensor) -> Tensor:
    """[pairs] cm: some slack, and what wide trousers or a skirt overlap by at rest."""
    pose = reference_pose(surface.joints)
    at_rest = overlaps(surface, pieces, pose_surface(surface, pose), limb_order(pose))[0]
    slack = [LEG_SLACK + AT_HIP_SLACK * (_HIP in (a, b - _PER_SIDE)) for a, b in _LEG_PAIRS]
    return at_rest.new_tensor(slack + [ARM_SLACK] * len(_ARM_PAIRS)) + at_rest.clamp(min=0)


def crossing_residuals(
    surface: Surface, pieces: Tensor, allowed: Tensor, posed: PosedSurface, order: Tensor, which: tuple[int, ...]
) -> Residuals:
    """`allowed` is [F, pairs] or [pairs], and `which` says which pairs count. Only the worst few do."""
    gap, direction, point, influence = _parted(surface, pieces, posed, order, which)
    gap = gap + allowed[..., indices(which, order)]
    return make_residuals(point, direction, influence, gap, WEIGHT * (gap <= gap.kthvalue(RESIDUALS, 1, True).values))
