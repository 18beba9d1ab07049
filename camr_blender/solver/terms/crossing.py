"""Residuals that keep the legs out of each other, and forearms out of the legs, in the source's order.

Where one limb passes through another, depth pushes it out on all sides at once. So each half of a limb's part is taken
as a convex piece, and two pieces are parted along one direction: the shortest that is near to the source's.
"""

from itertools import product

import torch
from torch import Tensor

from ...humanoid.sampling import SLICES, spread_directions
from ...humanoid.skeleton import PART, SIDES
from ..geometry.kinematics import PAIR, Pose
from ..geometry.proximity import FAR, SEARCH_REACH, at_samples
from ..geometry.surface import PosedSurface, Surface, pose_surface, reference_pose
from ..maths.tensors import dot, indices, length, made_once, mixed, pick, rows_at, tensor, unit
from ..optimise.residuals import Residuals, make_residuals

SAMPLES = 32  # of a piece
WEIGHT, RESIDUALS = 50.0, 10
LEG_SLACK, ARM_SLACK, AT_HIP_SLACK = 0.4, 0.8, 2.0  # cm
REORDERING = 14.0  # cm of parting that are worth a right angle away from the source's direction
SOFTNESS = 0.7  # cm; samples and directions this much worse than the best still have a say
TURNS, TURN_RATE = 3, 0.015  # refinements of a direction, and their radians for each cm between the outermost points

# The parts in the order of their pieces, with the axis along which each is halved. A side has eight pieces.
_HALVED = (("thigh", 2, -1), ("shin", 2, -1), ("foot", 1, -1), ("forearm", 0, 1))
_PER_SIDE, _HIP, _ELBOW = 2 * len(_HALVED), 0, 6
_LEG_PAIRS = [(a, b + _PER_SIDE) for a, b in product(range(_ELBOW), repeat=2) if a + b > 1]
_ARM_PAIRS = [(a + ours, b + theirs) for a, b, ours, theirs in product((6, 7), (1, 2, 3), *[(0, _PER_SIDE)] * 2)]
PAIRS = (*_LEG_PAIRS, *_ARM_PAIRS)
LEG_ON_LEG, ARM_ON_LEG = tuple(range(len(_LEG_PAIRS))), tuple(range(len(_LEG_PAIRS), len(PAIRS)))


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
    hip, knee, ankle, toe, elbow, wrist = (
        pose.positions[:, PAIR[name]] for name in ("thigh", "shin", "foot", "toe", "forearm", "hand")
    )
    starts, ends = torch.stack([hip, knee, ankle, elbow], 2), torch.stack([knee, ankle, ankle.lerp(toe, 1.4), wrist], 2)
    shares = torch.tensor([0, 0.25, 0.5, 0.5, 0.75, 1], device=hip.device)[:, None]
    points = starts[..., None, :].lerp(ends[..., None, :], shares).reshape(len(hip), 2 * _PER_SIDE, 3, 3)
    first, second = (points[:, each] for each in indices(PAIRS, hip).unbind(1))
    offsets = (first[:, :, :, None] - second[:, :, None]).flatten(2, 3)
    return unit(mixed(offsets, (-length(offsets) / 2).softmax(2)))


@made_once
def _directions(device: torch.device) -> Tensor:
    upper = tensor(spread_directions(32), device)
    return torch.cat([upper, -upper])


def _outermost(points: Tensor, direction: Tensor) -> tuple[Tensor, Tensor]:
    """How far [M, K, 3] points reach along [M, 3] directions, and the [M, K] share of each in that."""
    heights = (points @ direction[..., None])[..., 0]
    return heights.amax(1), (heights / SOFTNESS).softmax(1)


