"""The buffer that all terms' residuals go to: one row each, and so many rows for each frame."""

from ...humanoid.types import Array
from .compiling import kernel

POINT, DIRECTION, VALUE, WEIGHT, SCALE, INEQUALITY, SAMPLES, INFLUENCE = 0, 3, 6, 7, 8, 9, 10, 12  # first columns
OUT_OF_PLAY = 7.0  # cm; an inequality with more to spare is dropped
WEIGHTLESS = 1e-4


@kernel
def append(
    rows: Array,
    counts: Array,
    point: Array,
    direction: Array,
    influence: Array,
    value: Array,
    weight: Array,
    scale: Array,
    inequality: Array,
    samples: Array,
    factor: float,
) -> None:
    """Those that might engage. Of all but `value`, the frames' and the residuals' axes may be one long."""
    for frame in range(len(value)):
        for at in range(value.shape[1]):
            own = factor * weight[frame % len(weight), at % weight.shape[1]]
            is_inequality = inequality[frame % len(inequality), at % inequality.shape[1]]
            if own < WEIGHTLESS or (is_inequality and value[frame, at] > OUT_OF_PLAY):
                continue
            new = counts[frame]
            counts[frame] += 1
            for axis in range(3):
                rows[frame, new, POINT + axis] = point[frame % len(point), at % point.shape[1], axis]
                rows[frame, new, DIRECTION + axis] = direction[frame % len(direction), at % direction.shape[1], axis]
            rows[frame, new, VALUE], rows[frame, new, WEIGHT] = value[frame, at], own
            rows[frame, new, SCALE] = scale[frame % len(scale), at % scale.shape[1]]
            rows[frame, new, INEQUALITY] = is_inequality
            for end in range(2):
                rows[frame, new, SAMPLES + end] = samples[frame % len(samples), at % samples.shape[1], end]
            source, column = frame % len(influence), at % influence.shape[1]
            for joint in range(influence.shape[2]):
                rows[frame, new, INFLUENCE + joint] = influence[source, column, joint]
