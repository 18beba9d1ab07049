"""Hands orders to child processes, on this machine."""

import atexit
import json
import os
import queue
import sys
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import asdict, dataclass

from ..errors import RetargetError
from ..worker.client import LAUNCHER, isolation_flags, solver_environment, unpack_bundle
from ..worker.process import Worker
from .plan import Order
from .records import Entry, load_record, make_entry

THREAD_LIMITS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
_children: list[Worker] = []
_idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()


@dataclass(frozen=True)
class Errand:
    order: Order
    timeout: float
    parts: list[Entry] | None = None  # the finished clips, if the order is to combine them


def _start_child(sharers: int, inherited: Mapping[str, str]) -> Worker:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    threads = str(max(1, cores // sharers))
    limits = {name: inherited.get(name, threads) for name in THREAD_LIMITS}
    launch = [str(LAUNCHER), "batch.child", json.dumps([[], []])]
    blender = getattr(getattr(sys.modules.get("bpy"), "app", None), "binary_path", "")
    if blender and blender != sys.executable:
        command = [
            blender,
            "--background",
            "--factory-startup",
            "-noaudio",
            "--threads",
            threads,
        ]
        command += [] if {"-E", "-I"} & set(isolation_flags()) else ["--python-use-system-env"]
        command += ["--python-exit-code", "1", "--python", launch[0], "--", *launch[1:]]
    else:
        command = [sys.executable, *isolation_flags(), *launch]
    _children.append(Worker(command, dict(inherited) | limits | solver_environment(), "Blender"))
    return _children[-1]


def run_errand(errand: Errand, sharers: int, inherited: Mapping[str, str] = os.environ) -> list[Entry]:
    """Never raises for a bad clip. `sharers` is how many errands run on this machine at once."""
    order = errand.order
    try:
        child = _idle.get_nowait()
    except queue.Empty:
        child = None
    try:
        if child is None or not child.alive:
            child = _start_child(sharers, inherited)
        child.send("retarget" if errand.parts is None else "combine", {"order": asdict(order), "parts": errand.parts})
        return list(child.receive(errand.timeout))
    except RetargetError as error:
        return [*load_record(order)[0], make_entry(order, None, order.name, error=str(error))]
    finally:
        if child and child.alive:
            _idle.put(child)


@atexit.register
def stop_children() -> None:
    while _children:
        _children.pop().stop()


def run_locally(errands: Sequence[Errand], jobs: int) -> Iterator[tuple[int, list[Entry]]]:
    """Each errand's number and entries, as they finish."""
    sharers = max(1, min(jobs, len(errands)))
    if any(errand.order.recipe.method != "copy" for errand in errands):
        unpack_bundle()
    pool = ThreadPoolExecutor(sharers)
    try:
        numbers = {pool.submit(run_errand, errand, sharers): number for number, errand in enumerate(errands)}
        for future in as_completed(numbers):
            yield numbers[future], future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        stop_children()
        pool.shutdown()