def _part(first: Tensor, second: Tensor, order: Tensor) -> Tensor:
    """[M, 3] the direction in which the first pieces best leave the second."""
    centre, tried = first[:, :1], _directions(order.device)
    first, second = first - centre, second - centre
    apart = (first @ tried.T).amin(1) - (second @ tried.T).amax(1) + REORDERING * order @ tried.T
    direction = unit((apart / (2 * SOFTNESS)).softmax(1) @ tried)
    for _ in range(TURNS):
        slope = mixed(first, _outermost(first, -direction)[1]) - mixed(second, _outermost(second, direction)[1])
        slope = slope + REORDERING * order
        direction = unit(direction + TURN_RATE * (slope - dot(slope, direction)[:, None] * direction))
    return direction


def _gaps(points: Tensor, order: Tensor, pairs: Tensor) -> tuple[Tensor, Tensor]:
    """The [F, P] gaps of these [P, 2] pairs of [F, 16, K, 3] pieces, and their directions."""
    centres = points.mean(2)
    radii = length(points - centres[:, :, None]).amax(2)
    ones, twos = pairs.unbind(1)
    near = length(centres[:, ones] - centres[:, twos]) - radii[:, ones] - radii[:, twos] < SEARCH_REACH
    frames, columns = near.nonzero().unbind(1)
    first, second, wanted = points[frames, ones[columns]], points[frames, twos[columns]], order[frames, columns]
    close = (
        (first @ wanted[..., None]).amin((1, 2)) - (second @ wanted[..., None]).amax((1, 2)) < SEARCH_REACH
    ).nonzero()
    frames, columns, first, second, wanted = (each[close[:, 0]] for each in (frames, columns, first, second, wanted))
    gap, directions = torch.full_like(order[..., 0], FAR), order.clone()
    direction = directions[frames, columns] = _part(first, second, wanted)
    gap[frames, columns] = -_outermost(first, -direction)[0] - _outermost(second, direction)[0]
    return gap, directions


def allowed_overlap(surface: Surface, pieces: Tensor) -> Tensor:
    """[pairs] cm: some slack, and what wide trousers or a skirt overlap by at rest."""
    pose, pairs = reference_pose(surface.joints), indices(PAIRS, pieces)
    at_rest = _gaps(at_samples(pose_surface(surface, pose).points, pieces), limb_order(pose), pairs)[0][0]
    slack = [LEG_SLACK + AT_HIP_SLACK * (_HIP in (a, b - _PER_SIDE)) for a, b in _LEG_PAIRS]
    return at_rest.new_tensor(slack + [ARM_SLACK] * len(_ARM_PAIRS)) - at_rest.clamp(max=0)


def overlaps(pieces: Tensor, allowed: Tensor, posed: PosedSurface, order: Tensor) -> Tensor:
    """[F, pairs] cm beyond what is allowed."""
    return -_gaps(at_samples(posed.points, pieces).contiguous(), order, indices(PAIRS, order))[0] - allowed


def crossing_residuals(
    surface: Surface, pieces: Tensor, allowed: Tensor, posed: PosedSurface, order: Tensor, which: tuple[int, ...]
) -> Residuals:
    """`allowed` is [F, pairs] or [pairs], and `which` says which pairs count."""
    points, columns = at_samples(posed.points, pieces).contiguous(), indices(which, order)
    pairs = indices(PAIRS, order)[columns]
    gap, directions = _gaps(points, order[:, columns], pairs)
    gap, chosen = (gap + allowed[..., columns]).topk(RESIDUALS, largest=False, sorted=False)
    direction, point, influence = pick(directions, chosen), 0 * gap[..., None], 0 * gap[..., None]
    for sign, piece in zip((1, -1), pairs[chosen].unbind(2), strict=True):
        own = pick(points, piece)
        share = _outermost(own.flatten(0, 1), -sign * direction.flatten(0, 1))[1].view(*piece.shape, 1, SAMPLES)
        point = point + (share @ own)[:, :, 0] / 2
        influence = influence + sign * (share @ rows_at(rows_at(surface.weights, pieces), piece))[:, :, 0]
    return make_residuals(point, direction, influence, gap, WEIGHT)
