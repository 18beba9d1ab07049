"""Which way is up in a take, and its units and handedness, where the file does not say."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from ...errors import RetargetError
from ...humanoid.rotations import unit
from ...humanoid.skeleton import SIDES
from ...humanoid.types import Array
from .takes import Points

UNITS = {"m": 100.0, "dm": 10.0, "in": 2.54, "cm": 1.0, "mm": 0.1}  # in centimetres
UPS = {f"{sign}{name}": float(f"{sign}1") * np.eye(3)[at] for sign in ("", "-") for at, name in enumerate("xyz")}
CAMERA = ("-y", "y")  # its Y points down, unless a script has turned the result over
HANDEDNESSES = ("right", "left")
USUAL_LEG, FASTEST = 84.0, 1200.0  # cm, and cm/s of a runner's hips
ON_FLOOR = (-12.0, 45.0)  # cm of the lowest joint over the origin. SMPL's own origin is in its chest.


@dataclass(frozen=True)
class Conventions:
    """What the user says of a file. None leaves it to the file."""

    up: str | None = None
    units: str | None = None
    handedness: str | None = None
    fps: float | None = None

    def __post_init__(self) -> None:
        for name, choices in (("up", UPS), ("units", UNITS), ("handedness", HANDEDNESSES)):
            if getattr(self, name) not in (None, *choices):
                raise RetargetError(f"Unknown {name} {getattr(self, name)!r}. Choose one of: {', '.join(choices)}.")
        if self.fps is not None and not (isinstance(self.fps, Real) and 1 <= self.fps <= 10_000):
            raise RetargetError(f"The source's frame rate must be from 1 to 10,000, not {self.fps!r}.")


def any_up(usual: str) -> tuple[str, ...]:
    return usual, *(name for name in UPS if name != usual)


def middle(points: Points, name: str) -> Array:
    return (points[f"{name}.l"] + points[f"{name}.r"]) / 2


def leg_of(points: Points) -> float:
    chain = np.array([[points[f"{name}.{side}"] for side in SIDES] for name in ("thigh", "shin", "foot")])
    return float(np.nanmedian(np.linalg.norm(np.diff(chain, axis=0), axis=-1).sum(0)))


def units_by_size(points: Points) -> str:
    return min(UNITS, key=lambda name: abs(np.log(UNITS[name] * leg_of(points) / USUAL_LEG)))


def units_by_speed(travel: Array, fps: float) -> str:
    """Metres, as SMPL has it, unless nobody could move that fast."""
    speed = np.percentile(np.linalg.norm(np.diff(travel, axis=0, prepend=travel[:1]), axis=1), 75) * fps
    return next((name for name in ("m", "cm") if UNITS[name] * speed < FASTEST), "mm")


def is_left_handed(points: Points) -> bool:
    """In a mirror, knees would bend forwards and toes point back."""
    left, votes = unit(points["thigh.l"] - points["thigh.r"]), []
    for side in SIDES:
        hip, knee, ankle = (points[f"{name}.{side}"] for name in ("thigh", "shin", "foot"))
        votes.append(np.cross(unit(knee - hip), unit(ankle - knee)))
        if (toe := points.get(f"toe.{side}", points.get(f"toe_tip.{side}"))) is not None:
            votes.append(np.cross(unit(toe - ankle), unit(ankle - knee)))
    if "nose" in points:
        top = middle(points, "upper_arm")
        votes.append(np.cross(unit(top - middle(points, "thigh")), unit(points["nose"] - top)))
    return bool((np.sum(votes, 0) * left).sum(1).mean() < -0.05)


def up_of(points: Points, ups: tuple[str, ...], *, is_placed: bool) -> str:
    """From points in centimetres. A body that lies is upright along some axis too, so other signs count as well.

    Unless it `is_placed`, its hips are at the origin, which is then no floor.
    """
    tall, cloud = unit(middle(points, "upper_arm") - middle(points, "foot")), np.array(list(points.values()))

    def evidence(name: str) -> float:
        lowest = (cloud @ UPS[name]).min(0)
        on_floor = is_placed and ON_FLOOR[0] < np.percentile(lowest, 20) < ON_FLOOR[1]
        wander = min(float(np.ptp(np.percentile(lowest, (10, 60)))) / 50, 1)
        return float((tall @ UPS[name] > 0.8).mean()) + 0.55 * (name == ups[0]) + 0.5 * on_floor - 0.5 * wander

    return max(ups, key=evidence)
