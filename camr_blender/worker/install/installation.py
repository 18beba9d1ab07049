"""One installation, from wheels to a folder of packages that have been seen to load."""

import errno
import secrets
import shutil
import sys
import time
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path

from ...common.files import LOCKED_SECONDS
from ...common.locks import try_lock
from ...errors import RetargetError
from .bundle import Bundle
from .children import ChildFailed, pip_path, run_python
from .machine import TORCH, torch_arguments, unsupported
from .unpacking import extended, unpack

Steps = Generator[tuple[float, str], None, None]  # yields the share that is done, and what is going on
OTHER_PACKAGES = ("scipy==1.17.1", "numpy==2.3.5", "numba==0.68.1", "llvmlite==0.50.0")
NEEDED = ("torch", "scipy", "numba")
SLICE_SECONDS = 0.04  # of work between two steps
_CHECK = "import sys; sys.path.insert(0, sys.argv[1]); import torch, scipy.spatial, numba; torch.zeros(1).numpy()"


def folder_name() -> str:
    """Packages are built for one version of Python."""
    return f"py{sys.version_info.major}{sys.version_info.minor}"


def is_installed(folder: Path) -> bool:
    """A folder that lacks one of the packages is installed again."""
    return all((folder / name).is_dir() for name in NEEDED)


def install(folder: Path, source: Bundle | Path | str, *, replace: bool = True) -> Steps:
    """From a zip's wheels, a folder of wheels, or by downloading the build "cpu" or "cuda".

    Closing the steps cancels. Until the last one, and after any error, `folder` is as it was.
    """
    if reason := unsupported() or (source.misfit if isinstance(source, Bundle) else ""):
        raise RetargetError(f"{reason}.")
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        while not (lock := try_lock(folder.with_suffix(".lock"))):
            yield 0.0, "Waiting for another Blender, which is installing the solver"
        with lock:
            if replace or not is_installed(folder):
                yield from _install_alone(folder, source)
    except OSError as error:
        raise RetargetError(f"The solver could not be installed in '{folder.parent}': {_cause(error)}") from error


def _cause(error: OSError) -> str:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return f"the disk is full ({error.strerror}). Free some space, and try again."
    if error.errno == errno.ENAMETOOLONG or getattr(error, "winerror", 0) == 206:
        return "its path is too long. Set BLENDER_USER_RESOURCES to a folder with a shorter one."
    if isinstance(error, PermissionError):
        return (
            f"'{error.filename}' is in use or protected. Close other Blenders, and check the folder's permissions "
            "and your virus scanner."
        )
    return f"{error.strerror} ('{error.filename}')."


def _install_alone(folder: Path, source: Bundle | Path | str) -> Steps:
    for leftover in folder.parent.glob(f"{folder.name}-*"):
        shutil.rmtree(extended(leftover), ignore_errors=True)
    # A new name, since a leftover may be locked; and a short one, since Windows limits paths.
    work = folder.with_name(f"{folder.name}-{secrets.token_hex(2)}")
    work.mkdir()
    try:
        if isinstance(source, Bundle):
            wheels, start = source.wheels, 0.0
        else:
            yield from _fetch(source, work)
            wheels, start = dict.fromkeys(sorted(work.glob("w/*.whl")), ""), 0.5
        for share in _sliced(unpack(wheels, work / "p")):
            yield start + (0.9 - start) * share, "Unpacking the solver"
        yield from _check(work)
        yield from _swap(folder, work)
    finally:
        shutil.rmtree(extended(work), ignore_errors=True)


def _sliced(shares: Iterator[float]) -> Iterator[float]:
    due = 0.0
    for share in shares:
        if time.monotonic() >= due:
            yield share
            due = time.monotonic() + SLICE_SECONDS


def _fetch(source: Path | str, work: Path) -> Steps:
    if isinstance(source, Path):
        if not any(source.glob("*.whl")):
            raise RetargetError(f"'{source}' holds no .whl files. Choose a folder with the solver's wheels.")
        wanted, fix = [f"torch=={TORCH}", "--no-index", "--find-links", str(source)], "Check the folder of wheels."
    else:
        wanted, fix = torch_arguments(source), "Check the connection, or install camr's complete zip."
    options = ["--only-binary=:all:", "--no-input", "--disable-pip-version-check", "--progress-bar=off"]
    command = [str(pip_path()), "download", "--dest", str(work / "w"), *options, *wanted, *OTHER_PACKAGES]
    try:
        # Gigabytes may not fit in the system's temporary folder.
        with closing(run_python(command, work / "log", dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(work)))) as lines:
            for line in lines:
                yield 0.1, line[:70] or "Starting pip"
    except ChildFailed as error:
        if "[Errno 28]" in str(error):
            raise OSError(errno.ENOSPC, "while downloading") from error
        raise RetargetError(f"The solver could not be installed: {error} {fix}") from error


def _check(work: Path) -> Steps:
    try:
        with closing(run_python(["-c", _CHECK, str(work / "p")], work / "log")) as lines:
            for _ in lines:
                yield 0.93, "Checking that the solver loads"
    except ChildFailed as error:
        fix = " Install Microsoft's latest Visual C++ Redistributable." * ("WinError 1" in str(error))
        raise RetargetError(
            f"The solver could not be installed, because its packages do not load: {error}{fix}"
        ) from error


def _swap(folder: Path, work: Path) -> Steps:
    deadline = time.monotonic() + LOCKED_SECONDS
    while True:
        try:
            if folder.exists():
                folder.rename(work / "old")
            (work / "p").rename(folder)
            return
        except OSError as error:
            if (work / "old").exists():
                (work / "old").rename(folder)
            if not isinstance(error, PermissionError) or time.monotonic() > deadline:
                raise
        yield 0.98, "Waiting for a locked file"
