"""What a moving costume adds to a solve, by its bones and the clip's frames: `python -m benchmarks.costume`."""

import time

import numpy as np

import camr_blender
from camr_blender.humanoid.mannequin.body import BULKY, make_mannequin
from camr_blender.humanoid.mannequin.wardrobe import braid, cape, skirt
from camr_blender.scene.showing.mannequins import add_garment
from camr_blender.worker.client import describe_solver

from .scaling import fresh_range, stage

CELL = 2.2


def measure(frames: int, skirt_chains: int, capes: int, braids: int) -> None:
    (source, target), body = stage(frames, CELL), make_mannequin(BULKY, CELL)
    patterns = [skirt(body, skirt_chains, 4), *capes * [cape(body, 5, 4)]]
    for pattern in (*patterns, *(braid(body, 4, angle) for angle in np.linspace(-1.2, 1.2, braids))):
        add_garment(target, pattern, "Garment")
    bones, seconds = sum(len(each.bones) for each in camr_blender.find_costume(target)), []
    for step, costume in enumerate((False, False, True)):  # the first prepares both characters
        started = time.perf_counter()
        camr_blender.retarget(source, target, frame_range=fresh_range(frames, step), costume=costume)
        seconds.append(time.perf_counter() - started)
    print(
        f"| {frames} | {bones} | {seconds[1]:.1f} | {seconds[2]:.1f} | {seconds[2] / seconds[1] - 1:.0%} |", flush=True
    )


if __name__ == "__main__":
    describe_solver()
    print("| Frames | Bones | Seconds without | With | Added |\n" + "|---" * 5 + "|")
    measure(300, 8, 0, 4)
    measure(300, 12, 1, 8)
    measure(300, 12, 1, 33)
    measure(900, 12, 1, 8)
