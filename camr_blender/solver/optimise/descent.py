"""A round: a few Gauss-Newton steps lower the energy of the residuals that one search has found."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import torch
from torch import Tensor

from ..geometry.kinematics import MotionTensors, Pose, corrected, forward_kinematics, within_bounds
from ..geometry.surface import Surface
from ..kernels import stepping
from ..maths.tensors import dilate, gaussian_filter, indices, length, unit
from .gauss_newton import NormalEquations, TemporalWeights
from .residuals import Table

DAMPING, CURL_DAMPING = 0.005, 20.0  # the first times the squared lever
LARGEST_TURN = 0.35  # radians in one step
CURL_STOP, CURL_TOLERANCE = 2000.0, 0.05  # the weight of a curl's bounds, and the radians that it may pass them by
BOUND_STOP = 1000.0  # cm; the lever that holds a joint on its bound
BOUND_TOLERANCE = 0.01  # radians that are just cut off
SHORT_STEP = 0.3  # the share that is tried of a step that raised the energy
# For another step to follow, one must gain this share of a frame's energy, and this much more.
CONVERGED, NEGLIGIBLE = 0.05, 1.0
SPRINGS = "posture", "prior", "finger_limits"
FAILED = "not factorised"


@dataclass(frozen=True)
class Prior:
    """A correction that frames are held to."""

    weight: Tensor  # [F, rows] or [F, 1], times the squared lever of smoothness
    correction: Tensor


@dataclass(frozen=True)
class Posture:
    """What keeps a correction small, and in its bounds."""

    copy: MotionTensors
    copied: Pose
    world_weights: Tensor  # [F, joints] squared levers against the world
    prior: Prior | None = None
    curl_bounds: tuple[Tensor, Tensor] | None = None  # [F, values] the least and the greatest, if any curl moves
    root_weight: float = 1.0  # a factor on the cost of leaving the copied path


@dataclass(frozen=True)
class Point:
    """A correction, with its pose, the residuals' values there, and their [F] cost."""

    correction: Tensor
    pose: Pose
    values: Tensor
    cost: Tensor


class StepSpace(Protocol):
    """Other unknowns in which steps are taken, as the network's encodings are."""

    damping: Tensor  # a matrix of costs on a step, in place of the usual ones

    def step_towards(self, current: Tensor, wanted: Tensor) -> Tensor: ...


