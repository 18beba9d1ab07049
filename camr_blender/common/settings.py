"""The choices that steer a solve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real

from ..errors import RetargetError

METHODS = ("copy", "network", "paper", "full")
DEVICES = ("auto", "cuda", "xpu", "mps", "cpu")
ROOT_MOTIONS = ("hips", "root", "root_turn", "in_place")
STRENGTHS = ("keep_contacts", "avoid_penetration", "plant_feet")
MOST_STRENGTH, MOST_KEY_TOLERANCE, MOST_REPAIR_STRENGTH = 10.0, 5.0, 2.0
MATERIALS, OFF = ("cloth", "hair", "tail", "stiff"), "off"
FEET = ("foot.l", "foot.r")


@dataclass(frozen=True)
class Tuning:
    """Strengths are multiples of the default. The fields after them are not public."""

    keep_contacts: float = 1.0
    avoid_penetration: float = 1.0
    plant_feet: float = 1.0
    geodesic_weights: bool = True
    use_network: bool = True
    use_eso: bool = True  # without it, its rounds are made in joint space
    verbose: bool = False  # the solution has a line for each step


@dataclass(frozen=True)
class Stance:
    """Says that a foot is planted on some frames, or that it is not, whatever the repair would find."""

    foot: str
    first: int
    last: int
    planted: bool = True
    by: str = ""  # the name of the source, if that is not the first one

    def __post_init__(self) -> None:
        if self.foot not in FEET:
            raise RetargetError(f"Unknown foot {self.foot!r}. Choose one of: {', '.join(FEET)}.")
        if not (isinstance(self.first, Integral) and isinstance(self.last, Integral) and self.first <= self.last):
            raise RetargetError(
                f"A stance needs whole frames, the first and then the last, not {self.first!r} and {self.last!r}."
            )


@dataclass(frozen=True)
class Repair:
    """How a rough source is mended before it is solved."""

    strength: float = 1.0
    stances: tuple[Stance, ...] = ()


def repair_of(wanted: bool | None, strength: float, stances: Sequence[Stance], method: str = "full") -> Repair | None:
    """By default, with every method but the plain copy."""
    wanted = method != "copy" if wanted is None else wanted
    if wanted not in (True, False):
        raise RetargetError(f"repair must be True or False, not {wanted!r}. Give its strength as repair_strength.")
    if not isinstance(strength, Real) or not 0 <= float(strength) <= MOST_REPAIR_STRENGTH:
        raise RetargetError(f"repair_strength must be a number from 0 to {MOST_REPAIR_STRENGTH:g}, not {strength!r}.")
    if not (isinstance(stances, Sequence) and all(isinstance(each, Stance) for each in stances)):
        raise RetargetError(f"stances must be a list of Stance objects, not {stances!r}.")
    if not wanted and (stances or strength != 1):
        raise RetargetError("A repair's strength and stances do nothing without it. Switch on repair, or drop them.")
    return Repair(float(strength), tuple(stances)) if wanted else None


@dataclass(frozen=True)
class Costume:
    """The costume keeps out of the floor and the body."""

    materials: tuple[tuple[str, str], ...] = ()  # a bone of a garment, and the material that the user chose or OFF
    swings: bool = True  # otherwise it keeps its modelled shape wherever it can


def costume_of(wanted: bool | Mapping[str, str] | None, method: str) -> Costume | None:
    if wanted is None:
        return None if method == "copy" else Costume(swings=False)
    if not isinstance(wanted, Mapping):
        if wanted not in (True, False):
            raise RetargetError(f"costume must be True, False, or materials by bone name, not {wanted!r}.")
        return Costume() if wanted else None
    for bone, material in wanted.items():
        if material not in (*MATERIALS, OFF):
            raise RetargetError(
                f"Unknown material {material!r} for {bone!r}. Choose one of: {', '.join(MATERIALS)}, {OFF}."
            )
    return Costume(tuple(wanted.items()))


@dataclass(frozen=True)
class Options:
    method: str = "full"
    device: str = "auto"
    root_motion: str = "hips"
    tuning: Tuning = Tuning()
    key_tolerance: float = 0.0  # cm
    mirror: bool = False
    repair: Repair | None = None
    costume: Costume | None = None
    loop: bool | None = None  # None: if the clip nearly closes
    face: bool = True

    def __post_init__(self) -> None:
        for name, choices in (("method", METHODS), ("device", DEVICES), ("root_motion", ROOT_MOTIONS)):
            if getattr(self, name) not in choices:
                raise RetargetError(f"Unknown {name} {getattr(self, name)!r}. Choose one of: {', '.join(choices)}.")
        for name in STRENGTHS:
            value = getattr(self.tuning, name)
            if not isinstance(value, Real) or not 0 <= float(value) <= MOST_STRENGTH:
                raise RetargetError(f"{name} must be a number from 0 to {MOST_STRENGTH:g}, not {value!r}.")
        tolerance = self.key_tolerance
        if isinstance(tolerance, bool) or not (
            isinstance(tolerance, Real) and 0 <= float(tolerance) <= MOST_KEY_TOLERANCE
        ):
            raise RetargetError(
                f"key_tolerance must be a number of centimetres from 0 to {MOST_KEY_TOLERANCE:g}, not {tolerance!r}."
            )
        for name in ("mirror", "face"):
            if getattr(self, name) not in (True, False):
                raise RetargetError(f"{name} must be True or False, not {getattr(self, name)!r}.")
        if self.loop not in (True, False, None):
            raise RetargetError(f"loop must be True, False, or None to let the clip decide, not {self.loop!r}.")
        if self.loop and self.method == "paper":
            raise RetargetError("The method 'paper' knows no loops. Choose 'full', or switch off Loop.")


def check_mirror(options: Options, *, on_location: bool) -> None:
    if options.mirror and on_location:
        raise RetargetError(
            "A mirrored performance would miss its scenery and partners, which stay as they are. "
            "Switch off Mirror, or leave them out."
        )


def check_for_world(options: Options, *, on_location: bool) -> None:
    if options.method not in ("full", "copy"):
        raise RetargetError(f"The method '{options.method}' knows no scenery, props or partners. Choose 'full'.")
    if on_location and options.root_motion == "in_place":
        raise RetargetError(
            "A character that stays in place cannot meet scenery or partners. Choose another root motion."
        )


@dataclass(frozen=True)
class Contents:
    """What an exported file holds besides the animation."""

    deform_only: bool = False
    meshes: bool = True
    bones: dict[str, str] = field(default_factory=dict, compare=False)  # the target's bone map
