"""What a second core gains and what a busy one costs, on an idle Linux machine: `python -m benchmarks.cores`."""

import os
import subprocess
import sys
import time

import camr_blender
from camr_blender.worker.client import describe_solver, stop_solvers

from .scaling import fresh_range, stage

CORES = sorted(os.sched_getaffinity(0))[:2]
REPEATS = 3  # the quickest counts; the first also prepares both characters


def measure(label: str, frames: int, cores: list[int]) -> None:
    source, target = stage(frames, 2.2)
    stop_solvers()
    for thread in os.listdir("/proc/self/task"):
        os.sched_setaffinity(int(thread), cores)
    os.environ["OMP_NUM_THREADS"] = str(len(cores))
    describe_solver()
    timings = []
    for repeat in range(REPEATS):
        started = time.perf_counter()
        seconds = camr_blender.retarget(source, target, frame_range=fresh_range(frames, repeat)).report["seconds"]
        timings.append((time.perf_counter() - started, seconds["prepare"] + seconds["solve"] + seconds["measure"]))
    whole, solver = min(timings)
    print(f"| {frames} | {len(cores)} | {label} | {whole:.1f} | {solver:.1f} | {timings[0][0]:.1f} |", flush=True)


if __name__ == "__main__":
    print("| Frames | Cores | Machine | Seconds | Of those, in the solver | First call |\n" + "|---" * 6 + "|")
    measure("idle", 1000, CORES[:1])
    measure("idle", 1000, CORES)
    measure("idle", 250, CORES[:1])
    measure("idle", 250, CORES)
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as hog:
        try:
            os.sched_setaffinity(hog.pid, CORES[1:])
            measure("one core busy", 250, CORES)
        finally:
            hog.kill()
