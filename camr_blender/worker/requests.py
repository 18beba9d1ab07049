"""What is sent to the solver and what comes back. Plain arrays, so neither side needs the other's packages."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..common.settings import Tuning
from ..contact import Contact
from ..humanoid.loops import closed_motion, cycle_of, find_period, one_cycle
from ..humanoid.pose import copy_rotations
from ..humanoid.types import Array, Character, Motion


@dataclass(frozen=True)
class Thing:
    """A rigid mesh. Its path takes it to the shared space, which has Z up, the floor at zero, and about centimetres."""

    name: str
    vertices: Array  # [V, 3]
    triangles: Array  # [T, 3]
    path: Array  # [F, 3, 4] turns and shifts, or [1, 3, 4] if it keeps still


@dataclass(frozen=True)
class Prop:
    thing: Thing
    pair: int  # whose it is
    joint: int  # that it hangs from, or -1
    size: float  # in its target's space, of one unit of its vertices


@dataclass(frozen=True)
class PairRequest:
    """One source and its target. Each one's space is the shared space, scaled so that the character is 180 tall."""

    name: str  # of the source
    source: Character
    motion: Motion
    target: Character
    copy: Motion  # copied rotations, where the target is to perform
    edits: list[Contact]  # frames count from zero, and places are in the target's standard space, as bound
    source_size: float = 1.0  # in the shared space, of one unit of the source's
    target_size: float = 1.0
    planted: Array | None = None  # [F, 4] how surely a repair has planted the source's heels and balls


@dataclass(frozen=True)
class SolveRequest:
    """Characters that are solved together with what they touch. One character alone has only the floor."""

    pairs: list[PairRequest]
    method: str
    device: str
    tuning: Tuning
    weights: str  # path of the network's weights
    scenery: list[Thing] = field(default_factory=list)
    props: list[Prop] = field(default_factory=list)
    on_location: bool = False  # the targets perform where the sources are, and not where they stand
    period: int = 0  # the frames of one cycle, if all of it is a closed loop
    reflects: bool = False  # it mirrors a performance onto a symmetric body, so its result mirrors the plain one

    def one_cycle(self) -> "SolveRequest":
        """A loop's frames from its first pose to that pose again."""
        if not self.period:
            return self

        def cycled(thing: Thing) -> Thing:
            if len(thing.path) == 1:
                return thing
            turns, places = cycle_of(thing.path[..., :3], thing.path[..., 3], self.period)
            return replace(thing, path=np.concatenate([turns, places[..., None]], -1))

        pairs = [
            replace(pair, motion=one_cycle(pair.motion, self.period), copy=one_cycle(pair.copy, self.period))
            for pair in self.pairs
        ]
        props = [replace(prop, thing=cycled(prop.thing)) for prop in self.props]
        return replace(self, pairs=pairs, scenery=list(map(cycled, self.scenery)), props=props)


def alone(
    source: Character,
    motion: Motion,
    target: Character,
    method: str,
    device: str,
    tuning: Tuning,
    weights: str,
    edits: Sequence[Contact] = (),
) -> SolveRequest:
    motion = closed_motion(motion, period := find_period(motion) * (method != "paper"))
    pair = PairRequest("", source, motion, target, copy_rotations(source, motion, target), list(edits))
    return SolveRequest([pair], method, device, tuning, weights, period=period)


@dataclass(frozen=True)
class Solution:
    motion: Motion
    figures: dict[str, Any]  # the solver's part of the report; frames count from zero
    props: list[Array] = field(default_factory=list)  # [F, 3, 4] in the target's space, for each of its props
    unedited: Motion | None = None  # if edits changed it


@dataclass(frozen=True)
class ContactPreview:
    """A contact, and the [K, 3] points of each body where it happens, in standard space as bound."""

    contact: Contact
    on_source: Array
    on_target: Array


@dataclass(frozen=True)
class StreamedPose:
    """One frame of a stream. Its motions' `fps` say how long ago the frame before it was."""

    motion: Motion
    copy: Motion
    afresh: bool  # it does not follow from the frame before
    paths: list[Array] = field(default_factory=list)  # [3, 4] where each piece of scenery that moves is now


@dataclass(frozen=True)
class DraggedPose:
    """Asks for one frame of a kept solve, as edits that are still being made would leave it."""

    solve: str  # as its figures name it
    pair: int
    frame: int  # counted from zero
    edits: list[list[Contact]]  # each pair's