class Descent:
    """Moves some `rows` of a correction: joints, then the root, then the curls."""

    def __init__(
        self,
        surface: Surface,
        posture: Posture,
        correction: Tensor,
        found: tuple[Table, Pose],
        rows: list[int],
        temporal: TemporalWeights,
    ) -> None:
        """`found` are the residuals in the correction's pose, and that pose. `temporal` has a column for each row."""
        self._surface, self._skeleton, self._posture = surface, surface.skeleton, posture
        skeleton, (self._table, self._found_in), self._found_at = surface.skeleton, found, correction
        self._copy = MotionTensors(posture.copy.rotations[:, : skeleton.turning].contiguous(), posture.copy.root)
        self._rows, self._moves_root = indices(rows, correction), skeleton.root in rows
        self._joints = indices([row for row in rows if row < skeleton.root], correction)
        self._curls = slice(3 * (len(self._joints) + self._moves_root), None)
        self._slopes, self._levers = self._curl_slopes(self._table), self._own(skeleton.smooth_levers[None])[0]
        self._springs = self._springs_of(posture)
        self._temporal = TemporalWeights(*(self._by_axis(each) * self._levers for each in vars(temporal).values()))
        self.start = self._point_in(correction, self._found_in)

    def _springs_of(self, posture: Posture) -> Tensor:
        """As `spring_costs` takes them, in the order of SPRINGS."""
        springs = torch.zeros(len(SPRINGS), 3, len(self._found_at), len(self._levers))
        (to_copy, to_prior, curl_stops), local = springs.numpy(), self._skeleton.local_levers.numpy().copy()
        local[self._skeleton.root, :2] *= posture.root_weight
        to_copy[0] = local[self._rows.numpy()].ravel()
        if prior := posture.prior:
            weight = prior.weight if prior.weight.shape[1] == 1 else self._by_axis(prior.weight)
            to_prior[0], to_prior[1:] = (weight * self._levers).numpy(), self._own(prior.correction).numpy()
        if bounds := posture.curl_bounds:
            curl_stops[0, :, self._curls], curl_stops[1:, :, self._curls] = CURL_STOP, [each.numpy() for each in bounds]
        return springs

    def _own(self, correction: Tensor) -> Tensor:
        return correction.index_select(1, self._rows).flatten(1)

    def _by_axis(self, weights: Tensor) -> Tensor:
        return weights.index_select(1, self._rows).repeat_interleave(3, 1)

    def _curl_slopes(self, table: Table) -> Tensor:
        if self._posture.curl_bounds is None:
            return table.rows.new_empty(*table.rows.shape[:2], 0)
        skeleton, pose = self._skeleton, self._found_in
        slopes: Tensor = stepping.curl_slopes(
            table.rows,
            table.counts,
            self._surface.curl_weights,
            skeleton.parents,
            skeleton.curls,
            pose.rotations,
            pose.positions,
        )
        return slopes

    def _point_in(self, correction: Tensor, pose: Pose, table: Table | None = None) -> Point:
        table, slopes = (table, self._curl_slopes(table)) if table else (self._table, self._slopes)
        curled, then = (correction - self._found_at).flatten(1)[:, 3 * self._skeleton.root + 3 :], self._found_in
        values, cost = stepping.followed(
            table.rows, table.counts, slopes, curled, then.rotations, then.positions, pose.rotations, pose.positions
        )
        return Point(correction, pose, values, cost)

    def point_at(self, correction: Tensor) -> Point:
        clip = corrected(self._copy, correction, self._skeleton)
        return self._point_in(correction, forward_kinematics(self._surface.joints, clip, self._skeleton))

    def costs(self, point: Point, by_term: dict[str, Table] | None = None) -> dict[str, Tensor]:
        """[F] for each part of the energy. The geometric terms are one part, unless they are given `by_term`."""
        costs = {name: self._point_in(point.correction, point.pose, own).cost for name, own in (by_term or {}).items()}
        values, posture = self._own(point.correction), self._posture
        return {
            **(costs or {"geometry": point.cost}),
            **dict(zip(SPRINGS, stepping.spring_costs(self._springs, values).unbind(), strict=True)),
            "orientation": stepping.orientation_costs(
                point.pose.rotations, posture.copied.rotations, posture.world_weights
            ),
            "temporal": self._temporal.cost(values),
        }

    def energy(self, point: Point) -> Tensor:
        """[F]"""
        return torch.stack(list(self.costs(point).values())).sum(0)

    def equations(self, point: Point) -> NormalEquations:
        parents, pose, copied = self._skeleton.parents, point.pose, self._posture.copied.rotations
        axes = stepping.turn_axes(parents, copied, pose.rotations, point.correction, self._joints)
        jacobian, violations = stepping.weighted_jacobian(
            self._table.rows,
            self._table.counts,
            point.values,
            self._slopes,
            parents,
            pose.positions,
            axes,
            self._joints,
            self._moves_root,
        )
        equations, values, weights = (
            NormalEquations(jacobian, violations),
            self._own(point.correction),
            self._posture.world_weights,
        )
        stepping.add_orientation(
            equations.hessian, equations.gradient, parents, pose.rotations, copied, weights, axes, self._joints
        )
        stepping.add_springs(equations.hessian, equations.gradient, self._springs, values)
        return equations

    def step(self, point: Point, damping: Tensor | None = None) -> Tensor:
        """[F, rows, 3]. `damping` is a matrix of costs on the step, in place of the usual ones."""
        equations, values = self.equations(point), self._own(point.correction)
        diagonal = equations.hessian.diagonal(dim1=1, dim2=2)
        if damping is None:
            diagonal += DAMPING * self._levers
        else:
            equations.hessian += damping
        diagonal[:, self._curls] += CURL_DAMPING
        step = self._shortened(equations.step(self._temporal, values))
        # Joints that would pass a bound are held on it, and the others are solved again to make up for them.
        wanted = point.correction.index_add(1, self._rows, step)
        allowed = within_bounds(self._copy, wanted, self._skeleton)
        if (beyond := wanted - allowed).abs().amax() > BOUND_TOLERANCE:
            beyond, reach = beyond[:, self._rows], (allowed - point.correction)[:, self._rows]
            equations.add_walls(BOUND_STOP * unit(beyond) * (length(beyond) > 1e-4)[..., None], reach)
            step = self._shortened(equations.step(self._temporal, values))
        return step

    def _shortened(self, step: Tensor) -> Tensor:
        largest = step[:, : 3 * len(self._joints)].abs().amax(1, keepdim=True)
        if largest.max() > LARGEST_TURN:
            # A frame that was held back alone would pop, and a still arm would wander. Legs need the longer steps.
            largest = largest.clamp(min=LARGEST_TURN)
            largest = largest.maximum(gaussian_filter(largest if self._moves_root else dilate(largest, 1), 1))
            step = step * (LARGEST_TURN / largest)
        return step.unflatten(1, (-1, 3))

    def moved(self, correction: Tensor, step: Tensor) -> Tensor:
        correction = within_bounds(self._copy, correction.index_add(1, self._rows, step), self._skeleton)
        if bounds := self._posture.curl_bounds:
            curls = correction[:, self._skeleton.root + 1 :].flatten(1)
            curls.clamp_(bounds[0] - CURL_TOLERANCE, bounds[1] + CURL_TOLERANCE)
        return correction

    def _trials(self, point: Point, space: StepSpace | None) -> Iterator[tuple[Point, str]]:
        """Where one step might end, in the order to try. There are none if the equations cannot be factorised."""
        damping = space.damping if space else None

        def after(start: Point, step: Tensor) -> Point:
            wanted = self.moved(start.correction, step)
            if space:
                wanted = within_bounds(self._copy, space.step_towards(start.correction, wanted), self._skeleton)
            return self.point_at(wanted)

        if not (step := self.step(point, damping)).isfinite().all():
            return
        yield (whole := after(point, step)), "step"
        # A limb swings in an arc, so a good step may break a stiff pin, which the next one mends.
        yield after(whole, self.step(whole, damping).nan_to_num()), "double step"
        yield after(point, SHORT_STEP * step), "short step"

    def run(self, steps: int, space: StepSpace | None, watch: Callable[[Point, str], None]) -> Tensor:
        """`watch` is told of each point, and how it came."""
        point, energy = self.start, self.energy(self.start)
        watch(point, "start")
        for _ in range(steps):
            gain = None
            for trial, name in self._trials(point, space):
                gain = energy - self.energy(trial)
                watch(trial, name if (is_lower := gain.sum() >= 0) else f"{name} rejected")
                if is_lower:
                    point, energy = trial, energy - gain
                    break
            if gain is None:
                watch(point, FAILED)
            if gain is None or point is not trial or (gain < CONVERGED * energy + NEGLIGIBLE).all():
                break
        return point.correction
