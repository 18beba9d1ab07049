"""What a second core gains and what a busy one costs, on an idle machine: `python -m benchmarks.cores`."""

import os
import subprocess
import sys
import time

import camr_blender
from camr_blender.worker.client import stop_solvers

from .scaling import stage


def measure(label: str, frames: int, threads: int) -> None:
    source, target = stage(frames, 2.2)
    stop_solvers()
    os.environ["OMP_NUM_THREADS"] = str(threads)
    camr_blender.retarget(source, target, frame_range=(1, 4))  # starts the solver, and prepares both
    started = time.perf_counter()
    seconds = camr_blender.retarget(source, target).report["seconds"]
    solver = seconds["prepare"] + seconds["solve"] + seconds["measure"]
    print(f"| {frames} | {threads} | {label} | {time.perf_counter() - started:.1f} | {solver:.1f} |", flush=True)


if __name__ == "__main__":
    print("| Frames | Threads | Machine | Seconds | Of those, in the solver |\n|---|---|---|---|---|")
    for length in (1000, 200):
        for count in (1, 2):
            measure("idle", length, count)
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as hog:
        try:
            for count in (1, 2):
                measure("one core busy", 200, count)
        finally:
            hog.kill()
