"""How time and memory grow with frames and triangles, on Linux: `python -m benchmarks.scaling`."""

import time
from pathlib import Path

import bpy
import numpy as np

import camr_blender
from camr_blender.exchange.importing import empty_scene
from camr_blender.humanoid.mannequin.body import BULKY, SLIM, make_mannequin
from camr_blender.humanoid.mannequin.routine import perform
from camr_blender.scene.showing.mannequins import add_mannequin, add_performer
from camr_blender.worker.client import describe_solver, idle_solver, stop_solvers


def peak_memory_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def stage(frames: int, cell: float) -> tuple[bpy.types.Object, bpy.types.Object]:
    """A source that performs the demo's routine there and back, and a bulky target whose triangles are `cell` cm."""
    empty_scene()
    slim = make_mannequin(SLIM)
    routine = perform(slim)
    there_and_back = np.abs((np.arange(frames) + len(routine) - 1) % (2 * len(routine) - 2) - len(routine) + 1)
    return add_performer(slim, routine.take(there_and_back), "Source"), add_mannequin(
        make_mannequin(BULKY, cell), "Target"
    )


def fresh_range(frames: int, repeat: int) -> tuple[int, int]:
    """Each repeat is a frame shorter, or the solver would answer from what it has kept."""
    return 1, frames - repeat


def measure(frames: int, cell: float, repeats: int) -> None:
    """The whole call, from a solver that is running but has seen neither character."""
    source, target = stage(frames, cell)
    stop_solvers()
    describe_solver()
    for repeat in range(repeats):
        started = time.perf_counter()
        report = camr_blender.retarget(source, target, frame_range=fresh_range(frames, repeat)).report
        seconds, memory = time.perf_counter() - started, peak_memory_mb(idle_solver().process.pid)
        print(
            f"| {frames} | {len(target.children[0].data.polygons):,} | {'yes' if report['target_reused'] else 'no'} | "
            f"{seconds:.1f} | {memory:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    print("| Frames | Target's triangles | Prepared before | Seconds | Solver's peak MB |\n|---|---|---|---|---|")
    measure(300, 2.2, repeats=2)
    measure(3000, 2.2, repeats=1)
    measure(300, 0.61, repeats=1)
