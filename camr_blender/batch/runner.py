"""Hands orders to child processes: on this machine, or on each worker of a Dask cluster."""

import atexit
import json
import os
import queue
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import asdict, dataclass

from ..errors import RetargetError
from ..worker.client import LAUNCHER, isolation_flags, solver_environment
from ..worker.process import Worker
from .plan import Order
from .records import Entry, load_record, make_entry

_children: list[Worker] = []
_idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()


@dataclass(frozen=True)
class Errand:
    order: Order
    timeout: float
    parts: list[Entry] | None = None  # the finished clips, if the order is to combine them


def _start_child(sharers: int) -> Worker:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    threads = str(max(1, cores // sharers))
    limits = {
        name: os.environ.get(name, threads) for name in ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
    }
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
    _children.append(Worker(command, dict(os.environ) | limits | solver_environment(), "Blender"))
    return _children[-1]


def run_errand(errand: Errand, sharers: int) -> list[Entry]:
    """Never raises for a bad clip. `sharers` is how many errands run on this machine at once."""
    order = errand.order
    try:
        child = _idle.get_nowait()
    except queue.Empty:
        child = None
    try:
        if child is None or not child.alive:
            child = _start_child(sharers)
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
    pool = ThreadPoolExecutor(sharers)
    try:
        numbers = {pool.submit(run_errand, errand, sharers): number for number, errand in enumerate(errands)}
        for future in as_completed(numbers):
            yield numbers[future], future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        stop_children()
        pool.shutdown()


def _run_on_dask_worker(errand: Errand) -> list[Entry]:
    from distributed import get_worker

    return run_errand(errand, get_worker().state.nthreads)


def run_on_cluster(errands: Sequence[Errand], address: str) -> Iterator[tuple[int, list[Entry]]]:
    """Dask gives a lost worker's errands to another, where the records keep finished clips from being redone."""
    try:
        import distributed
    except ImportError as error:
        raise RetargetError("--scheduler needs Dask. Install camr with its extra: pip install '.[cluster]'.") from error
    try:
        client = distributed.Client(address, timeout=20, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RetargetError(f"Cannot reach a Dask scheduler at '{address}' ({error}). Check the address.") from error
    with client:
        futures = [
            client.submit(_run_on_dask_worker, errand, pure=False, priority=-number)
            for number, errand in enumerate(errands)
        ]
        numbers = {future.key: number for number, future in enumerate(futures)}
        for future in distributed.as_completed(futures, loop=client.loop):
            order = errands[numbers[future.key]].order
            try:
                entries = future.result()
            except Exception as error:
                entries = [
                    make_entry(
                        order,
                        None,
                        order.name,
                        error=f"The cluster could not run it ({error!r}). Is camr installed on every worker?",
                    )
                ]
            yield numbers[future.key], entries
