"""Further processes like the solver's own, so that the windows of a long clip do not share Python's lock."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from .process import Worker

MOST_HELPERS = 7  # each takes about 400 MB


class Pool:
    def __init__(self) -> None:
        self._command: list[str] = []
        self._workers: list[Worker] = []
        self._leased: set[Worker] = set()
        self._lock = threading.Lock()

    def allow(self) -> None:
        """In a process that `launch` started, which can start its like."""
        self._command = [sys.executable, *sys.orig_argv[1:-1]]

    def grow(self, count: int) -> None:
        """Returns at once. Until a helper has loaded, its work is done without it."""
        for worker in [worker for worker in self._workers if not worker.alive]:
            worker.stop()
            self._workers.remove(worker)
        while self._command and len(self._workers) < min(count, MOST_HELPERS):
            self._workers.append(Worker(self._command, os.environ | {"OMP_NUM_THREADS": "1"}, "the solver's helper"))

    @contextmanager
    def lease(self, *, wanted: bool = True) -> Iterator[Worker | None]:
        """A helper with nothing to do, if there is one."""
        with self._lock:
            free = (worker for worker in self._workers if wanted and worker.is_serving and worker not in self._leased)
            if helper := next(free, None):
                self._leased.add(helper)
        try:
            yield helper
        finally:
            if helper:
                self._leased.remove(helper)


helpers = Pool()
