"""How a prop goes with the target: where it sits in each hand, which hand carries it, and where it rests."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ....humanoid.sampling import SLICES
from ....humanoid.skeleton import BODY_JOINTS, TO_PARTS, both
from ...geometry.correspondence import describe_places, find_places
from ...geometry.hands import HAND_SLICES, hand_shapes, matching_samples
from ...geometry.kinematics import MotionTensors, Pose, full_pose
from ...geometry.obstacles import Rigid, placed
from ...geometry.proximity import clearance
from ...geometry.shapes import Shape
from ...geometry.surface import Surface, pose_surface
from ...maths.tensors import (
    dilate,
    dot,
    gaussian_filter,
    indices,
    length,
    mean_of_runs,
    pick,
    smoothstep,
    take,
    tensor,
    unit,
)
from ...maths.timeline import runs_of
from ..touches import HANDS

FITTED_FRAMES, FIT_STEPS = 3, 8  # for each unbroken hold
SINKING, FINGERS_YIELD, STRAY = 14.0, 0.75, 0.05  # weights in the fit, against a touch that is lost
REGRASP_FRAMES = 10  # a hand that lets go for longer takes a new hold
AT_REST = (6.0, 2.0)  # cm/s of a prop's points
HAND_OVER_SECONDS = 0.12
ON_FLOOR = 12.0  # cm; a prop that rests this low keeps its height


class Model:
    """What does not change from frame to frame."""

    def __init__(self, shape: Shape, size: float, joints: list[int]) -> None:
        self.shape, self.size, self.probes = shape, size, tensor(shape.probes())
        self.joints = joints  # the two hands, and the joint that it hangs from or else the hips


@dataclass(frozen=True)
class Held:
    model: Model
    grips: Tensor  # [F, 3, 3, 4] from the prop to each of the model's joints
    shares: Tensor  # [F, 3] of those joints in carrying it; the rest stays with the reference
    hold: Tensor  # [F, 2] how firmly each hand has it
    reference: Tensor  # [F, 3, 4]

    def by_joints(self, pose: Pose) -> Tensor:
        """[F, 3, 3, 4] where each of the model's joints would have it."""
        joints = indices(self.model.joints, self.hold)
        paths = pose.rotations[:, joints] @ self.grips
        return torch.cat([paths[..., :3], paths[..., 3:] + pose.positions[:, joints, :, None]], -1)

    def at(self, pose: Pose) -> Rigid:
        shares, size = self.shares[..., None, None], self.model.size
        path = (shares * self.by_joints(pose)).sum(1) + (1 - shares.sum(1)) * self.reference
        x = unit(path[..., 0])
        y = unit(path[..., 1] - dot(path[..., 1], x)[:, None] * x)
        path = torch.stack([size * x, size * y, size * torch.linalg.cross(x, y), path[..., 3]], -1)
        carriers = torch.eye(BODY_JOINTS)[indices(self.model.joints, x)]
        return Rigid(self.model.shape, path, size, self.shares @ carriers)


@dataclass(frozen=True)
class Bearer:
    surface: Surface
    clip: MotionTensors


def _fit(model: Model, theirs: Tensor, grip: Tensor, side: int, source: Bearer, target: Bearer) -> Tensor:
    """[3] the shift that seats the prop in our hand. `theirs` is the source's grip on some frames, and `grip` ours."""
    shape, size, surface = model.shape, model.size, target.surface
    pose, their_size = full_pose(surface.joints, target.clip), length(theirs[0, :, 0])
    posed, ours = pose_surface(surface, pose), hand_shapes(surface, pose)
    points, twins = ours.points[:, side], matching_samples(source.surface, surface)[side]
    their_points = hand_shapes(source.surface, full_pose(source.surface.joints, source.clip)).points[:, side, twins]

    def measured(local: Tensor, scale: Tensor | float) -> tuple[Tensor, Tensor]:
        distance, direction, _ = shape.nearest(local.numpy(), np.inf)
        return scale * tensor(distance), tensor(direction)

    touched = (their_points - theirs[:, None, :, 3]) @ theirs[..., :3] / their_size**2
    was = measured(touched, their_size)[0]
    firm = 1 - FINGERS_YIELD * surface.curl_weights.sum(1)
    weights = smoothstep(was - was.amin(1, keepdim=True).clamp(min=0), 2.0, 0.5) * firm[HAND_SLICES[side]]
    weights = weights / weights.sum()
    start = shift = (weights[..., None] * (points - placed(grip, touched))).sum((0, 1))
    for _ in range(FIT_STEPS):
        distance, direction = measured((points - shift - grip[:, None, :, 3]) @ grip[..., :3] / size**2, size)
        away = -(direction @ grip[..., :3].mT / size)
        probes = (placed(grip, model.probes.flatten(0, 1)) + shift) @ ours.turns[:, side].mT
        sunk, nearest = clearance(surface, posed, probes + ours.wrists[:, side, None], HANDS[side])
        terms = (
            (away, distance - was.clamp(0, 1), weights),
            (away, distance + 0.2, SINKING / 20 / len(grip) * firm[HAND_SLICES[side]] * (distance < -0.2)),
            (unit(pick(posed.normals, nearest)) @ ours.turns[:, side], sunk + 0.3,
             SINKING / 6 / len(grip) * firm[nearest] * (sunk < -0.3)),
        )  # fmt: skip
        axes, errors, costs = (
            torch.cat([each.flatten(0, 1) for each in column]) for column in zip(*terms, strict=True)
        )
        costs = costs / (1 + errors.square()).sqrt()
        system = axes.T @ (costs[:, None] * axes) + 3 * STRAY * torch.eye(3)
        step = torch.linalg.solve(system, axes.T @ (costs * errors) + STRAY * (shift - start))
        shift = shift - step * (1.5 / length(step)).clamp(max=1)
    return shift


