"""Sizes beyond which input is refused before any memory is set aside for it, or as cut off."""

from ..errors import RetargetError

MOST_FRAMES, MOST_FPS = 50_000, 1000
MOST_VERTICES = 2_000_000
MOST_BONES = 5_000
MOST_TRIANGLES = 20_000_000  # of the scenery near the sources, or of the props
MOST_MOVING = 200  # pieces of scenery that move near the sources
MOST_BYTES, MOST_TAKES = 2**30, 200  # of a file of arrays, unpacked
MOST_PROPS, MOST_PAIRS = 32, 16


def check_whole(name: str, frames: float, promised: float) -> None:
    """Writers miscount by one. More are missing only from a file that was cut off."""
    if frames < promised - 1:
        raise RetargetError(
            f"'{name}' ends after {frames:.0f} of the {promised:.0f} frames that its header counts. Copy it again; "
            "or, if it was shortened on purpose, correct that count."
        )


def check_size(owner: str, count: int, limit: int, things: str, fix: str) -> None:
    if count > limit:
        raise RetargetError(f"'{owner}' has {count:,} {things}, and the limit is {limit:,}. {fix}")
