"""What is sent to the solver and what comes back. Plain arrays, so neither side needs the other's packages."""

from dataclasses import dataclass
from typing import Any

from .humanoid.types import Character, Motion
from .settings import Tuning


@dataclass(frozen=True)
class Job:
    source: Character
    motion: Motion
    target: Character
    method: str
    device: str
    tuning: Tuning
    weights: str  # path of the network's weights


@dataclass(frozen=True)
class Solution:
    motion: Motion
    figures: dict[str, Any]  # the solver's part of the report; frames count from zero
