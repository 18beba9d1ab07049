"""How to turn a clip's file and a character's file into a result."""

from dataclasses import dataclass, field
from typing import Any

from ..common.settings import Contents, Options, Stance, Tuning, costume_of, repair_of
from ..formats.estimates.conventions import Conventions


def _frame(text: str) -> Any:
    """Text that is no frame stays, for `Stance` to refuse."""
    return int(text) if text.removeprefix("-").isdecimal() else text


@dataclass(frozen=True)
class Recipe:
    """The flags that `retarget` and `batch` share, as plain data that can be sent and fingerprinted."""

    method: str = "full"
    device: str = "auto"
    root_motion: str = "hips"
    keep_contacts: float = 1.0
    avoid_penetration: float = 1.0
    plant_feet: float = 1.0
    key_tolerance: float = 0.0
    mirror: bool = False
    loop: bool | None = None
    face: bool = True
    verbose: bool = False
    repair: bool | None = None
    repair_strength: float = 1.0
    planted: list[list[str]] = field(default_factory=list)  # a foot, and the first and the last frame
    not_planted: list[list[str]] = field(default_factory=list)
    costume: bool | None = None
    garment: list[list[str]] = field(default_factory=list)  # a bone, and its material
    source_up: str | None = None
    source_units: str | None = None
    source_handedness: str | None = None
    source_fps: float | None = None
    action: list[str] = field(default_factory=list)
    frame_range: list[float] | None = None
    fps: float | None = None
    floor_height: float | None = None
    deform_only: bool = False
    no_mesh: bool = False
    clean: bool = False  # the clip's own character is the target
    source_armature: str | None = None
    target_armature: str | None = None
    source_mesh: list[str] | None = None
    target_mesh: list[str] | None = None
    scenery: list[str] = field(default_factory=list)  # objects and collections of the source's file
    prop: list[str] = field(default_factory=list)
    prop_scale: float | None = None
    partner: list[list[str]] = field(default_factory=list)  # an armature of that file, and its target's file
    source_bones: dict[str, str] = field(default_factory=dict)
    target_bones: dict[str, str] = field(default_factory=dict)
    shapes: dict[str, str] = field(default_factory=dict)

    @property
    def contents(self) -> Contents:
        return Contents(self.deform_only, not self.no_mesh, self.target_bones)

    @property
    def conventions(self) -> Conventions:
        return Conventions(self.source_up, self.source_units, self.source_handedness, self.source_fps)

    @property
    def options(self) -> Options:
        marks = {True: self.planted, False: self.not_planted}
        stances = [Stance(foot, _frame(a), _frame(b), planted) for planted, own in marks.items() for foot, a, b in own]
        return Options(
            self.method,
            self.device,
            self.root_motion,
            Tuning(self.keep_contacts, self.avoid_penetration, self.plant_feet, verbose=self.verbose),
            self.key_tolerance,
            self.mirror,
            repair_of(self.repair, self.repair_strength, stances, self.method),
            costume_of({row[0]: row[1] for row in self.garment} or self.costume, self.method),
            self.loop,
            self.face,
        )
