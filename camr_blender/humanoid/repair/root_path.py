"""Takes the root's path from the planted feet, and its height from the floor. In flight it is a parabola."""

import numpy as np

from ..clip.floor import GRAVITY
from ..types import Array
from .network import FPS
from .quaternions import lengths
from .stances import Stances
from .supports import CENTRE, SUPPORTS, lowest_height, sole_heights
from .tracks import fitted, runs, smoothed, smoothstep

# Weights beside that of one planted point's step, at 30 frames a second: of the root's own steps, at the least; of
# the shift's second differences, along the floor, upwards, and while no foot is planted; and of the floor's height.
OWN_STEPS, BENDS, RISING_BENDS, UNPLANTED_BENDS, ON_FLOOR = 0.004, 2.0, 3.0, 400.0, 0.2
IN_PLACE = 0.003  # of the root's own place, where the body has to meet something
MOVING = 0.08  # of the floor's weight, for a part that is on it without being planted
SLIDING, OFF_FLOOR = 12.0, 2.0  # cm/s and cm, at which a point that seemed planted or grounded has half its say
SCALE_DOUBT = 2.0  # cm², in steps at 30 frames a second, that it takes to show a wrong scale
SKATE_SECONDS = 0.2  # over which the feet's own errors cancel, and the root's do not
SUPPORTED = (0.8, 1.0)
FLIGHT_SECONDS, FALLING = (0.12, 1.5), (0.5, 1.6)  # the latter in multiples of gravity
BALLISTIC = (0.03, 3.0)  # times the weight of second differences, if the root falls by itself and if it does not
STAIR, CAMERA_TILT = 14.0, 0.12  # cm, and a slope


def step_weights(planted: Array) -> Array:
    """For each step."""
    return smoothstep((planted[1:] + planted[:-1]) / 2, 0.3, 1.0) ** 2


def planted_velocities(points: Array, stances: Stances, fps: float) -> tuple[Array, Array]:
    """[F − 1, 3] cm/s that all planted points share, as they do if the root is wrong; and whether there are any."""
    weights = step_weights(stances.bearing)
    steps = (weights[..., None] * np.diff(points[:, SUPPORTS], axis=0)).sum(1)
    total = smoothed(weights.sum(1), SKATE_SECONDS * fps)
    return fps * smoothed(steps, SKATE_SECONDS * fps) / np.maximum(total, 1e-9)[:, None], total > 0.3


def skate_speeds(points: Array, stances: Stances, fps: float) -> Array:
    """[F − 1] of that along the floor, or NaN."""
    velocities, is_known = planted_velocities(points, stances, fps)
    return np.where(is_known, lengths(velocities[:, :2]), np.nan)


def _flights(points: Array, stances: Stances, fps: float) -> tuple[Array, Array]:
    """For each second difference: how much the flight counts, and what its centre lacks of a parabola."""
    bends = np.diff(points[:, CENTRE], 2, axis=0)
    flying, wanted, usual = np.zeros(len(bends)), np.zeros_like(bends), -GRAVITY / fps**2
    for run in runs(stances.supported[1:-1] < SUPPORTED[0]):
        if FLIGHT_SECONDS[0] <= len(run) / fps <= FLIGHT_SECONDS[1] and stances.supported[1:-1][run].min() < 0.3:
            heights = points[run.start : run.stop + 2, CENTRE, 2]
            own = 2 * np.polyfit(np.arange(len(heights)), heights, 2)[0]
            # A root that falls at all knows its jump better than the stances do.
            doubt = smoothstep(own / usual, FALLING[0], FALLING[0] / 2)
            flying[run] = smoothstep(stances.supported[1:-1][run], SUPPORTED[0], 0.3) * np.interp(
                doubt, (0, 1), BALLISTIC
            )
            wanted[run, 2] = usual * np.clip(own / usual, *FALLING)
    return flying[:, None], wanted - bends


def _bends(points: Array, stances: Stances, fps: float, weight: float) -> tuple[Array, Array]:
    """The [F − 2, 1] weights and [F − 2, 3] targets of a shift's second differences."""
    flying, lacking = _flights(points, stances, fps)
    free = smoothstep(stances.bearing[1:-1].max(1, keepdims=True), 0.9, 0.5)
    ballistic = flying * (weight + UNPLANTED_BENDS * free)
    total = weight + UNPLANTED_BENDS * free + ballistic
    return total * (fps / FPS) ** 4, lacking * ballistic / total


