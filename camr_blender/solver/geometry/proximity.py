"""Signed distance from points to the parts of a posed body, its own or another's.

Asking each part separately keeps the sign right where parts overlap each other, as a thigh and a belly do.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..kernels import searching
from ..kernels.searching import FAR as FAR
from .surface import PosedSurface, Surface

SEARCH_REACH = 4.0  # cm within which things, partners and other limbs get residuals
RIVALS = 4.0  # cm by which a part that seems further off may still be the nearest


@dataclass(frozen=True)
class Clearances:
    """M pairs of a cluster of probes and a part."""

    where: Tensor  # [M, 3] the frame, the cluster and the part
    distance: Tensor  # [M, 8] cm, negative inside
    nearest: Tensor  # [M, 8] samples

    def deepest(self, frames: int, columns: Tensor) -> tuple[Tensor, Tensor]:
        """[F, 8C] each probe's least distance, or FAR, and the sample there. [C, 8] `columns` order them."""
        distance, nearest = searching.deepest(self.where, self.distance, self.nearest, columns, frames)
        return distance, nearest


def near_boxes(boxes: Tensor, others: Tensor, margin: float = 0.0) -> Tensor:
    """[F, C, parts] whether [F, C, 2, 3] other boxes come within `margin` of each part's."""
    near: Tensor = searching.near_boxes(boxes, others, margin)
    return near


def boxes_of(points: Tensor) -> Tensor:
    """[F, C, 2, 3] round [F, C, 8, 3] clusters."""
    by_probe = points.permute(2, 0, 1, 3).contiguous()
    return torch.stack([by_probe.amin(0), by_probe.amax(0)], 2)


def at_samples(values: Tensor, samples: Tensor) -> Tensor:
    """[F, ..., 3] the same samples on every frame of a posed surface's points or normals."""
    return torch.from_numpy(values.numpy().take(samples.numpy(), 1))


def clearances(
    surface: Surface,
    posed: PosedSurface,
    probes: Tensor,
    near: Tensor,
    reach: Tensor,
    rivals: float = RIVALS,
    always: float = -FAR,
) -> Clearances:
    """Of [F, C, 8, 3] probes from the [F, C, parts] that are `near`, within a `reach` that broadcasts to [F, C].

    A part that is over `rivals` cm further than the nearest is left out, unless it is within `always`.
    """
    skeleton = surface.skeleton
    found = searching.clearances(
        posed.points,
        posed.normals,
        posed.boxes,
        skeleton.starts,
        skeleton.is_supple,
        surface.radius,
        surface.thickness,
        surface.around,
        probes,
        near,
        reach.expand(near.shape[:2]),
        rivals,
        always,
    )
    return Clearances(*found)


def inside_body(
    surface: Surface, posed: PosedSurface, probes: Tensor, near: Tensor, reach: Tensor
) -> tuple[Tensor, Tensor]:
    """[F, C, 8] signed distance of foreign points from a body, and its sample there."""
    order = torch.arange(probes.shape[1:3].numel()).view(probes.shape[1:3])
    distance, nearest = clearances(surface, posed, probes, near, reach).deepest(len(probes), order)
    return distance.view(probes.shape[:3]), nearest.view(probes.shape[:3])


def clearance(surface: Surface, posed: PosedSurface, points: Tensor, part: int) -> tuple[Tensor, Tensor]:
    """As `inside_body`, for any [F, P, 3] points and one part."""
    near = (torch.arange(posed.boxes.shape[1]) == part).expand(*points.shape[:2], -1)
    distance, nearest = inside_body(surface, posed, points[:, :, None], near, torch.tensor(FAR))
    return distance[..., 0], nearest[..., 0]
