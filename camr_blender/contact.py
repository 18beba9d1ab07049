"""A contact as users see and edit it."""

import math
import re
from dataclasses import dataclass, replace

from .common.settings import MOST_STRENGTH
from .errors import RetargetError
from .humanoid.parts import CREATURE_PARTS
from .humanoid.skeleton import PARTS, limb_of

HANDS = ("hand.l", "hand.r")
FLOOR_NAME = "floor"


@dataclass
class Contact:
    """A part of the body on another part, on the floor or on something in the world, for a run of frames."""

    hand: str  # the part that touches, which need not be a hand
    part: str  # "floor", "torso", "head", or a limb part such as "thigh.l"
    first: int
    last: int
    strength: float = 1.0
    enabled: bool = True
    place: tuple[float, float, float] | None = None  # where it lands: a point in the target armature's space, at rest
    detected: tuple[int, int] | None = None  # the frames it was found on; None for a contact that was added
    group: str = ""  # the vertex group that shows its place
    other: str = ""  # the name of a prop or a piece of scenery, with an empty `part`; or of a partner's source
    by: str = ""  # the name of the source that touches, if that is not the first one
    incidental: bool = False  # it was found not to be meant, so it is not enabled unless the user does that

    @property
    def title(self) -> str:
        return f"{self.by}: " * bool(self.by) + describe(self.hand, self.part, self.other)

    @property
    def label(self) -> str:
        return f"{self.title}, frames {self.first}\N{EN DASH}{self.last}"

    @property
    def edited(self) -> bool:
        is_steered = self.strength != 1 or self.place is not None or self.detected != (self.first, self.last)
        return self.enabled == self.incidental or is_steered

    @property
    def is_on_own_body(self) -> bool:
        return not self.other and self.part != FLOOR_NAME

    @property
    def is_hand_on_body(self) -> bool:
        return self.is_on_own_body and self.hand in HANDS

    def shifted(self, frames: int) -> "Contact":
        detected = self.detected and (self.detected[0] + frames, self.detected[1] + frames)
        return replace(self, first=self.first + frames, last=self.last + frames, detected=detected)


def part_name(part: str) -> str:
    name, _, side = part.partition(".")
    return {"l": "left ", "r": "right ", "": ""}[side] + re.sub(r"_|(?=\d)", " ", name)


def describe(hand: str, part: str, other: str = "") -> str:
    return f"{part_name(hand).capitalize()} on {' of '.join(filter(None, (part_name(part), other)))}"


def check_contact(contact: Contact) -> None:
    if not isinstance(contact, Contact):
        raise RetargetError(
            f"contacts must be Contact objects, as detect_contacts returns them, not {type(contact).__name__}."
        )
    known = (*PARTS, *CREATURE_PARTS)
    if contact.other:
        if contact.hand not in known or contact.hand.startswith("upper_arm") or contact.part not in ("", *PARTS):
            raise RetargetError(
                f"No contact joins '{contact.hand}' and '{contact.other}'. Any part but an upper arm can touch, and "
                f"`part` is empty or a partner's. The parts are {', '.join(PARTS)}."
            )
    elif contact.hand not in known or contact.part not in (*known, FLOOR_NAME):
        raise RetargetError(
            f"No contact joins '{contact.hand}' and '{contact.part}'. "
            f"Use two of {', '.join(PARTS)}; or one of them and {FLOOR_NAME}."
        )
    elif contact.part in limb_of(contact.hand):
        limb = "arm" if "hand.l" in (own := limb_of(contact.hand)) or "hand.r" in own else "leg" if own[1:] else "skin"
        raise RetargetError(f"'{contact.label}': a part cannot touch its own {limb}. Choose another part.")
    if contact.last < contact.first:
        raise RetargetError(f"'{contact.label}' ends before it starts. Swap its frames.")
    if not 0 <= contact.strength <= MOST_STRENGTH or not all(math.isfinite(value) for value in contact.place or ()):
        raise RetargetError(
            f"'{contact.label}' needs a strength from 0 to {MOST_STRENGTH:g}, and a place made of numbers."
        )
