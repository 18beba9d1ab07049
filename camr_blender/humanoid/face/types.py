"""A face's controls, and its performance."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..types import Array

Shape = tuple[str, str]  # the names of a mesh, and of one of its blend shapes
FULL_GAZE, FULL_JAW = 30.0, 20.0  # degrees that an eye and the jaw turn when their shapes are at 1


@dataclass(frozen=True)
class Expression:
    """A VRM's mix of shapes. A preset has its name in VRM 1."""

    name: str
    binds: list[tuple[str, str, float]] = field(default_factory=list)  # a shape, and its weight
    is_binary: bool = False
    overrides: dict[str, str] = field(default_factory=dict)  # "block" or "blend", for "blink", "lookAt" and "mouth"


@dataclass(frozen=True)
class LookAt:
    """How a VRM's eyes answer an aim. Each list is for up, down, in and out."""

    turns_bones: bool
    aims: list[float]  # the degrees from which on the eyes go no further
    reaches: list[float]  # degrees of the bones there, or the weights of the expressions


@dataclass(frozen=True)
class FaceRig:
    shapes: list[Shape] = field(default_factory=list)
    expressions: list[Expression] = field(default_factory=list)
    look_at: LookAt | None = None
    bones: dict[str, str] = field(default_factory=dict)  # plain names, for "eye.l", "eye.r" and "jaw"
    turned: dict[str, list[Shape]] = field(default_factory=dict)  # for each of those, the shapes that turn its skin
    followers: list[Shape] = field(default_factory=list)  # their drivers already follow other shapes, or the body


@dataclass(frozen=True)
class Face:
    """What a source's face does."""

    rig: FaceRig
    shapes: list[Shape]  # those that do something. The expressions of a .vrma are the shapes of no mesh.
    values: Array  # [F, shapes]
    gaze: Array | None = None  # [F, 2 eyes, 2] degrees to the left and up, of bones or of an aim
    is_aim: bool = False
    jaw: Array | None = None  # [F] degrees by which its bone opens
    pairs: Mapping[str, str] = field(default_factory=dict)  # the user's: a target's shape for a source's, or ""
    mirrored: bool = False
