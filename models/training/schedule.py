"""The learning rate rises briefly, stays at its peak, and falls to nothing by the last step."""

STEPS = 3000
PEAK_RATE, WARM_UP_STEPS = 1e-3, 60
FALLING_SHARE = 0.7


def rate_at(step: int) -> float:
    return PEAK_RATE * min((step + 1) / WARM_UP_STEPS, 1.0, (1 - step / STEPS) / FALLING_SHARE)