def _seated(
    model: Model, theirs: Tensor, grip: Tensor, hold: Tensor, side: int, source: Bearer, target: Bearer
) -> Tensor:
    """[F, 3] one shift for each unbroken hold."""
    runs = runs_of(np.flatnonzero(hold.numpy() > 0.5), REGRASP_FRAMES)
    if not runs:
        return grip.new_zeros(len(grip), 3)
    shifts = []
    for run in runs:
        some = tensor(run[np.linspace(0, len(run) - 1, FITTED_FRAMES + 2).astype(int)[1:-1]])
        bearers = (Bearer(each.surface, take(each.clip, some)) for each in (source, target))
        shifts.append(_fit(model, theirs[some], grip[some], side, *bearers).numpy())
    ends = [frame for run in runs for frame in (run[0], run[-1])]
    columns = np.repeat(shifts, 2, 0).T
    return tensor(np.column_stack([np.interp(np.arange(len(grip)), ends, each) for each in columns]))


def _carriers(hold: Tensor, resting: Tensor, fps: float) -> Tensor:
    """[F, 2]. The hand that holds it most in one spell carries it, for as long as it does hold it."""
    held = hold.amax(1)
    preference = mean_of_runs(hold, held) + 0.05 * torch.arange(2)
    choice = torch.eye(2)[((hold > 0.5) + preference / 2).argmax(1)]
    sigma = HAND_OVER_SECONDS * fps
    left_alone = dilate(resting.maximum((held <= 0.5).float()), 1.5 * sigma)
    return gaussian_filter(choice, sigma) * smoothstep(gaussian_filter(left_alone, sigma), 0.9, 0.1)[:, None]


def plan_grips(
    theirs: Rigid,
    size: float,
    joint: int,
    hold: Tensor,
    source: Bearer,
    target: Bearer,
    scale: float,
    fixed: bool,
    fps: float,
) -> Held:
    """`scale` takes the source's space to the target's. A `fixed` prop rests just where the source's does."""
    model = Model(theirs.shape, size, [*both("hand"), max(joint, 0)])
    pose, ours = (full_pose(each.surface.joints, each.clip) for each in (source, target))
    joints, ratio = indices(model.joints, hold), size / theirs.size
    relative = theirs.path[:, None].repeat(1, 3, 1, 1)
    relative[..., 3] -= pose.positions[:, joints]
    their_grips = pose.rotations[:, joints].mT @ relative
    grips = torch.cat([ratio * their_grips[..., :3], their_grips[..., 3:]], -1)
    hanging = [side for side, hand in enumerate(both("hand")) if hand == joint]
    for side in range(2):
        firmness = torch.ones_like(hold[:, 0]) if side in hanging else hold[:, side]
        grips[:, side, :, 3] += _seated(model, their_grips[:, side], grips[:, side], firmness, side, source, target)

    points = placed(theirs.path, model.probes[:, 0])
    lowest, origin = points[..., 2].amin(1), theirs.path[..., 3]
    height = scale * lowest + ratio * (origin[:, 2] - lowest)
    reference = torch.cat(
        [ratio * theirs.path[..., :3], torch.cat([scale * origin[:, :2], height[:, None]], 1)[..., None]], -1
    )
    shares = hold.new_zeros(len(hold), 3)
    if joint >= 0:
        shares[:, hanging[0] if hanging else 2] = 1
        if not hanging:
            grips[:, 2, :, 3] += _bulk_shift(
                their_grips[:, 2], model, joint, source.surface, target.surface, grips[:, 2]
            )
        return Held(model, grips, shares, hold, reference)

    speed = fps * length(points.diff(dim=0, prepend=points[:1])).amax(1)
    # What a still hand holds in the air is not at rest: a rest is a stillness that a hand begins or ends.
    still, free = smoothstep(gaussian_filter(speed, 1.0), *AT_REST), (hold.amax(1) <= 0.5).float()
    resting = still * (mean_of_runs(free[:, None], still)[:, 0] > 0)
    if fixed and still.amin() > 0:  # it never moves, so it lies on the scenery
        resting = still
    shares[:, :2] = _carriers(hold, resting, fps)
    if not fixed:
        wanted = Held(model, grips, shares, hold, reference).by_joints(ours)[:, :2, :, 3] - reference[:, None, :, 3]
        wanted = (wanted * hold[..., None]).sum(1) / hold.sum(1, keepdim=True).clamp(min=1e-6)
        alone = 1 - shares.sum(1)
        shift = mean_of_runs(wanted, (alone > 0.01) * (alone * hold.amax(1) + 1e-7))
        shift[:, 2] *= mean_of_runs(lowest[:, None], alone * (alone > 0.01))[:, 0] > ON_FLOOR
        reference[..., 3] += shift
    return Held(model, grips, shares, hold, reference)


def _bulk_shift(theirs: Tensor, model: Model, joint: int, source: Surface, target: Surface, grip: Tensor) -> Tensor:
    """[3] for what is worn: its point that is nearest to the skin goes to the same place on our skin."""
    local = model.probes.flatten(0, 1)
    points = placed(theirs[:1], local)[0] + source.joints[joint]
    part = int(TO_PARTS[joint].argmax())
    distances = torch.cdist(points, source.points[SLICES[part]])
    probe, sample = divmod(int(distances.argmin()), distances.shape[1])
    sample += SLICES[part].start
    twin = find_places(target, indices([part], grip), describe_places(source)[sample, None], 1)[0][0, 0]
    wanted = target.points[twin] + points[probe] - source.points[sample] - target.joints[joint]
    return wanted - placed(grip[:1], local)[0, probe]
