"""What a second core gains and what a busy one costs, on an idle Linux machine: `python -m benchmarks.cores`."""

import os
import subprocess
import sys
import time

import camr_blender
from camr_blender.worker.client import stop_solvers

from .scaling import stage

CORES = sorted(os.sched_getaffinity(0))[:2]
REPEATS = 3  # the quickest counts


def seconds_for(frames: int, cores: list[int], repeats: int = REPEATS) -> tuple[float, float]:
    """Of the whole call, and of the solver's part in it."""
    source, target = stage(frames, 2.2)
    stop_solvers()
    for thread in os.listdir("/proc/self/task"):
        os.sched_setaffinity(int(thread), cores)
    os.environ["OMP_NUM_THREADS"] = str(len(cores))
    camr_blender.retarget(source, target, frame_range=(1, 4))  # starts the solver, and prepares both
    timings = []
    for _ in range(repeats):
        started = time.perf_counter()
        seconds = camr_blender.retarget(source, target).report["seconds"]
        timings.append((time.perf_counter() - started, seconds["prepare"] + seconds["solve"] + seconds["measure"]))
    return min(timings)


def measure(label: str, frames: int, cores: list[int]) -> None:
    whole, solver = seconds_for(frames, cores)
    print(f"| {frames} | {len(cores)} | {label} | {whole:.1f} | {solver:.1f} |", flush=True)


def beside(code: str, label: str, frames: int, cores: list[int]) -> None:
    """Measures while another process runs `code` on the second core."""
    with subprocess.Popen([sys.executable, "-c", code]) as other:
        try:
            os.sched_setaffinity(other.pid, CORES[1:])
            measure(label, frames, cores)
        finally:
            other.kill()


if __name__ == "__main__":
    print("| Frames | Cores | Machine | Seconds | Of those, in the solver |\n|---|---|---|---|---|")
    measure("idle", 1000, CORES[:1])
    measure("idle", 1000, CORES)
    # Where two cores share a cache or a processor, even separate jobs slow each other. That bounds the gain.
    again = f"from benchmarks.cores import seconds_for; seconds_for(1000, {CORES[1:]}, 99)"
    beside(again, "the same job on the other core", 1000, CORES[:1])
    measure("idle", 200, CORES[:1])
    beside("while True: pass", "one core busy", 200, CORES)
