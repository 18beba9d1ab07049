"""Paths of the installed package, and writing files so that a crash never leaves half of one."""

import hashlib
import os
import shutil
import stat
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

from ..errors import RetargetError, is_disk_full
from .locks import try_lock

PACKAGE = Path(__file__).resolve().parents[1]
PARTIAL_PREFIX, LOCK, FILES = ".camr-partial-", "lock", "files"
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
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if is_disk_full(error):
            raise RetargetError(
                f"Cannot write '{path}': the disk is full. Free some space there and in the temporary folder."
            ) from None
        if isinstance(error, OSError):
            raise RetargetError(f"Cannot write '{path}': {error.strerror}. Choose another place.") from error
        raise


def check_place(path: Path) -> None:
    """That a file could be written here, before any work is spent on it."""
    with _writing(path):
        if path.is_dir() or (path.exists() and not path.stat().st_mode & stat.S_IWUSR):
            raise OSError(0, "it is a folder" if path.is_dir() else "it is read-only")
        with tempfile.TemporaryFile(dir=next(filter(Path.exists, path.absolute().parents))):
            pass


def _clear_abandoned(parent: Path, prefix: str) -> None:
    """What killed processes left. A folder in use is locked."""
    for lock in parent.glob(f"{prefix}*/{LOCK}"):
        with suppress(OSError):
            if lock.with_name(FILES).exists() and (held := try_lock(lock)):
                held.close()
                shutil.rmtree(lock.parent)


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """A place to write `path` and any files that go with it. They move into its folder only on success."""
    path = path.absolute()  # Blender resolves relative paths against $PWD, which may be stale
    prefix = PARTIAL_PREFIX + hashlib.sha256(os.fsencode(path.name)).hexdigest()[:8]
    with _writing(path), ExitStack() as tidy:
        path.parent.mkdir(parents=True, exist_ok=True)
        _clear_abandoned(path.parent, prefix)
        own = Path(tempfile.mkdtemp(prefix=prefix, dir=path.parent))
        tidy.callback(shutil.rmtree, own, ignore_errors=True)
        with suppress(OSError):  # some network drives have no locks
            tidy.enter_context(try_lock(own / LOCK) or nullcontext())
        (folder := own / FILES).mkdir()
        yield folder / path.name
        for written in sorted(filter(Path.is_file, folder.rglob("*")), key=lambda each: each == folder / path.name):
            (place := path.parent / written.relative_to(folder)).parent.mkdir(parents=True, exist_ok=True)
            patiently(partial(written.replace, place))


def write_atomically(path: Path, text: str) -> None:
    with staged(path) as unfinished:
        unfinished.write_text(text, encoding="utf-8", errors="replace")
