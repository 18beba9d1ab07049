"""One performance as a file has it, before its conventions are settled."""

from dataclasses import dataclass, field

from ...errors import RetargetError
from ...humanoid.types import Array

Points = dict[str, Array]


class NoMotion(RetargetError):
    """The file may be sound, but is none of motion."""


@dataclass(frozen=True)
class Take:
    """Points are named as the standard skeleton's joints, or as in `bodies`. Missing values are NaN."""

    layout: str  # as the report calls it
    body: Points  # [3] each, in cm in standard space: a typical body of this layout in the reference pose
    points: Points = field(default_factory=dict)  # [F, 3] each, in the file's space
    turns: Points = field(default_factory=dict)  # [F, 3, 3] from a T pose with Y up that faces +Z, to the file's space
    travel: Array | None = None  # [F, 3] of the pelvis, if there are no points
    ups: tuple[str, ...] = ()  # all that its writer may use, with the usual one first
    usual_fps: float = 30.0
    fps: float | None = None  # if the file says
    units: str | None = None
    notes: tuple[str, ...] = ()
