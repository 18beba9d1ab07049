"""A round: the body is searched once, and a few Gauss-Newton steps lower the energy of what was found."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ..geometry.kinematics import FINGER_ROWS, ROOT, Pose, corrected, forward_kinematics
from ..learned.eso import EncoderSpace
from ..maths.tensors import dilate, gaussian_filter, indices, length, unit
from ..optimise.gauss_newton import NormalEquations, Spring, TemporalWeights
from ..optimise.residuals import Residuals, follow, residual_cost
from ..terms.fingers import finger_bounds, finger_jacobian
from ..terms.jacobians import residual_jacobian, turn_axes
from ..terms.joint_bounds import within_bounds
from ..terms.posture import add_orientation, orientation_cost, squared_levers
from ..terms.problem import Body, Problem, movable_rows

DAMPING, FINGER_DAMPING = 0.005, 20.0  # the first times the squared lever
LARGEST_TURN = 0.35  # radians in one step
FINGER_STOP, FINGER_TOLERANCE = 2000.0, 0.05  # the weight of a finger's bounds, and the radians it may pass them by
BOUND_STOP, BOUND_TOLERANCE = (
    1000.0,
    0.01,
)  # the lever in cm that holds a joint on its bound; radians that are just cut off
SHORT_STEP = 0.3  # the share that is tried of a step that raised the energy
# For another step to follow, one must gain this share of a frame's energy, and this much more.
CONVERGED, NEGLIGIBLE = 0.05, 1.0
FAILED = "not factorised"


@dataclass(frozen=True)
class Point:
    """A correction, with its pose and the residuals' values there."""

    correction: Tensor
    pose: Pose
    values: Tensor


