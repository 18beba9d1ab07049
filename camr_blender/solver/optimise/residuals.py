"""The one form that all geometric terms of the energy take.

A residual is a distance at a point along a direction, which should not be negative (or should be zero). Finding
residuals means searching the posed surface. Evaluating them needs only the joints, so it is cheap to do many times.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ..geometry.kinematics import Pose
from ..kernels import table
from ..kernels.table import OUT_OF_PLAY as OUT_OF_PLAY
from ..maths.tensors import made_once

ROBUST_SCALE = 2.0  # cm beyond which a cost grows linearly, unless its term says otherwise
SLACK = 0.25  # cm by which surfaces may overlap, or miss each other, at no cost
_NO_SAMPLES = torch.zeros(1, 1, 2, dtype=torch.long)
_EQUALITY, _INEQUALITY = torch.tensor([[False]]), torch.tensor([[True]])


@dataclass(frozen=True)
class Residuals:
    """L residuals a frame, as measured in one pose. In all but `value`, F and L may be one."""

    point: Tensor  # [F, L, 3]
    direction: Tensor  # [F, L, 3] moving the point this way raises the value
    influence: Tensor  # [F, L, joints] skin weights of the point, minus those of what it is measured against
    value: Tensor  # [F, L] cm
    weight: Tensor  # [F, L] cost of a square centimetre
    robust_scale: Tensor  # [F, L] cm beyond which the cost grows linearly, so that the unreachable pulls only so hard
    inequality: Tensor  # [F, L] bool: a positive value is free
    samples: Tensor  # [F, L, 2] the point's sample and the one that it is measured against; zero where it has none

    def violation(self, values: Tensor) -> Tensor:
        return values.masked_fill(self.inequality & (values > 0), 0)


@made_once
def _single(number: float) -> Tensor:
    return torch.tensor([[number]], dtype=torch.float32)


def _with_axes(values: Tensor | float, count: int) -> Tensor:
    if not isinstance(values, Tensor):
        return _single(values)
    return values if values.dim() == count else values[(None,) * (count - values.dim())]


def make_residuals(
    point: Tensor,
    direction: Tensor,
    influence: Tensor,
    value: Tensor,
    weight: Tensor | float,
    robust_scale: Tensor | float = ROBUST_SCALE,
    *,
    both_ways: Tensor | bool = False,
    samples: Tensor | tuple[Tensor, Tensor] = _NO_SAMPLES,
) -> Residuals:
    return Residuals(
        _with_axes(point, 3),
        _with_axes(direction, 3),
        _with_axes(influence, 3),
        value,
        _with_axes(weight, 2),
        _with_axes(robust_scale, 2),
        _with_axes(~both_ways, 2) if isinstance(both_ways, Tensor) else _EQUALITY if both_ways else _INEQUALITY,
        torch.stack(samples, -1) if isinstance(samples, tuple) else samples,
    )


@made_once
def _pinning(joints: tuple[int, ...], count: int) -> tuple[Tensor, Tensor, Tensor]:
    rows = torch.tensor(joints).repeat_interleave(3)
    return rows, torch.eye(3).repeat(len(joints), 1)[None], torch.eye(count)[None, rows]


def joint_pins(
    pose: Pose, count: int, joints: Sequence[int], places: Tensor, weight: Tensor, robust_scale: float = ROBUST_SCALE
) -> Residuals:
    """Hold J of the `count` joints that turn at their [F, J, 3] places along three axes, with [F, J] weights."""
    rows, directions, influence = _pinning(tuple(joints), count)
    points = pose.positions.index_select(1, rows)
    value, weight = (points[:, ::3] - places).flatten(1), weight.repeat_interleave(3, 1)
    return make_residuals(points, directions, influence, value, weight, robust_scale, both_ways=True)


def scaled(residuals: Residuals, factor: Tensor | float) -> Residuals:
    return replace(residuals, weight=residuals.weight * factor)


@dataclass(frozen=True)
class Table:
    """All residuals that might engage, as `kernels.table` lays them out."""

    rows: Tensor  # [F, L, columns]
    counts: Tensor  # [F] of the rows that are filled

    @staticmethod
    def of(found: Sequence[tuple[Residuals, float]], frames: int, joints: int) -> "Table":
        """Each with a factor on its weights."""
        rows = torch.empty(frames, sum(each.value.shape[1] for each, _ in found) + 1, table.INFLUENCE + joints)
        counts = torch.zeros(frames, dtype=torch.long)
        for each, factor in found:
            table.append(rows, counts, *vars(each).values(), float(factor))
        return Table(rows[:, : max(1, int(counts.max()))].contiguous(), counts)

    @staticmethod
    def joined(pieces: Sequence["Table"]) -> "Table":
        """Runs of frames one after another."""
        if len(pieces) == 1:
            return pieces[0]
        most = max(each.rows.shape[1] for each in pieces)
        rows = [torch.nn.functional.pad(each.rows, (0, 0, 0, most - each.rows.shape[1])) for each in pieces]
        return Table(torch.cat(rows), torch.cat([each.counts for each in pieces]))

    def residuals(self) -> Residuals:
        """Frames with fewer are filled up with ones that have no weight."""
        rows = self.rows.where((torch.arange(self.rows.shape[1]) < self.counts[:, None])[..., None], 0)
        return Residuals(
            point=rows[..., table.POINT : table.DIRECTION],
            direction=rows[..., table.DIRECTION : table.VALUE],
            influence=rows[..., table.INFLUENCE :],
            value=rows[..., table.VALUE],
            weight=rows[..., table.WEIGHT],
            robust_scale=rows[..., table.SCALE].clamp(min=1e-3),
            inequality=rows[..., table.INEQUALITY] > 0,
            samples=rows[..., table.SAMPLES : table.INFLUENCE].long(),
        )
