"""Signed distance from a body's samples to the parts of a posed body, its own or another.

Asking each part separately keeps the sign right where parts overlap each other, as a thigh and a belly do. A search has
two levels: the middle of a cluster of samples finds its anchor on the part, then each sample looks round that anchor.
"""

from dataclasses import dataclass
from itertools import accumulate

import torch
from torch import Tensor

from ...humanoid.sampling import COUNTS, SLICES
from ...humanoid.skeleton import PART
from ..maths.tensors import concatenate, dot, indices, length, pick, rows_at
from .surface import PosedSurface, Surface

FAR = 1e3
SEARCH_REACH = 4.0  # cm within which things, partners and other limbs get residuals
PATCH_DEPTH = 0.8  # cm; samples this much further off than the nearest still have a say in where a touch is
SAMPLES_PER_ANCHOR = 5
RIVALS = 4.0  # cm by which a part that seems further off may still be the nearest
_PAIRS_AT_ONCE = 250_000  # distances that stay in a CPU's cache
_HANDS = PART["hand.l"], PART["hand.r"]


@dataclass(frozen=True)
class Clearance:
    distance: Tensor  # cm, negative inside
    nearest: Tensor  # sample index


@dataclass(frozen=True)
class Bearings:
    """C clusters of points, and roughly where they lie from each part."""

    points: Tensor  # [F, C, 8, 3]
    anchors: Tensor  # [F, C, parts] a sample of the part that is about the nearest
    least: Tensor  # [F, C, parts] cm; no point of the cluster is much nearer; negative if it may be inside


