"""A contact as users see and edit it."""

import math
from dataclasses import dataclass

from .common.settings import MOST_STRENGTH
from .errors import RetargetError
from .humanoid.skeleton import PARTS

HANDS = {"hand.l": 0, "hand.r": 1}


@dataclass
class Contact:
    """One hand on one body part for a run of frames; or, with an `other`, any part on something in the world."""

    hand: str  # "hand.l" or "hand.r"
    part: str  # "torso", "head", or a limb part such as "thigh.l"
    first: int
    last: int
    strength: float = 1.0
    enabled: bool = True
    place: tuple[float, float, float] | None = None  # where it lands: a point in the target armature's space, at rest
    detected: tuple[int, int] | None = None  # the frames it was found on; None for a contact that was added
    group: str = ""  # the vertex group that shows its place
    other: str = ""  # the name of a prop or a piece of scenery, with an empty `part`; or of a partner's source
    by: str = ""  # the name of the source that touches, if that is not the first one

    @property
    def title(self) -> str:
        return f"{self.by}: " * bool(self.by) + describe(self.hand, self.part, self.other)

    @property
    def label(self) -> str:
        return f"{self.title}, frames {self.first}\N{EN DASH}{self.last}"

    @property
    def edited(self) -> bool:
        return (
            not self.enabled or self.strength != 1 or self.place is not None or self.detected != (self.first, self.last)
        )


def part_name(part: str) -> str:
    name, _, side = part.partition(".")
    return {"l": "left ", "r": "right ", "": ""}[side] + name.replace("_", " ")


def describe(hand: str, part: str, other: str = "") -> str:
    return f"{part_name(hand).capitalize()} on {' of '.join(filter(None, (part_name(part), other)))}"


def check_contact(contact: Contact) -> None:
    if not isinstance(contact, Contact):
        raise RetargetError(
            f"contacts must be Contact objects, as detect_contacts returns them, not {type(contact).__name__}."
        )
    if contact.other:
        if contact.hand not in PARTS or contact.hand.startswith("upper_arm") or contact.part not in ("", *PARTS):
            raise RetargetError(
                f"No contact joins '{contact.hand}' and '{contact.other}'. Any part but an upper arm can touch, and "
                f"`part` is empty or a partner's. The parts are {', '.join(PARTS)}."
            )
    elif contact.hand not in HANDS or contact.part not in PARTS:
        raise RetargetError(
            f"No contact joins '{contact.hand}' and '{contact.part}'. "
            f"Use hand.l or hand.r, and one of {', '.join(PARTS)}."
        )
    elif contact.part in (f"{part}{contact.hand[-2:]}" for part in ("upper_arm", "forearm", "hand")):
        raise RetargetError(f"'{contact.label}': a hand cannot touch its own arm. Choose another part.")
    if contact.last < contact.first:
        raise RetargetError(f"'{contact.label}' ends before it starts. Swap its frames.")
    if not 0 <= contact.strength <= MOST_STRENGTH or not all(math.isfinite(value) for value in contact.place or ()):
        raise RetargetError(
            f"'{contact.label}' needs a strength from 0 to {MOST_STRENGTH:g}, and a place made of numbers."
        )
