"""The child's side of `process.Worker`."""

import contextlib
import os
import shutil
import signal
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from ..errors import explain
from .locks import try_lock
from .messages import read_message, write_message
from .process import PROGRESS, REPLY, REQUEST, WANTED

IDLE_SECONDS, WATCH_SECONDS = 0.008, 0.25
Handler = Callable[[str, Any, Callable[[float], None]], Any]


def serve(folder: Path, handle: Handler) -> NoReturn:
    # Nothing here waits on standard input: on Windows, a thread that does can hang the first import of numpy.
    def watch() -> None:
        with contextlib.suppress(OSError):
            while not try_lock(folder / WANTED):
                time.sleep(WATCH_SECONDS)
        # The parent is gone, however it went: stop at once, even in mid-solve.
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)

    def report(share: float) -> None:
        (folder / PROGRESS).write_text(f"{share:.4f}")

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C is the parent's to handle
    threading.Thread(target=watch, daemon=True).start()
    while True:
        while not (folder / REQUEST).exists():
            time.sleep(IDLE_SECONDS)
        reply: dict[str, Any]
        try:
            request = _take_request(folder)
            reply = {"result": handle(request["task"], request["argument"], report)}
        except Exception as error:
            reply = {"error": explain(error)}
        write_message(folder / REPLY, reply)


def _take_request(folder: Path) -> Any:
    try:
        return read_message(folder / REQUEST)
    finally:
        (folder / REQUEST).unlink()