def near_boxes(boxes: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """[F, C, parts] whether the boxes between these [F, C, 3] corners meet each part's."""
    theirs, low, high = boxes.permute(2, 3, 0, 1)[..., None], low.permute(2, 0, 1), high.permute(2, 0, 1)
    x, y, z = (theirs[0] - high.contiguous()[:, :, None]).maximum(low.contiguous()[:, :, None] - theirs[1])
    return (x.maximum(y).maximum(z) < 0).mT.contiguous()


def boxes_near(boxes: Tensor, margin: float) -> Tensor:
    """[F, parts, parts] whether two parts' boxes come within `margin`."""
    return near_boxes(boxes, boxes[:, :, 0] - margin, boxes[:, :, 1] + margin)


def _as_columns(candidates: Tensor, centre: Tensor) -> Tensor:
    """[M, 5, N] for `_tagged_minima`, from [M, N, 3] candidates and an [M, 1, 3] centre that keeps numbers small."""
    columns = candidates.new_empty(len(candidates), 5, candidates.shape[1])
    x, y, z = torch.sub(candidates.mT, centre.mT, out=columns[:, :3]).unbind(1)
    columns[:, 3] = 1
    torch.mul(x, x, out=columns[:, 4]).addcmul_(y, y).addcmul_(z, z)
    return columns


def _tagged_minima(points: Tensor, columns: Tensor, ends: list[int]) -> Tensor:
    """[M, P, runs] the least squared distance in each run of candidates, with its index in the ten lowest bits.

    Positive floats sort like their bits, so a plain minimum does the work of argmin, which is much slower on a CPU.
    `points` are measured from the centre of the `columns`.
    """
    squares = dot(points, points)[..., None] + 0.02
    rows = torch.cat([-2 * points, squares, torch.ones_like(squares)], -1)
    index = torch.arange(columns.shape[2], dtype=torch.int32, device=points.device)
    step = max(1, _PAIRS_AT_ONCE // (points.shape[1] * len(index)) if points.is_cpu else len(points))
    lowest = []
    for some, others in zip(rows.split(step), columns.split(step), strict=True):
        tagged = (some @ others).view(torch.int32).bitwise_and_(-1024).bitwise_or_(index)
        lowest.append(torch.stack([run.amin(2) for run in tagged.tensor_split(ends[:-1], 2)], 2))
    return torch.cat(lowest)


def nearest_of(points: Tensor, candidates: Tensor, sets: Tensor | None = None) -> Tensor:
    """[M, P] index of the nearest candidate to each of [M, P, 3] points.

    There are [M, N, 3] candidates, or else [M] `sets` say which of the [S, N, 3] each row has. N is at most 1024.
    """
    centre = candidates[:, :1]
    columns = _as_columns(candidates, centre)
    if sets is not None:
        centre, columns = centre.index_select(0, sets), columns.index_select(0, sets)
    return (_tagged_minima(points - centre, columns, [candidates.shape[1]])[..., 0] & 1023).long()


def take_bearings(surface: Surface, posed: PosedSurface, points: Tensor, near: Tensor) -> Bearings:
    """Of [F, C, 8, 3] clustered points from the `posed` body's parts, where [F, C, parts] `near` allows."""
    points, least = points.contiguous(), torch.full(near.shape, FAR, device=near.device)
    anchors, live = torch.zeros_like(near, dtype=torch.long), near.flatten(0, 1).any(0)
    parts = [part for part, used in enumerate(live.tolist()) if used]
    if not parts:
        return Bearings(points, anchors, least)
    centres, counts = points.sum(2) / points.shape[2], [COUNTS[part] // SAMPLES_PER_ANCHOR for part in parts]
    runs = [slice(SLICES[part].start, SLICES[part].start + count) for part, count in zip(parts, counts, strict=True)]
    samples = torch.cat([torch.arange(run.start, run.stop, device=near.device) for run in runs])
    hips = posed.pose.positions[:, :1]
    found = _tagged_minima(centres - hips, _as_columns(at_samples(posed.points, samples), hips), [*accumulate(counts)])
    frames, clusters, which = at = near.nonzero().unbind(1)
    rows = frames * near.shape[1] + clusters
    nearest = samples[found.flatten()[rows * len(parts) + (live.cumsum(0) - 1)[which]] & 1023]
    offsets = centres.flatten(0, 1).index_select(0, rows) - pick(posed.points, nearest, frames)
    distance, height = length(offsets), dot(offsets, pick(posed.normals, nearest, frames))
    behind = (height < 0) & (distance < rows_at(surface.thickness, nearest) + 2)
    size = length(points - centres[:, :, None]).amax(2).flatten()[rows]
    anchors[at], least[at] = nearest, distance.masked_fill(behind, 0) - size - 1.5 * rows_at(surface.radius, nearest)
    return Bearings(points, anchors, least)


def at_samples(values: Tensor, samples: Tensor) -> Tensor:
    """[F, ..., 3] the same samples on every frame of a posed surface's points or normals."""
    rows = values.transpose(0, 1).index_select(0, samples.flatten())
    return rows.transpose(0, 1).unflatten(1, samples.shape)


def disc_distance(surface: Surface, offsets: Tensor, normals: Tensor, samples: Tensor, boxed: Tensor) -> Tensor:
    """Signed distance of points at `offsets` from their nearest samples. Only `boxed` points can be inside."""
    height = dot(offsets, normals) * dot(normals, normals).rsqrt()
    aside = ((dot(offsets, offsets) - height.square()).clamp(min=0).sqrt() - rows_at(surface.radius, samples)).clamp(
        min=0
    )
    # A point far to the side of its nearest disc lies beyond the part's open end, not inside the part. And one much
    # past the middle of the body would be nearer to the other side, if it were inside.
    inside = boxed & (aside <= -0.8 * height) & (-height < 0.65 * rows_at(surface.thickness, samples) + 1)
    return torch.where(inside, height, (height.square() + aside.square()).sqrt())


def _measure(
    surface: Surface, posed: PosedSurface, points: Tensor, frames: Tensor, parts: Tensor, nearest: Tensor
) -> Clearance:
    """[M, P, 3] points against their [M, P] nearest samples of a part."""
    low, high = pick(posed.boxes, parts[:, None], frames).unbind(2)
    beyond = ((points - (low + high) / 2).abs() - (high - low) / 2).clamp(min=0)
    offsets, normals = points - pick(posed.points, nearest, frames), pick(posed.normals, nearest, frames)
    return Clearance(disc_distance(surface, offsets, normals, nearest, dot(beyond, beyond) < 1), nearest)


def clearances(
    surface: Surface, posed: PosedSurface, bearings: Bearings, wanted: Tensor
) -> tuple[tuple[Tensor, ...], Clearance]:
    """The [M] frames, clusters and parts that the [F, C, parts] mask wants, and their [M, 8] clearances."""
    on_hand = torch.isin(torch.arange(len(COUNTS), device=wanted.device), indices(_HANDS, wanted))
    items, found = [], []
    for whole in (False, True):  # fingers curl, so any sample of a hand may be the nearest
        frames, clusters, parts = (wanted & (on_hand == whole)).nonzero().unbind(1)
        starts = indices([part.start for part in SLICES], parts)[parts]
        anchors = starts if whole else bearings.anchors[frames, clusters, parts]
        # Clusters that lie side by side mostly have the same anchor, and so the same candidates.
        keys, sets = (frames * len(surface.around) + anchors).unique(return_inverse=True)
        at, anchors = keys // len(surface.around), keys % len(surface.around)
        if whole:
            candidates = anchors[:, None] + torch.arange(COUNTS[_HANDS[0]], device=parts.device)
        else:
            candidates = surface.around.index_select(0, anchors)
        points = pick(bearings.points, clusters, frames)
        nearest = pick(candidates, nearest_of(points, pick(posed.points, candidates, at), sets), sets)
        items.append(torch.stack([frames, clusters, parts]))
        found.append(_measure(surface, posed, points, frames, parts, nearest))
    return torch.cat(items, 1).unbind(0), concatenate(found)


def deepest_of(surface: Surface, posed: PosedSurface, bearings: Bearings, wanted: Tensor, places: Tensor) -> Clearance:
    """[F, 8C] for each point, the wanted part that it is deepest in. [C, 8] `places` order the result."""
    (frames, clusters, _), found = clearances(surface, posed, bearings, wanted)
    rows, distance = (frames[:, None] * places.numel() + places[clusters]).flatten(), found.distance.flatten()
    least = distance.new_full((len(wanted) * places.numel(),), FAR).scatter_reduce_(0, rows, distance, "amin")
    winners = found.nearest.flatten() * (distance == least[rows]).float()
    nearest = torch.zeros_like(least).scatter_reduce_(0, rows, winners, "amax").long()
    return Clearance(least.view(len(wanted), places.numel()), nearest.view(len(wanted), places.numel()))


def clearance(surface: Surface, posed: PosedSurface, points: Tensor, part: int) -> Clearance:
    """Any [F, P, 3] points against every sample of one part."""
    frames, own = torch.arange(len(points), device=points.device), SLICES[part]
    nearest = own.start + nearest_of(points, posed.points[:, own])
    return _measure(surface, posed, points, frames, torch.full_like(frames, part), nearest)
