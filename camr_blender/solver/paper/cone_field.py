"""The paper's interpenetration term, on the cone fields of Tzionas et al."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..maths.tensors import dot, length, unit

APEX = 0.5  # σ
WIDEST = 4.0  # a sliver's circumcircle has no bound of its own


@dataclass(frozen=True)
class Cones:
    """One behind each triangle, on its circumcircle."""

    centre: Tensor  # [..., 1, 3]
    normal: Tensor  # [..., 1, 3]
    radius: Tensor  # [..., 1]


def cones_of(triangles: Tensor) -> Cones:
    """From [..., 3, 3] corners."""
    first, second, third = triangles.split(1, -2)
    a, b = first - third, second - third
    normal = torch.linalg.cross(a, b)
    to_centre = torch.linalg.cross(dot(a, a)[..., None] * b - dot(b, b)[..., None] * a, normal)
    to_centre = to_centre / (2 * dot(normal, normal) + 1e-14)[..., None]
    radius = length(to_centre).clamp(1e-4, WIDEST)
    return Cones(third + unit(to_centre) * radius[..., None], unit(normal), radius)


def cone_field(cones: Cones, points: Tensor) -> Tensor:
    """Ψ at [..., K, 3] points: positive in each cone, zero elsewhere."""
    offsets = points - cones.centre
    height = dot(offsets, cones.normal)
    off_axis = length(offsets - height[..., None] * cones.normal) / (cones.radius * (1 - height / APEX).clamp(min=1e-3))
    # With σ = 0.5 the published pieces of the intensity are one straight line.
    return ((1 - off_axis).clamp(min=0) * (APEX - height).clamp(min=0)).square()


def interpenetration_term(cones: Cones, intruders: Tensor, weights: Tensor) -> Tensor:
    """E_int = Σ w ‖Ψ(v) n‖² over [P, 1, 3] corners, each in the cone of a triangle that its own crosses."""
    return cone_field(cones, intruders).square()[:, 0] @ weights
