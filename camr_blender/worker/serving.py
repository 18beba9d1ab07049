"""The child's side of `process.Worker`."""

import contextlib
import errno
import os
import re
import shutil
import signal
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from ..common.files import patiently
from ..common.locks import try_lock
from ..errors import explain, is_disk_full
from .messages import take_message, write_message
from .process import COMPILING, PROGRESS, REPLY, REQUEST, SERVING, WANTED, WILL, Cancelled, pause_after

IDLE_SECONDS, WATCH_SECONDS = 0.008, 0.25
Handler = Callable[[str, Any, Callable[[float], None]], Any]


_folders: list[Path] = []  # that this process serves
_using_files = threading.Lock()  # Windows cannot remove a folder with a file that is open


@contextlib.contextmanager
def if_it_crashes(path: Path, text: str) -> Iterator[None]:
    """If this process dies meanwhile, its parent writes this file. Being cancelled or ended is no crash."""
    for folder in _folders:
        with _using_files:
            write_message(folder / WILL, [str(path), text])
    try:
        yield
    finally:
        for folder in _folders:
            patiently((folder / WILL).unlink)


def say_compiling() -> None:
    for folder in _folders:
        with _using_files:
            (folder / COMPILING).touch()


def _waiting_requests(folder: Path) -> list[int]:
    with _using_files:
        return [int(match[1]) for name in os.listdir(folder) if (match := re.fullmatch(rf"{REQUEST}-(\d+)", name))]


def serve(folder: Path, handle: Handler, think_ahead: Callable[[], None] = lambda: None) -> NoReturn:
    """`think_ahead` is called after each reply, for work that the next request would otherwise begin with."""
    _folders.append(folder)

    # Nothing here waits on standard input: on Windows, a thread that does can hang the first import of numpy.
    def watch() -> None:
        with contextlib.suppress(OSError):
            while not try_lock(folder / WANTED):
                time.sleep(WATCH_SECONDS)
        # The parent is gone, however it went: stop at once, even in mid-solve.
        _using_files.acquire()
        for stream in (1, 2):  # the log is open too
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)

    def report(number: int, share: float) -> None:
        try:
            with _using_files, (folder / f"{PROGRESS}-{number}").open("r+") as file:
                file.write(f"{share:.4f}")
        except FileNotFoundError:
            raise Cancelled from None
        except PermissionError:
            pass  # the next one will do

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C is the parent's to handle
    (folder / SERVING).touch()
    threading.Thread(target=watch, daemon=True).start()
    while True:
        answered = time.monotonic()
        while not (numbers := _waiting_requests(folder)):
            time.sleep(pause_after(answered, IDLE_SECONDS))
        number, reply = min(numbers), {}
        try:
            with _using_files:
                request = take_message(folder / f"{REQUEST}-{number}")
            report(number, 0.0)
            reply = {"result": handle(request["task"], request["argument"], partial(report, number))}
        except Cancelled:
            pass
        except Exception as error:
            reply = {"error": explain(error)}
        try:
            with _using_files:
                (folder / COMPILING).unlink(missing_ok=True)
                write_message(folder / f"{REPLY}-{number}", reply)
        except OSError as error:
            if is_disk_full(error):  # so not even the log can say it
                os._exit(errno.ENOSPC)
            raise
        with contextlib.suppress(Exception):  # the next request meets it again, and can tell
            think_ahead()
