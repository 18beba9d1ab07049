"""Whether what was read is a body. A layout that is taken for another gives a knot, which fails this."""

from dataclasses import dataclass

import numpy as np

from ...humanoid.rotations import unit
from ...humanoid.skeleton import SIDES
from ...humanoid.types import Array
from .conventions import middle
from .takes import Points

NEEDED = {"thigh": "hip", "shin": "knee", "foot": "ankle", "upper_arm": "shoulder", "forearm": "elbow", "hand": "wrist"}
_BONES = {
    "thighs": ("thigh", "shin"),
    "shins": ("shin", "foot"),
    "upper arms": ("upper_arm", "forearm"),
    "forearms": ("forearm", "hand"),
}
# The limits leave room for one camera's errors, and for markers that lie on the skin.
STRETCH = 0.14  # by which a bone's length usually differs from its median
UNLIKE, ODD, ODD_WIDTH = np.log(1.4), np.log(1.6), np.log(2.6)  # left over right, and lengths over a typical body's
BENT, BOTH_WAYS = 0.4, 0.2  # the sine of a plain bend, and the share of frames on which a knee has one the rarer way
FRAMES_LOOKED_AT = 500


@dataclass(frozen=True, order=True)
class Misfit:
    amount: float  # over its limit
    words: str


def _span(points: Points, start: str, end: str) -> Array:
    return np.asarray(np.linalg.norm(points[end] - points[start], axis=-1))


def _lengths(points: Points) -> Array:
    """[bones, sides, ...]"""
    return np.array([[_span(points, f"{a}.{side}", f"{b}.{side}") for side in SIDES] for a, b in _BONES.values()])


def _build(points: Points) -> Array:
    trunk = np.linalg.norm(middle(points, "upper_arm") - middle(points, "thigh"), axis=-1)
    return np.array([trunk, _span(points, "thigh.l", "thigh.r"), _span(points, "upper_arm.l", "upper_arm.r")])


def _knees(points: Points) -> Array:
    """[sides, F] the sines of their bends, about the line between the hips."""
    legs = ([points[f"{name}.{side}"] for name in ("thigh", "shin", "foot")] for side in SIDES)
    hinges = np.array([np.cross(unit(knee - hip), unit(ankle - knee)) for hip, knee, ankle in legs])
    return np.asarray((hinges * unit(points["thigh.l"] - points["thigh.r"])).sum(-1))


def misfit_of(points: Points, body: Points) -> Misfit:
    """The worst way in which [F, 3] points, with gaps, are unlike the typical `body`."""
    seen = {name for name, track in points.items() if np.isfinite(track).all(1).any()}
    if missing := [word for name, word in NEEDED.items() if not {f"{name}.{side}" for side in SIDES} <= seen]:
        return Misfit(np.inf, f"it has no left and right {', '.join(missing)}")
    points = {name: track[:: 1 + len(track) // FRAMES_LOOKED_AT] for name, track in points.items()}
    lengths, knees = _lengths(points), _knees(points)
    usual = np.nanmedian(lengths, -1)
    sizes = np.log([*usual.mean(1) / _lengths(body).mean(1), *np.nanmedian(_build(points), -1) / _build(body)])
    if not np.isfinite(sizes).all():
        return Misfit(np.inf, "its limbs have no length")
    stretch = float(np.nanmedian(np.abs(lengths / usual[..., None] - 1), -1).mean())
    unlike = np.abs(np.log(usual[:, 0] / usual[:, 1]))
    odd = np.abs(sizes - np.median(sizes)) / ([ODD] * (len(_BONES) + 1) + [ODD_WIDTH] * 2)
    parts = [*_BONES, "trunk", "hips", "shoulders"]
    return max(
        Misfit(stretch / STRETCH, f"its bones change their length by {stretch:.0%}"),
        Misfit(unlike.max() / UNLIKE, f"its {parts[unlike.argmax()]} differ by {np.exp(unlike.max()) - 1:.0%}"),
        Misfit(odd.max(), f"no body has such a size of {parts[odd.argmax()]}"),
        Misfit(min((knees > BENT).mean(), (knees < -BENT).mean()) / BOTH_WAYS, "its knees bend both ways"),
    )
