"""Paths of the installed package, and writing files so that a crash never leaves half of one."""

import hashlib
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TypeVar

from ..errors import RetargetError

PACKAGE = Path(__file__).resolve().parents[1]
PARTIAL_PREFIX = ".camr-partial-"
LOCKED_SECONDS, RETRY_SECONDS = 5.0, 0.02
Outcome = TypeVar("Outcome")
NETWORKS = ("camr", "denoiser", "stances")


def weights_path(network: str = "camr") -> Path:
    """Inside the package once installed, and beside it in a checkout."""
    installed = PACKAGE / "models" / f"{network}.npz"
    return installed if installed.exists() else PACKAGE.parent / "models" / installed.name


def patiently(act: Callable[[], Outcome]) -> Outcome:
    """On Windows, a virus scanner or an indexer holds a new file for a moment, and nobody else may touch it."""
    deadline = time.monotonic() + LOCKED_SECONDS
    while True:
        try:
            return act()
        except PermissionError:
            if time.monotonic() > deadline:
                raise
            time.sleep(RETRY_SECONDS)


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """A place to write `path` and any files that go with it. They move into its folder only on success."""
    path = path.absolute()  # Blender resolves relative paths against $PWD, which may be stale
    try:
        # Named after the file, so that writing it again clears away what a killed process left.
        folder = path.parent / (PARTIAL_PREFIX + hashlib.sha256(path.name.encode()).hexdigest()[:12])
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        try:
            yield folder / path.name
            for written in sorted(filter(Path.is_file, folder.rglob("*")), key=lambda each: each == folder / path.name):
                (place := path.parent / written.relative_to(folder)).parent.mkdir(parents=True, exist_ok=True)
                patiently(partial(written.replace, place))
        finally:
            shutil.rmtree(folder, ignore_errors=True)
    except OSError as error:
        raise RetargetError(f"Cannot write '{path}': {error.strerror}. Choose another place.") from error


def write_atomically(path: Path, text: str) -> None:
    with staged(path) as unfinished:
        unfinished.write_text(text, encoding="utf-8", errors="replace")
