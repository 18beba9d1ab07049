"""Sizes beyond which input is refused before any memory is set aside for it."""

from ..errors import RetargetError

MOST_FRAMES = 50_000
MOST_VERTICES = 2_000_000
MOST_BONES = 5_000
MOST_TRIANGLES = 20_000_000  # of the scenery near the sources, or of the props
MOST_MOVING = 200  # pieces of scenery that move near the sources
MOST_BYTES, MOST_TAKES = 2**30, 200  # of a file of arrays, unpacked
MOST_PROPS, MOST_PAIRS = 32, 16


def check_size(owner: str, count: int, limit: int, things: str, fix: str) -> None:
    if count > limit:
        raise RetargetError(f"'{owner}' has {count:,} {things}, and the limit is {limit:,}. {fix}")
