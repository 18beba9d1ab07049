"""How to turn a clip's file and a character's file into a result."""

from dataclasses import dataclass, field

from ..common.settings import Contents, Options, Tuning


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

    @property
    def contents(self) -> Contents:
        return Contents(self.deform_only, not self.no_mesh, self.target_bones)

    @property
    def options(self) -> Options:
        return Options(
            self.method,
            self.device,
            self.root_motion,
            Tuning(self.keep_contacts, self.avoid_penetration, self.plant_feet),
            self.key_tolerance,
            self.mirror,
        )
