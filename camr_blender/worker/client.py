"""Chooses the solver's Python, and keeps its process warm between calls."""

import atexit
import contextlib
import importlib.util
import json
import os
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from weakref import WeakKeyDictionary

from ..common.files import PACKAGE, weights_path
from ..errors import RetargetError
from .install.bundle import Bundle, bundled
from .install.installation import NEEDED, install, is_installed
from .process import POLL_SECONDS, Worker

LAUNCHER = PACKAGE / "worker" / "launch.py"
# Without these, glibc returns each large tensor to the system and page faults take a fifth of a solve.
_ALLOCATOR = {"MALLOC_MMAP_THRESHOLD_": str(32 << 20), "MALLOC_TRIM_THRESHOLD_": str(256 << 20)}
# The solver shares out the cores itself.
_THREADS = {"OPENBLAS_NUM_THREADS": "1", "VECLIB_MAXIMUM_THREADS": "1"}


@dataclass(frozen=True)
class Interpreter:
    python: str = ""  # one that the user names; empty for the one that runs Blender
    packages: Path | None = None  # the add-on's own folder of packages


def _inherited() -> Interpreter:
    packages = os.environ.get("CAMR_PACKAGES")
    return Interpreter(packages=Path(packages) if packages else None)


# The add-on replaces this with a function that reads its preferences.
configured: Callable[[], Interpreter] = _inherited
_workers: list[Worker] = []
_reserved: list[Worker] = []
_interpreters: WeakKeyDictionary[Worker, Interpreter] = WeakKeyDictionary()  # that they were started with


def interpreter() -> Interpreter:
    chosen = configured()
    packages = chosen.packages if chosen.packages and is_installed(chosen.packages) else None
    return Interpreter(os.environ.get("CAMR_PYTHON") or chosen.python, packages)


def solver_environment() -> dict[str, str]:
    """Variables that make a child process, which has no preferences, choose the same solver."""
    chosen = interpreter()
    return {"CAMR_PYTHON": chosen.python, "CAMR_PACKAGES": str(chosen.packages or "")}


def solver_available() -> bool:
    """A quick guess that imports nothing."""
    chosen = interpreter()
    return bool(
        chosen.python or chosen.packages or _has_own_packages() or ((bundle := unused_bundle()) and not bundle.misfit)
    )


def _has_own_packages() -> bool:
    return all(importlib.util.find_spec(name) for name in NEEDED)


def unused_bundle() -> Bundle | None:
    """The zip's wheels, if the solver needs them and they have not been unpacked yet."""
    chosen = interpreter()
    bundle = None if chosen.python or chosen.packages or not configured().packages else bundled()
    return None if bundle and bundle.misfit and _has_own_packages() else bundle


def unpack_bundle() -> None:
    """Blocks. The buttons do this beforehand, with progress."""
    if (bundle := unused_bundle()) and (folder := configured().packages):
        for _ in install(folder, bundle, replace=False):
            time.sleep(POLL_SECONDS)


def isolation_flags() -> list[str]:
    """Make a child Python ignore what this one ignores. Blender ignores PYTHONHOME and PYTHONPATH."""
    app = getattr(sys.modules.get("bpy"), "app", None)
    own = list(getattr(app, "python_args", ())) if app and app.binary_path not in ("", sys.executable) else []
    return own + ["-E"] * sys.flags.ignore_environment + ["-s"] * sys.flags.no_user_site


def _command() -> list[str]:
    chosen = interpreter()
    if chosen.python:
        return [chosen.python, "-E", str(LAUNCHER), "solver.process", "[[], []]"]
    paths = (
        [[str(chosen.packages)], []]
        if chosen.packages
        else [[], [path for path in sys.path if path.endswith(("-packages", "modules"))]]
    )
    flags = ["-I"] if chosen.packages else isolation_flags()
    return [sys.executable, *flags, str(LAUNCHER), "solver.process", json.dumps(paths)]


def idle_solver(*, reserving: bool = False) -> Worker:
    """A running solver with nothing to do. Starting one returns at once, and it loads while the caller works.

    One that is reserved gets no other job until it is released.
    """
    unpack_bundle()
    command, chosen = _command(), interpreter()
    for worker in [w for w in _workers if not w.busy and (not w.alive or _interpreters[w] != chosen)]:
        worker.stop()
        _workers.remove(worker)
    if all(worker.busy for worker in _workers):
        _workers.append(Worker(command, _ALLOCATOR | _THREADS | dict(os.environ), "the solver"))
        _interpreters[_workers[-1]] = chosen
    worker = next(worker for worker in _workers if not worker.busy)
    if reserving:
        _workers.remove(worker)
        _reserved.append(worker)
    return worker


def release(worker: Worker) -> None:
    if worker in _reserved:
        _reserved.remove(worker)
        if worker.alive and not _workers:
            worker.cancel()
            _workers.append(worker)
        else:  # one that stays warm is enough
            worker.stop()


def warm_up() -> None:
    """Starts the solver ahead of its first job, if that takes no installation. Its faults can wait for that job."""
    if not (_workers or _reserved) and solver_available() and not unused_bundle():
        with contextlib.suppress(RetargetError):
            idle_solver()


def describe_solver(*, trial: bool = False) -> dict[str, str]:
    """The versions and the device. A `trial` also times a short solve on the CPU and on any GPU."""
    worker = idle_solver()
    worker.send("trial" if trial else "describe", str(weights_path()))
    return dict(worker.receive(timeout=600))


@atexit.register
def stop_solvers() -> None:
    while _workers or _reserved:
        (_workers or _reserved).pop().stop()