def _scale_error(points: Array, weights: Array, fps: float) -> float:
    """By what share the root should travel further. One camera cannot tell a small person from a far one."""
    steps = np.diff(smoothed(points[:, [0, *SUPPORTS], :2], 0.07 * fps), axis=0) * fps / FPS
    root, share = steps[:, :1], weights[..., None] * FPS / fps
    return float(np.clip(-(share * root * steps[:, 1:]).sum() / ((share * root**2).sum() + SCALE_DOUBT), -0.6, 1.5))


def _trust(skate: Array) -> float:
    """The weight of the root's own steps, which carry the body wherever no foot does."""
    known = skate[np.isfinite(skate)]
    return float(np.clip(SLIDING**2 / (np.square(known).mean() + 1e-9), OWN_STEPS, 1)) if len(known) else 1.0


def travel_shift(points: Array, stances: Stances, fps: float, *, anchored: bool) -> Array:
    """[F, 3] along the floor. If `anchored`, the body stays near where it was."""
    sure, rate = step_weights(stances.bearing), fps / FPS
    stretch = 0.0 if anchored else _scale_error(points, sure, fps)
    scaled = stretch * (points[:, 0] - points[0, 0]) * (1, 1, 0)
    points = points + scaled[:, None]
    steps, weights = np.diff(points[:, SUPPORTS, :2], axis=0), sure
    bends = _bends(points, stances, fps, BENDS)
    staying = IN_PLACE if anchored else 1e-3 * (np.arange(len(points)) == 0)[:, None]
    own = _trust(skate_speeds(points, stances, fps))
    for _ in range(3):
        total = weights.sum(1, keepdims=True) + own * np.exp(-0.7 * sure.sum(1, keepdims=True))
        wanted = -(weights[..., None] * steps).sum(1) / total
        shift = fitted((staying, 0), (total * rate**2, wanted), (bends[0], bends[1][:, :2]), shape=(len(points), 2))
        weights = sure / (1 + (fps * lengths(steps + np.diff(shift, axis=0)[:, None]) / SLIDING) ** 2)
    return np.asarray(scaled + np.pad(shift, ((0, 0), (0, 1))))


def _rising(points: Array, stances: Stances, fps: float, level: tuple[Array | float, Array | float]) -> Array:
    """[F] a change of height under which planted points keep theirs, and which follows the weighted `level`."""
    sure, bends = step_weights(stances.bearing), _bends(points, stances, fps, RISING_BENDS)
    total = sure.sum(1) + OWN_STEPS
    steps = total * (fps / FPS) ** 2, -(sure * np.diff(points[:, SUPPORTS, 2], axis=0)).sum(1) / total
    return fitted(level, steps, (bends[0][:, 0], bends[1][:, 2]), shape=(len(points),))


def steadying_shift(points: Array, stances: Stances, fps: float) -> Array:
    """[F] upwards, over ground of unknown heights."""
    return _rising(points, stances, fps, (IN_PLACE, 0))


def climbs(points: Array, stances: Stances, fps: float) -> bool:
    """Whether the ground's height really changes, as on stairs: the legs show it too, and no tilted camera would."""
    bears = stances.planted.max(1) > 0.5
    if bears.sum() < 4:
        return False
    heights, way = lowest_height(points)[bears], points[bears, 0, :2] - points[bears, 0, :2].mean(0)
    slope = np.linalg.lstsq(way, heights - heights.mean(), rcond=None)[0]
    heights = heights - way @ slope * min(1, CAMERA_TILT / (lengths(slope) + 1e-9))
    doubted = _rising(points, stances, fps, (1e-7, 0))[bears]
    return bool(np.ptp(np.percentile(heights, (3, 97))) > STAIR and doubted.std() < 0.6 * heights.std())


def grounding_shift(points: Array, stances: Stances, fps: float) -> Array:
    """[F] upwards, which puts whatever bears the body on the floor."""
    grounded, heights = smoothstep(stances.grounded, 0.4, 1.0), np.c_[sole_heights(points), lowest_height(points)]
    otherwise = smoothstep(stances.supported, *SUPPORTED) * (1 - grounded.max(1))
    shift, bearing = -heights[:, 2], MOVING + (1 - MOVING) * stances.planted.reshape(-1, 2, 2).max(1)
    for _ in range(5):
        sunk = 4 * smoothstep(heights[:, 2] + shift, -0.5, -3.0) * (1 - grounded.max(1))
        above = (heights + shift[:, None]).clip(min=0) / OFF_FLOOR
        weights = (
            ON_FLOOR
            * np.column_stack([grounded * bearing, otherwise * np.maximum(MOVING, stances.resting.max(1)) + sunk])
            / (1 + above**2)
        )
        total = weights.sum(1) + 1e-7
        shift = _rising(points, stances, fps, (total, -(weights * heights).sum(1) / total))
    return shift
