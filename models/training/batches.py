"""Which excerpts are performed by which bodies."""

from dataclasses import replace

import numpy as np
import torch

from camr_blender.humanoid.skeleton import BODY_JOINTS
from camr_blender.solver.geometry.kinematics import MotionTensors, to_matrix
from camr_blender.solver.maths.tensors import take, tensor
from camr_blender.solver.terms.problem import Body

from .bodies import stretched
from .clips import Excerpts, sampling_odds
from .dataset import Split
from .objective import Batch, make_batch

BODIES_PER_STEP, EXCERPTS_PER_STEP = 8, 64
VALIDATION_EXCERPTS_PER_BODY = 12
# Preparing a batch costs as much as learning from it, so each is used several times, this many steps apart.
USES, STEPS_BETWEEN_USES = 4, 30
NOISY_SHARE, MOST_JITTER, ROOT_JITTER = 0.25, np.radians(3), 20.0  # the last is cm for each radian


def as_streamed(excerpts: Excerpts, share: float, random: np.random.Generator) -> Excerpts:
    """With a share of them as a webcam or a suit gives them: each joint is off for a while, and jitters about that.

    Their touches stay the clean ones, so the network learns to close a contact that the noise has opened.
    """
    count, frames = excerpts.floor.shape
    size = MOST_JITTER * random.random((count, 1, 1, 1)) * (random.random((count, 1, 1, 1)) < share)
    bias, jitter = (random.normal(size=(count, each, BODY_JOINTS + 1, 3)) for each in (1, frames))
    errors, rotations = tensor(size * (0.8 * bias + 0.6 * jitter)), excerpts.clip.rotations.clone()
    rotations[:, :, :BODY_JOINTS] = rotations[:, :, :BODY_JOINTS] @ to_matrix(errors[:, :, :-1])
    return replace(excerpts, clip=MotionTensors(rotations, excerpts.clip.root + ROOT_JITTER * errors[:, :, -1]))


def _draw(data: Split, bodies: list[Body], count: int, noisy: float, random: np.random.Generator) -> Batch:
    odds = sampling_odds(data.excerpts).double().numpy()
    chosen = torch.from_numpy(random.choice(len(odds), count, p=odds / odds.sum()))
    excerpts = as_streamed(take(data.excerpts, chosen), noisy, random)
    return make_batch(excerpts, bodies, random)


def validation_batch(data: Split, noisy: float = 0.0) -> Batch:
    count = len(data.bodies) * VALIDATION_EXCERPTS_PER_BODY
    return _draw(data, data.bodies, count, noisy, np.random.default_rng(0))


class TrainingBatches:
    """A step's batch depends on the seed and the step alone, so a resumed run goes on as an unbroken one would."""

    def __init__(self, data: Split, seed: int) -> None:
        self._data, self._seed = data, seed
        self._kept: dict[int, tuple[int, Batch]] = {}

    def at(self, step: int) -> Batch:
        group, slot = step // (USES * STEPS_BETWEEN_USES), step % STEPS_BETWEEN_USES
        if slot not in self._kept or self._kept[slot][0] != group:
            random = np.random.default_rng([self._seed, group, slot, 1])
            chosen = random.choice(len(self._data.bodies), BODIES_PER_STEP)
            bodies = [stretched(self._data.bodies[index], random) for index in chosen]
            self._kept[slot] = group, _draw(self._data, bodies, EXCERPTS_PER_STEP, NOISY_SHARE, random)
        return self._kept[slot][1]
