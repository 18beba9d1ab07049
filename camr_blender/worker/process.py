"""A child process that serves one request at a time.

Requests and replies are files in a private folder, so the parent can poll without threads on every platform. The
parent holds a lock there, by which the child knows that it is still wanted. A request is cancelled by removing its
progress file, which the child notices when it next reports.
"""

import contextlib
import errno
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..common.files import patiently, write_atomically
from ..common.locks import try_lock
from ..errors import RetargetError, full_disk_message
from .install.machine import NO_WINDOW
from .messages import take_message, write_message

POLL_SECONDS, PROGRESS_SECONDS = 0.004, 0.05  # between looks for a reply, and for progress
PATIENCE_SECONDS = 10.0  # for a child to drop a cancelled request, before another takes its place
# The first three have the request's number after them.
REQUEST, REPLY, PROGRESS, LOG, WANTED, SERVING = "request", "reply", "progress", "log", "wanted", "serving"
COMPILING = "compiling"  # is there from a request's first compilation until its reply
COMPILING_TEXT = "Compiling the solver, only this once"
WILL = "will"  # a file to write if the child crashes
_ENDED_BY = {-1: "SIGHUP", -2: "SIGINT", -15: "SIGTERM"}


class Cancelled(BaseException):
    """Raised in a child whose request is no longer wanted. No handler of errors is to catch it."""


def pause_after(started: float, longest: float) -> float:
    """Seconds until the next look for a message. A stream's comes soon, and must not be kept waiting."""
    return min(longest, 0.0001 + (time.monotonic() - started) / 30)


class Worker:
    def __init__(self, command: Sequence[str], environment: Mapping[str, str], name: str) -> None:
        """The folder's path is appended to `command`. `name` is what messages call the process."""
        self.command, self._environment, self._name = list(command), dict(environment), name
        self._folder = Path(tempfile.mkdtemp(prefix="camr-"))
        self.busy, self._progress, self._number = False, 0.0, 0
        self._has_said_compiling = False
        self._cancelled: list[tuple[int, float]] = []  # requests, with the times
        self._wanted = try_lock(self._folder / WANTED)
        self._start()

    def _start(self) -> None:
        try:
            with (self._folder / LOG).open("wb") as log:
                self.process = subprocess.Popen(
                    [*self.command, str(self._folder)],
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    # Its temporary files go with this folder, even if it is killed.
                    env=self._environment | dict.fromkeys(("TMPDIR", "TMP", "TEMP"), str(self._folder)),
                    creationflags=NO_WINDOW,
                )
        except OSError as error:
            self._tidy()
            raise RetargetError(
                f"Cannot start {self._name} with '{self.command[0]}': {error.strerror}. "
                "Correct the Python in camr's preferences or in CAMR_PYTHON."
            ) from error

    def _file(self, kind: str, number: int | None = None) -> Path:
        return self._folder / f"{kind}-{self._number if number is None else number}"

    @property
    def alive(self) -> bool:
        return self.process.poll() is None

    @property
    def is_serving(self) -> bool:
        """It has loaded."""
        return self.alive and (self._folder / SERVING).exists()

    @property
    def is_compiling(self) -> bool:
        return (self._folder / COMPILING).exists()

    def send(self, task: str, argument: Any) -> None:
        self._number += 1
        self._file(PROGRESS).write_text("0")
        write_message(self._file(REQUEST), {"task": task, "argument": argument})
        self.busy, self._progress = True, 0.0

    def cancel(self) -> None:
        """The child keeps its caches, and can be sent another request at once."""
        if self.busy:
            patiently(self._file(PROGRESS).unlink)
            self._cancelled.append((self._number, time.monotonic()))
            self.busy = False

    def _replace_if_stuck(self) -> None:
        while self._cancelled and self._file(REPLY, self._cancelled[0][0]).exists():
            patiently(self._file(REPLY, self._cancelled.pop(0)[0]).unlink)
        if self._cancelled and self.is_serving and time.monotonic() - self._cancelled[0][1] > PATIENCE_SECONDS:
            self.process.kill()
            self.process.wait()
            for name in (SERVING, WILL):
                (self._folder / name).unlink(missing_ok=True)
            self._cancelled.clear()
            self._start()

    def progress(self) -> float:
        with contextlib.suppress(OSError, ValueError):  # caught in mid-write
            self._progress = max(self._progress, float(self._file(PROGRESS).read_text()))
        return self._progress

    def ready(self) -> bool:
        self._replace_if_stuck()
        return self._file(REPLY).exists() or not self.alive

    def receive(self, timeout: float | None = None, progress: Callable[[float], None] = lambda share: None) -> Any:
        """Wait for the reply, telling `progress` meanwhile.

        The child is stopped if the user interrupts the wait, or if `timeout` seconds bring no progress.
        """
        asked = started = looked = time.monotonic()
        told = 0.0
        try:
            while not self.ready():
                if time.monotonic() - looked > PROGRESS_SECONDS:
                    looked = time.monotonic()
                    if self.is_compiling and not self._has_said_compiling:
                        self._has_said_compiling = True
                        print(f"{COMPILING_TEXT}. It takes about half a minute.", file=sys.stderr, flush=True)
                    if self.progress() > told:
                        started = looked
                        progress(told := self.progress())
                if timeout is not None and time.monotonic() - started > timeout:
                    raise RetargetError(
                        f"{self._name.capitalize()} made no progress for {timeout:g} s and was stopped. "
                        "Check the file, or raise the timeout."
                    )
                time.sleep(pause_after(asked, POLL_SECONDS))
            if not self._file(REPLY).exists():
                self._carry_out_will()
                raise RetargetError(self._cause_of_death())
            reply = take_message(self._file(REPLY))
        except Cancelled:
            self.cancel()
            raise
        except BaseException:
            self.stop()
            raise
        patiently(self._file(PROGRESS).unlink)
        self.busy = False
        if "error" in reply:
            raise RetargetError(reply["error"])
        return reply["result"]

    def _carry_out_will(self) -> None:
        if (self._folder / WILL).exists() and self.process.returncode not in _ENDED_BY:
            path, text = take_message(self._folder / WILL)
            with contextlib.suppress(RetargetError):
                write_atomically(Path(path), text)

    def _cause_of_death(self) -> str:
        log = self._folder / LOG
        lines = log.read_text(encoding="utf-8", errors="replace").strip().splitlines() if log.exists() else []
        status = self.process.returncode
        if status == errno.ENOSPC:
            return full_disk_message()
        if status == -9:
            return (
                f"{self._name.capitalize()} was killed, most likely for lack of memory. "
                "Close other programs or shorten the frame range."
            )
        if status in _ENDED_BY:
            return f"{self._name.capitalize()} was stopped from outside ({_ENDED_BY[status]}). Run the command again."
        return (
            f"{self._name.capitalize()} stopped unexpectedly (status {status}): "
            f"{' '.join(lines[-2:])} Run `camr doctor` to check the installation."
        )

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()
        self.busy = False
        self._tidy()

    def _tidy(self) -> None:
        if self._wanted:
            self._wanted.close()
        shutil.rmtree(self._folder, ignore_errors=True)
