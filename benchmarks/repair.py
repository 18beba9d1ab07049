"""python -m benchmarks.repair: what a repair costs, beside the solve that follows it, as clips get longer."""

import time
import tracemalloc

import numpy as np

from camr_blender.common.files import weights_path
from camr_blender.common.settings import Tuning
from camr_blender.humanoid.mannequin.body import BULKY, SLIM, make_mannequin
from camr_blender.humanoid.mannequin.routine import perform
from camr_blender.humanoid.repair.pipeline import repair_motion
from camr_blender.humanoid.rotations import from_rotation_vector
from camr_blender.humanoid.types import Motion
from camr_blender.solver.session import solve
from camr_blender.worker.requests import alone


def main() -> None:
    slim, bulky, random = make_mannequin(SLIM), make_mannequin(BULKY), np.random.default_rng(0)
    routine = perform(slim)
    for frames in (30, 300, 3000, 30_000):
        clean = routine.take(np.abs((np.arange(frames) + len(routine) - 1) % (2 * len(routine) - 2) - len(routine) + 1))
        noise = from_rotation_vector(random.normal(0, 0.02, clean.rotations.shape[:3]))
        rough, started = Motion(clean.rotations @ noise, clean.root, clean.fps), time.perf_counter()
        repaired = repair_motion(slim, rough).motion
        line = f"{frames} frames: repair {time.perf_counter() - started:.2f} s"
        if frames <= 3000:
            started = time.perf_counter()
            solve(alone(slim, repaired, bulky, "full", "cpu", Tuning(), str(weights_path())))
            line += f", solve {time.perf_counter() - started:.2f} s"
        tracemalloc.start()
        repair_motion(slim, rough)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        if frames > 30:  # the first only warms up
            print(f"{line}, peak {peak / 1e6:.0f} MB for a clip of {rough.rotations.nbytes / 1e6:.0f} MB", flush=True)


if __name__ == "__main__":
    main()
