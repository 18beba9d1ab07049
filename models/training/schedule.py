"""The learning rate falls whenever validation stalls, and training ends when that no longer helps."""

import math
from dataclasses import dataclass

PEAK_RATE, WARM_UP_STEPS = 1e-3, 60
LEAST_GAIN = 0.004  # the share by which the validation loss must beat its best
MOST_STALLS = 6


@dataclass
class Schedule:
    step: int = 0
    stalls: int = 0
    best: float = math.inf

    @property
    def rate(self) -> float:
        return PEAK_RATE * min((self.step + 1) / WARM_UP_STEPS, 1.0) / 2**self.stalls

    @property
    def finished(self) -> bool:
        return self.stalls >= MOST_STALLS

    def record(self, loss: float) -> None:
        self.stalls += not loss < self.best * (1 - LEAST_GAIN)
        self.best = min(self.best, loss)
