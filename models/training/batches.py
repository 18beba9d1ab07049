"""Which excerpts are performed by which bodies."""

import numpy as np
import torch

from camr_blender.solver.maths.tensors import moved, take
from camr_blender.solver.terms.problem import Body

from .bodies import stretched
from .clips import sampling_odds
from .dataset import Split
from .objective import Batch, make_batch

BODIES_PER_STEP, EXCERPTS_PER_STEP = 8, 64
VALIDATION_EXCERPTS_PER_BODY = 12
# Preparing a batch costs as much as learning from it, so each is used several times, this many steps apart.
USES, STEPS_BETWEEN_USES = 4, 30


def _draw(data: Split, bodies: list[Body], count: int, random: np.random.Generator, device: torch.device) -> Batch:
    odds = sampling_odds(data.excerpts).double().numpy()
    chosen = torch.from_numpy(random.choice(len(odds), count, p=odds / odds.sum()))
    return make_batch(moved(take(data.excerpts, chosen), device), [moved(body, device) for body in bodies], random)


def validation_batch(data: Split, device: torch.device) -> Batch:
    return _draw(data, data.bodies, len(data.bodies) * VALIDATION_EXCERPTS_PER_BODY, np.random.default_rng(0), device)


class TrainingBatches:
    """A step's batch depends on the seed and the step alone, so a resumed run goes on as an unbroken one would."""

    def __init__(self, data: Split, seed: int, device: torch.device) -> None:
        self._data, self._seed, self._device = data, seed, device
        self._kept: dict[int, tuple[int, Batch]] = {}

    def at(self, step: int) -> Batch:
        group, slot = step // (USES * STEPS_BETWEEN_USES), step % STEPS_BETWEEN_USES
        if slot not in self._kept or self._kept[slot][0] != group:
            random = np.random.default_rng([self._seed, group, slot, 1])
            chosen = random.choice(len(self._data.bodies), BODIES_PER_STEP)
            bodies = [stretched(self._data.bodies[index], random) for index in chosen]
            self._kept[slot] = group, _draw(self._data, bodies, EXCERPTS_PER_STEP, random, self._device)
        return self._kept[slot][1]
