"""A child process that serves one request at a time.

Requests and replies are files in a private folder, so the parent can poll without threads on every platform. The
parent holds a lock there, by which the child knows that it is still wanted.
"""

import contextlib
import shutil
import subprocess
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..common.files import patiently, write_atomically
from ..errors import RetargetError
from .install.machine import NO_WINDOW
from .locks import try_lock
from .messages import take_message, write_message

POLL_SECONDS = 0.004
REQUEST, REPLY, PROGRESS, LOG, WANTED = "request.npz", "reply.npz", "progress", "log", "wanted"
WILL = "will.npz"  # a file to write if the child crashes
_ENDED_BY = {-1: "SIGHUP", -2: "SIGINT", -15: "SIGTERM"}


class Worker:
    def __init__(self, command: Sequence[str], environment: Mapping[str, str], name: str) -> None:
        """The folder's path is appended to `command`. `name` is what messages call the process."""
        self.command, self._name = list(command), name
        self._folder = Path(tempfile.mkdtemp(prefix="camr-"))
        self.busy, self._progress = False, 0.0
        self._wanted = try_lock(self._folder / WANTED)
        try:
            with (self._folder / LOG).open("wb") as log:
                self.process = subprocess.Popen(
                    [*command, str(self._folder)],
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    env=environment,
                    creationflags=NO_WINDOW,
                )
        except OSError as error:
            self._tidy()
            raise RetargetError(
                f"Cannot start {name} with '{command[0]}': {error.strerror}. "
                "Correct the Python in camr's preferences or in CAMR_PYTHON."
            ) from error

    @property
    def alive(self) -> bool:
        return self.process.poll() is None

    def send(self, task: str, argument: Any) -> None:
        patiently(lambda: (self._folder / PROGRESS).write_text("0"))
        write_message(self._folder / REQUEST, {"task": task, "argument": argument})
        self.busy, self._progress = True, 0.0

    def progress(self) -> float:
        with contextlib.suppress(OSError, ValueError):  # caught in mid-write
            self._progress = max(self._progress, float((self._folder / PROGRESS).read_text()))
        return self._progress

    def ready(self) -> bool:
        return (self._folder / REPLY).exists() or not self.alive

    def receive(self, timeout: float | None = None) -> Any:
        """Wait for the reply.

        The child is stopped if the wait is interrupted, or if `timeout` seconds bring no progress.
        """
        started, progress = time.monotonic(), 0.0
        try:
            while not self.ready():
                if timeout is not None and self.progress() > progress:
                    started, progress = time.monotonic(), self.progress()
                if timeout is not None and time.monotonic() - started > timeout:
                    raise RetargetError(
                        f"{self._name.capitalize()} made no progress for {timeout:g} s and was stopped. "
                        "Check the file, or raise the timeout."
                    )
                time.sleep(POLL_SECONDS)
            if not (self._folder / REPLY).exists():
                self._carry_out_will()
                raise RetargetError(self._cause_of_death())
            reply = take_message(self._folder / REPLY)
        except BaseException:
            self.stop()
            raise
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
