"""After the body is solved: its costume swings, if that is wanted, and the report says what goes through what."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from ..common.settings import Costume
from ..common.slices import Sliced, aside
from ..humanoid.costume.outfit import Outfit
from ..humanoid.loops import cycle_frames, one_cycle
from ..humanoid.rig.binding import Binding
from ..humanoid.rig.side_bones import SideMotion
from ..humanoid.rotations import from_rotation_vector
from ..humanoid.types import Array
from ..scene.reading.scenery_search import ScenerySearch
from ..worker.messages import digest_of
from ..worker.requests import Solution, Thing

KEPT = 4  # outfits, and unedited swings, so that an edit costs only what it touches
UNBENT = np.radians(1.5)  # a garment that does not swing, and never has to bend further, gets no keys
Value = TypeVar("Value")
_outfits: dict[bytes, Outfit] = {}
_swings: dict[bytes, Array] = {}


@dataclass(frozen=True)
class Dressed:
    bones: dict[str, SideMotion] = field(default_factory=dict)
    figures: list[dict[str, Any]] = field(default_factory=list)  # the report's; frames count from zero


def _kept(cache: dict[bytes, Value], key: bytes, value: Value) -> Value:
    cache[key] = value
    while len(cache) > KEPT:
        del cache[next(iter(cache))]
    return value


def preparing(binding: Binding, costume: Costume | None, animated: Collection[str]) -> Sliced[tuple[Outfit, bytes]]:
    """With a digest of all that it depends on. It needs no solution, so it can be done while the solver works."""
    anatomy, rig = binding.anatomy, binding.anatomy.rig
    bones = rig.bones, rig.parents, rig.rest, rig.deforms, anatomy.bones, sorted(anatomy.driven), dict(anatomy.springs)
    key = yield from aside(digest_of, [binding.character, anatomy.skins, bones, costume, sorted(animated)])
    return _outfits.get(key) or _kept(_outfits, key, (yield from aside(Outfit, binding, costume, animated))), key


def dressing(
    outfit: Outfit, key: bytes, solution: Solution, scenery: Sequence[Thing], size: float, period: int
) -> Sliced[Dressed]:
    """`size` is the target's in the shared space, and `period` that of a loop or zero."""
    bends = {}
    if outfit.moving:
        swung = yield from _swung(outfit, key, solution, scenery, size, period)
        bends = dict(zip((name for each in outfit.moving for name in each.bones), swung.swapaxes(0, 1), strict=True))
    for garment in outfit.moving if not outfit.swings else ():
        if max(np.abs(bends[name]).max() for name in garment.bones) < UNBENT:
            bends = {name: own for name, own in bends.items() if name not in garment.bones}
    bones = {
        f"costume/{name}": SideMotion(from_rotation_vector(own), 0 * own, False, name) for name, own in bends.items()
    }
    return Dressed(bones, (yield from aside(outfit.figures, solution.motion, bends)))


def _swung(
    outfit: Outfit, key: bytes, solution: Solution, scenery: Sequence[Thing], size: float, period: int
) -> Sliced[Array]:
    """[F, bones, 3]. As with the body, only the frames round each edit are run again."""
    motion = solution.unedited or solution.motion
    search = (yield from aside(ScenerySearch, scenery, size, motion.root, motion.fps)) if scenery else None
    unedited, edited = (
        outfit.swinging(search, one_cycle(each, period), loops=bool(period)) for each in (motion, solution.motion)
    )
    if (bends := _swings.get(key := key + digest_of([motion, scenery, size, period]))) is None:
        pieces, steps = [], unedited.whole()
        while (piece := (yield from aside(lambda: next(steps, None)))) is not None:
            pieces.append(piece)
        bends = _kept(_swings, key, np.concatenate(pieces))
    bends = bends.copy()
    for first, last in edited.changed_runs(unedited):
        bends[first : last + 1] = yield from aside(edited.again, bends, first, last)
    return edited.on_frames(bends)[cycle_frames(len(motion), period)]
