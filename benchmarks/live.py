"""Whether a long stream grows in memory, and what a step takes, on Linux: `python -m benchmarks.live`."""

import os
import time

import bpy
import numpy as np

import camr_blender
from camr_blender.worker.client import idle_solver

from .scaling import peak_memory_mb, stage

FRAMES, REPORTED_STEPS = 420, (1000, 10_000)  # the routine there and back, which joins up


def main() -> None:
    source, target = stage(FRAMES, 2.2)
    solver, seconds = idle_solver().process.pid, []
    print("| Steps | 95th percentile, ms | Blender's peak MB | Solver's peak MB |\n" + "|---" * 4 + "|")
    with camr_blender.follow(source, target) as follower:
        for step in range(1, REPORTED_STEPS[-1] + 1):
            bpy.context.scene.frame_set(1 + step % FRAMES)
            started = time.perf_counter()
            follower.step()
            seconds.append(time.perf_counter() - started)
            if step in REPORTED_STEPS:
                memory = " | ".join(f"{peak_memory_mb(each):.0f}" for each in (os.getpid(), solver))
                print(f"| {step} | {1000 * np.percentile(seconds, 95):.0f} | {memory} |", flush=True)


if __name__ == "__main__":
    main()
