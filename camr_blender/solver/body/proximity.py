"""Signed distance from points to one posed body part.

Asking each part separately keeps the sign right where parts overlap each other, as a thigh and a belly do.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..maths.tensors import dot, pick
from .sampling import SLICES
from .surface import PosedSurface, Surface

FAR = 1e3
_PAIRS_AT_ONCE = 400_000  # distances that stay in a CPU's cache


@dataclass(frozen=True)
class Clearance:
    """For the A frames in which any of the P points is near the part."""

    frames: Tensor  # [A]
    distance: Tensor  # [A, P] negative inside
    nearest: Tensor  # [A, P] sample index


def boxes_near(boxes: Tensor, margin: float) -> Tensor:
    """[F, parts, parts] whether two parts' boxes come within `margin`."""
    reaches = (boxes[:, :, None, 0] - boxes[:, None, :, 1]).amax(-1) < margin
    return reaches & reaches.transpose(1, 2)


def nearest_of(points: Tensor, candidates: Tensor) -> Tensor:
    """[F, P] index of the nearest of [F, N, 3] candidates to each of [F, P, 3] points. N is at most 1024."""
    centre = points[:, :1]
    points, candidates = points - centre, candidates - centre
    ones, candidate_ones = torch.ones_like(points[..., :1]), torch.ones_like(candidates[..., :1])
    left = torch.cat([-2 * points, dot(points, points)[..., None] + 0.01, ones], -1)
    right = (
        torch.cat([candidates, candidate_ones, dot(candidates, candidates)[..., None]], -1).transpose(1, 2).contiguous()
    )
    index = torch.arange(candidates.shape[1], dtype=torch.int32, device=points.device)
    step = max(1, _PAIRS_AT_ONCE // (points.shape[1] * len(index))) if points.is_cpu else len(points)
    # Positive floats sort like their bits. With the index in the low bits, a plain minimum does the work of argmin,
    # which is several times slower on a CPU.
    lowest = [
        (a @ b).view(torch.int32).bitwise_and_(-1024).bitwise_or_(index).amin(2)
        for a, b in zip(left.split(step), right.split(step), strict=True)
    ]
    return (torch.cat(lowest) & 1023).long()


def disc_distance(surface: Surface, offsets: Tensor, normals: Tensor, samples: Tensor, boxed: Tensor) -> Tensor:
    """Signed distance of points at `offsets` from their nearest samples. Only `boxed` points can be inside."""
    height = dot(offsets, normals) * dot(normals, normals).rsqrt()
    aside = ((dot(offsets, offsets) - height.square()).clamp(min=0).sqrt() - surface.radius[samples]).clamp(min=0)
    # A point far to the side of its nearest disc lies beyond the part's open end, not inside the part. And one much
    # past the middle of the body would be nearer to the other side, if it were inside.
    inside = boxed & (aside <= -0.8 * height) & (-height < 0.65 * surface.thickness[samples] + 1)
    return torch.where(inside, height, height.hypot(aside))


def clearance(surface: Surface, posed: PosedSurface, points: Tensor, part: int, near: Tensor) -> Clearance | None:
    """Measure [F, P, 3] points against a part on the frames marked `near`."""
    frames = near.nonzero()[:, 0]
    if not len(frames):
        return None
    own = SLICES[part]
    points, candidates = points[frames], posed.points[frames, own]
    index = nearest_of(points, candidates)
    nearest = index + own.start
    normals = posed.normals.flatten(0, 1)[frames[:, None] * posed.normals.shape[1] + nearest]
    low, high = posed.boxes[frames, part].unbind(1)
    beyond = ((points - (low + high)[:, None] / 2).abs() - (high - low)[:, None] / 2).clamp(min=0)
    distance = disc_distance(surface, points - pick(candidates, index), normals, nearest, dot(beyond, beyond) < 1)
    return Clearance(frames, distance, nearest)
