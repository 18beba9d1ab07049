"""What is sent to the solver and what comes back. Plain arrays, so neither side needs the other's packages."""

from dataclasses import dataclass, field
from typing import Any

from .contact import Contact
from .humanoid.types import Array, Character, Motion
from .settings import Tuning


@dataclass(frozen=True)
class Job:
    """Frames in `edits` count from zero, and their places are in the target's standard space, as bound."""

    source: Character
    motion: Motion
    target: Character
    method: str
    device: str
    tuning: Tuning
    weights: str  # path of the network's weights
    edits: list[Contact] = field(default_factory=list)


@dataclass(frozen=True)
class Solution:
    motion: Motion
    figures: dict[str, Any]  # the solver's part of the report; frames count from zero


@dataclass(frozen=True)
class Sighting:
    """A contact, and the [K, 3] points of each body where it happens, in standard space as bound."""

    contact: Contact
    on_source: Array
    on_target: Array
