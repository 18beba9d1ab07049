"""The paper's interpenetration term, on the cone fields of Tzionas et al. Lengths are metres."""

import torch
from torch import Tensor

from ..maths.tensors import dot, length, unit

APEX = 0.5  # σ
WIDEST = 0.15  # a sliver's circumcircle has no bound of its own


def cone_field(triangles: Tensor, points: Tensor) -> Tensor:
    """Ψ of [P, 3, 3] triangles at [P, K, 3] points: positive in a cone behind each triangle, zero elsewhere."""
    a, b = triangles[:, 0] - triangles[:, 2], triangles[:, 1] - triangles[:, 2]
    normal = torch.linalg.cross(a, b)
    to_centre = (
        torch.linalg.cross(dot(a, a)[:, None] * b - dot(b, b)[:, None] * a, normal)
        / (2 * dot(normal, normal) + 1e-14)[:, None]
    )
    radius = length(to_centre).clamp(1e-4, WIDEST)[:, None]
    offsets, normal = points - (triangles[:, 2] + unit(to_centre) * radius)[:, None], unit(normal)[:, None]
    height = dot(offsets, normal)
    spread = length(offsets - height[..., None] * normal) / (radius * (1 - height / APEX).clamp(min=1e-3))
    near = -(1 - 2 * APEX) / (4 * APEX**2) * height.square() - height / (2 * APEX) + (3 - 2 * APEX) / 4
    intensity = torch.where(height <= -APEX, 1 - APEX - height, near) * (height < APEX)
    return ((1 - spread).clamp(min=0) * intensity).square()


def interpenetration_term(first: Tensor, second: Tensor, weights: Tensor) -> Tensor:
    """E_int = Σ w (Σ ‖Ψ_second(v) n‖² + Σ ‖Ψ_first(v) n‖²) over [P, 3, 3] colliding pairs; normals have length one."""
    return (weights[:, None] * (cone_field(second, first).square() + cone_field(first, second).square())).sum()
