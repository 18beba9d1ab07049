"""Time spent, and time left in words."""

import time
from collections.abc import Iterator
from contextlib import contextmanager


class Clock:
    def __init__(self) -> None:
        self._started = time.monotonic()

    def left(self, share: float) -> str:
        """Empty until there is enough to go on."""
        if share < 0.02:
            return ""
        seconds = round((time.monotonic() - self._started) * (1 - share) / share)
        if seconds >= 3600:
            return f"{seconds // 3600} h {seconds % 3600 // 60} min left"
        return f"{round(seconds / 60)} min left" if seconds >= 100 else f"{seconds} s left"


@contextmanager
def timed(seconds: dict[str, float], name: str) -> Iterator[None]:
    started = time.perf_counter()
    yield
    seconds[name] = round(seconds.get(name, 0) + time.perf_counter() - started, 3)
