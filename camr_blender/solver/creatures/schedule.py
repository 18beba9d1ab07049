"""Legs reach for their footing in their own way, the descent mends what is left, and both happen once more."""

import torch
from torch import Tensor

from ...common.settings import Tuning
from ...creature.legs import toes_of, with_toes_at
from ...humanoid.types import Motion
from ..geometry.kinematics import MotionTensors, corrected, full_pose
from ..maths.cores import flushing_denormals
from ..maths.tensors import dilate, gaussian_filter, take, tensor
from ..maths.timeline import Progress, in_windows, part_of
from ..optimise.descent import Descent, Posture, Prior
from ..optimise.gauss_newton import TemporalWeights
from .bodies import Beast
from .footing import shifted
from .ground import Ground
from .terms import Search, Wishes, table_of

ACCELERATION, VELOCITY = 2.0, 0.05  # weights at 30 fps, times the squared levers
ROUNDS, STEPS = (2, 2), 2  # before the legs reach again, and after


def moving_rows(beast: Beast) -> list[int]:
    """Toes keep their copied turns."""
    toes = {joint for leg in beast.plan.legs for joint in leg.joints[leg.ankle + 1 :]}
    joints = (joint for joint, is_present in enumerate(beast.character.present) if is_present or not joint)
    return [*(joint for joint in joints if joint not in toes), beast.skeleton.root]


def rounds(
    beast: Beast,
    wishes: Wishes,
    start: Motion,
    around: tuple[Ground, slice, Tuning],
    count: int,
    prior: Prior | None = None,
) -> Tensor:
    """The correction of the `start`. `around` has the ground, which of its frames these are, and the strengths."""
    skeleton, copy, rate, (ground, frames, tuning) = beast.skeleton, MotionTensors.of(start), start.fps / 30, around
    posture = Posture(
        copy, full_pose(beast.joints, copy, skeleton), skeleton.world_levers.expand(len(start), -1), prior
    )
    correction = prior.correction if prior else torch.zeros(len(start), skeleton.root + 1, 3)
    ones = torch.ones(correction.shape[:2])
    temporal = TemporalWeights(ACCELERATION * rate**4 * ones[2:], VELOCITY * rate**2 * ones[1:])
    for _ in range(count):
        pose = full_pose(beast.joints, corrected(copy, correction, skeleton), skeleton)
        found = table_of(Search(beast, wishes, pose, ground, frames), tuning), pose
        descent = Descent(beast.surface, posture, correction, found, moving_rows(beast), temporal)
        correction = descent.run(STEPS, None, lambda *_: None)
    return correction


def with_correction(beast: Beast, start: Motion, correction: Tensor) -> Motion:
    return corrected(MotionTensors.of(start), correction, beast.skeleton).as_motion(start.fps)


def lifted(beast: Beast, motion: Motion, ground: Ground) -> Motion:
    """A trunk that is under the ground is raised first. From far below, the steps would be spent on bending limbs."""
    trunk = beast.outline.posed(beast.pose(motion))[0][:, : beast.outline.starts[1]]
    depth = (ground.under(trunk, 0.0) - trunk[..., 2]).amax(1, keepdim=True).clamp(min=0)
    lift = gaussian_filter(dilate(depth, round(motion.fps / 15)), motion.fps / 15)
    return shifted(motion, lift * tensor([0.0, 0, 1]))


def solve_creature(
    beast: Beast, wishes: Wishes, copy: Motion, ground: Ground, tuning: Tuning, progress: Progress, *, is_own: bool
) -> Motion:
    """A motion that `is_own` keeps the poses of its legs, as far as it can."""
    character, goals = beast.character, wishes.footing.toes.double().numpy()
    motion = copy if is_own or not tuning.plant_feet else shifted(copy, wishes.footing.shift)
    motion = lifted(beast, motion, ground) if tuning.avoid_penetration else motion
    for done, count in enumerate(ROUNDS):
        motion = motion if is_own or not tuning.plant_feet else with_toes_at(character, motion, goals)

        def solve(window: slice, _: Progress, start: Motion = motion, count: int = count) -> Tensor:
            return rounds(beast, take(wishes, window), start.take(window), (ground, window, tuning), count)

        with flushing_denormals():
            correction = in_windows(len(copy), solve, part_of(progress, done / len(ROUNDS), 1 / len(ROUNDS)))
        motion = with_correction(beast, motion, correction)
        goals = toes_of(character, motion)[2]
    return motion