class Descent:
    """Moves some `rows` of a correction: joints, and then either the root or the fingers."""

    def __init__(
        self,
        body: Body,
        problem: Problem,
        correction: Tensor,
        found: tuple[Residuals, Pose],
        rows: list[int],
        temporal: TemporalWeights,
        root_weight: float = 1.0,
    ) -> None:
        """`found` are the residuals in the correction's pose, and that pose. `temporal` has a column for each row."""
        self._body, self._problem, self._residuals = body, problem, found[0]
        self._body_copy = replace(problem.copy, rotations=problem.copy.rotations[:, :ROOT].contiguous())
        self.start = Point(correction, found[1], self._residuals.value)
        self._moves_root, self._moves_fingers, rows = ROOT in rows, FINGER_ROWS[0] in rows, movable_rows(body, rows)
        self._rows, self._joints = indices(rows, correction), indices([row for row in rows if row < ROOT], correction)
        self._fingers = finger_jacobian(body.surface, self._residuals, found[1]) if self._moves_fingers else None
        self._bounds = finger_bounds(problem.copy) if self._moves_fingers else None
        local, _, levers = squared_levers(correction.device)
        if root_weight != 1:
            local = local.clone()
            local[ROOT, :2] *= root_weight
        self._levers = levers[self._rows].flatten()
        self._springs = {"posture": Spring(local[self._rows].flatten())}
        if problem.prior:
            self._springs["prior"] = Spring(
                problem.prior.weight[:, None] * self._levers, self._own(problem.prior.correction)
            )
        by_axis = (each[:, self._rows].repeat_interleave(3, 1) * self._levers for each in vars(temporal).values())
        self._temporal = TemporalWeights(*by_axis)

    def _own(self, correction: Tensor) -> Tensor:
        return correction[:, self._rows].flatten(1)

    def _springs_at(self, values: Tensor) -> dict[str, Spring]:
        if not self._bounds:
            return self._springs
        within = values.clone()
        within[:, 3 * len(self._joints) :].clamp_(*self._bounds)
        return self._springs | {"finger_limits": Spring(FINGER_STOP * (values != within), within)}

    def point_at(self, correction: Tensor) -> Point:
        pose = forward_kinematics(self._body.surface.joints, corrected(self._body_copy, correction[:, : ROOT + 1]))
        return Point(correction, pose, self.values_of(self._residuals, self._fingers, correction, pose))

    def values_of(self, residuals: Residuals, fingers: Tensor | None, correction: Tensor, pose: Pose) -> Tensor:
        values, curls = follow(residuals, self.start.pose, pose), (correction - self.start.correction)[:, ROOT + 1 :]
        return values if fingers is None else values + (fingers @ curls.flatten(1)[..., None])[..., 0]

    def costs(self, point: Point, by_term: dict[str, Residuals] | None = None) -> dict[str, Tensor]:
        """[F] for each part of the energy. The geometric terms are one part, unless they are given `by_term`."""
        costs = {} if by_term else {"geometry": residual_cost(self._residuals, point.values)}
        for name, residuals in (by_term or {}).items():
            fingers = finger_jacobian(self._body.surface, residuals, self.start.pose) if self._moves_fingers else None
            costs[name] = residual_cost(residuals, self.values_of(residuals, fingers, point.correction, point.pose))
        values = self._own(point.correction)
        costs |= {name: spring.cost(values) for name, spring in self._springs_at(values).items()}
        orientation = orientation_cost(point.pose, self._problem.copied)
        return costs | {"orientation": orientation, "temporal": self._temporal.cost(values)}

    def energy(self, point: Point) -> Tensor:
        """[F]"""
        return torch.stack(list(self.costs(point).values())).sum(0)

    def equations(self, point: Point) -> NormalEquations:
        joints, values = self._joints, self._own(point.correction)
        axes = turn_axes(self._problem.copy, point.pose, point.correction, joints)
        jacobian = residual_jacobian(self._residuals, point.pose, axes, joints)
        if self._fingers is not None:
            jacobian = torch.cat([jacobian[..., : 3 * len(joints)], self._fingers], -1)
        equations = NormalEquations(self._residuals, point.values, jacobian[..., : values.shape[1]])
        add_orientation(equations, point.pose, self._problem.copied, axes, joints)
        for spring in self._springs_at(values).values():
            equations.add_spring(spring, values)
        return equations

    def step(self, point: Point, damping: Tensor | None = None) -> Tensor:
        """[F, rows, 3]. `damping` is a matrix of costs on the step, in place of the usual ones."""
        equations, turning = self.equations(point), 3 * len(self._joints)
        equations.hessian += torch.diag(DAMPING * self._levers) if damping is None else damping
        if self._moves_fingers:
            equations.hessian.diagonal(dim1=1, dim2=2)[:, turning:] += FINGER_DAMPING
        step = self._shortened(equations.step(self._temporal, self._own(point.correction)))
        # Joints that would pass a bound are held on it, and the others are solved again to make up for them.
        wanted = point.correction.index_add(1, self._rows, step)
        allowed = within_bounds(self._problem.copy, wanted)
        if (beyond := (wanted - allowed)[:, self._rows]).abs().amax() > BOUND_TOLERANCE:
            equations.add_walls(
                BOUND_STOP * unit(beyond) * (length(beyond) > 1e-4)[..., None],
                (allowed - point.correction)[:, self._rows],
            )
            step = self._shortened(equations.step(self._temporal, self._own(point.correction)))
        return step

    def _shortened(self, step: Tensor) -> Tensor:
        turning = 3 * len(self._joints)
        largest = step[:, :turning].abs().amax(1, keepdim=True).clamp(min=LARGEST_TURN)
        # A frame that was held back alone would pop, and a still arm would wander. Legs need the longer steps.
        largest = largest.maximum(gaussian_filter(largest if self._moves_root else dilate(largest, 1), 1))
        return (step * (LARGEST_TURN / largest)).unflatten(1, (-1, 3))

    def moved(self, correction: Tensor, step: Tensor) -> Tensor:
        correction = within_bounds(self._problem.copy, correction.index_add(1, self._rows, step))
        if self._bounds:
            least, most = self._bounds
            curls = correction[:, ROOT + 1 :].flatten(1).clamp(least - FINGER_TOLERANCE, most + FINGER_TOLERANCE)
            correction[:, ROOT + 1 :] = curls.unflatten(1, (-1, 3))
        return correction

    def _trials(self, point: Point, encoder: EncoderSpace | None) -> Iterator[tuple[Point, str]]:
        """Where one step might end, in the order to try. There are none if the equations cannot be factorised."""
        damping = encoder.damping if encoder else None

        def after(start: Point, step: Tensor) -> Point:
            wanted = self.moved(start.correction, step)
            if encoder:
                wanted = within_bounds(self._problem.copy, encoder.step_towards(start.correction, wanted))
            return self.point_at(wanted)

        if not (step := self.step(point, damping)).isfinite().all():
            return
        yield (whole := after(point, step)), "step"
        # A limb swings in an arc, so a good step may break a stiff pin, which the next one mends.
        yield after(whole, self.step(whole, damping).nan_to_num()), "double step"
        yield after(point, SHORT_STEP * step), "short step"

    def run(self, steps: int, encoder: EncoderSpace | None, watch: Callable[[Point, str], None]) -> Tensor:
        """With an `encoder`, the steps are taken in its space (ESO). `watch` is told of each point, and how it came."""
        point, energy = self.start, self.energy(self.start)
        watch(point, "start")
        for _ in range(steps):
            gain = None
            for trial, name in self._trials(point, encoder):
                gain = energy - self.energy(trial)
                watch(trial, name if gain.sum() >= 0 else f"{name} rejected")
                if gain.sum() >= 0:
                    point, energy = trial, energy - gain
                    break
            if gain is None:
                watch(point, FAILED)
            if gain is None or point is not trial or (gain < CONVERGED * energy + NEGLIGIBLE).all():
                break
        return point.correction
