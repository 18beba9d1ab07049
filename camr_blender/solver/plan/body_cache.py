"""The characters that were prepared most recently."""

from collections import OrderedDict
from collections.abc import Sequence

from ...humanoid.types import Character
from ...worker.messages import digest_of
from ..maths.cores import side_by_side
from ..terms.problem import Body, prepare_body

KEPT_BODIES = 24  # about 5 MB each

_bodies: OrderedDict[bytes, Body] = OrderedDict()


def bodies_of(characters: Sequence[Character]) -> list[tuple[Body, bool]]:
    """Each prepared character, and whether it was prepared before."""
    keys = [digest_of(character) for character in characters]
    new = {key: character for key, character in zip(keys, characters, strict=True) if key not in _bodies}
    _bodies.update(zip(new, side_by_side(prepare_body, list(new.values())), strict=True))
    bodies = [(_bodies[key], key not in new) for key in keys]
    for key in keys:
        _bodies.move_to_end(key)
    while len(_bodies) > KEPT_BODIES:
        _bodies.popitem(last=False)
    return bodies
