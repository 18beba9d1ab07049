"""The child's side of `process.Worker`."""

import os
import queue
import shutil
import signal
import threading
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from ..errors import RetargetError
from .messages import read_message, write_message
from .process import PROGRESS, REPLY, REQUEST

Handler = Callable[[str, Any, Callable[[float], None]], Any]


def serve(folder: Path, handle: Handler) -> NoReturn:
    calls: queue.SimpleQueue[None] = queue.SimpleQueue()

    def listen() -> None:
        while os.read(0, 1):
            calls.put(None)
        # The parent is gone, however it went: stop at once, even in mid-solve.
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)

    def report(share: float) -> None:
        (folder / PROGRESS).write_text(f"{share:.4f}")

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C is the parent's to handle
    threading.Thread(target=listen, daemon=True).start()
    while True:
        calls.get()
        reply: dict[str, Any]
        try:
            request = read_message(folder / REQUEST)
            reply = {"result": handle(request["task"], request["argument"], report)}
        except Exception as error:
            reply = {"error": explain(error)}
        write_message(folder / REPLY, reply)


def explain(error: Exception) -> str:
    if isinstance(error, RetargetError):
        return str(error)
    if isinstance(error, MemoryError) or "can't allocate memory" in str(error):
        return "The solver ran out of memory. Close other programs or shorten the frame range."
    place = traceback.extract_tb(error.__traceback__)[-1]
    return (
        f"camr failed with {type(error).__name__}: {error} ({Path(place.filename).name}, line {place.lineno}). "
        "Please report this."
    )
