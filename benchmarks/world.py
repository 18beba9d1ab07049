"""How time grows with the scenery's triangles and with partners, on Linux: `python -m benchmarks.world`."""

import math
import timeit
from collections.abc import Callable

import bpy
import numpy as np

import camr_blender
from camr_blender.exchange.importing import empty_scene
from camr_blender.humanoid.mannequin.body import BULKY, SLIM, make_mannequin
from camr_blender.humanoid.mannequin.encounters import HANDSHAKE_DISTANCE, shake_hands
from camr_blender.humanoid.mannequin.routine import perform
from camr_blender.scene.showing.mannequins import add_mannequin, add_performer
from camr_blender.worker.client import idle_solver

from .scaling import peak_memory_mb


def measure(label: str, call: Callable[[], object]) -> None:
    seconds = timeit.timeit(call, number=1)  # only once, or the kept solve would answer
    print(f"| {label} | {seconds:.1f} | {peak_memory_mb(idle_solver().process.pid):.0f} |", flush=True)


def ground(cells: int, metres: float) -> bpy.types.Object:
    """A gently rolling square of 2 · cells² triangles, just under the walk."""
    bpy.ops.mesh.primitive_grid_add(x_subdivisions=cells, y_subdivisions=cells, size=metres)
    grid = bpy.context.object
    points = np.empty((len(grid.data.vertices), 3), np.float32)
    grid.data.vertices.foreach_get("co", points.ravel())
    points[:, 2] = 0.005 + 0.004 * np.sin(3 * points[:, 0]) * np.sin(3 * points[:, 1])
    grid.data.vertices.foreach_set("co", points.ravel())
    grid.data.update()
    return grid


def main() -> None:
    empty_scene()
    slim, bulky = make_mannequin(SLIM), make_mannequin(BULKY)
    source, target = add_performer(slim, perform(slim), "Source"), add_mannequin(bulky, "Target")
    camr_blender.retarget(source, target, frame_range=(1, 4))  # starts the solver, and prepares both
    print("| Case | Seconds | Solver's peak MB so far |\n|---|---|---|")
    measure("211 frames, no scenery", lambda: camr_blender.retarget(source, target))
    for cells, metres in ((23, 60), (708, 60), (708, 4)):
        level = ground(cells, metres)
        label = f"{2 * cells**2:,} triangles over {metres} m"
        measure(label, lambda level=level: camr_blender.retarget(source, target, scenery=[level]))  # type: ignore[misc]

    pairs = []
    for number in range(4):
        place = (0, -HANDSHAKE_DISTANCE / 100 * (number % 2), 0)
        partner = add_performer(slim, shake_hands(slim), f"Partner {number}", place)
        partner.rotation_euler.z = math.pi * (number % 2)
        pairs.append((partner, add_mannequin(bulky, f"Target {number}")))
    camr_blender.retarget_together(pairs[:2], frame_range=(1, 2))
    measure("61 frames, two partners", lambda: camr_blender.retarget_together(pairs[:2]))
    for apart in (1.2, 0.6):  # at 0.6 the bulky neighbours overlap, and have to be parted
        for partner, _ in pairs[2:]:
            partner.location.x = apart
        bpy.context.view_layer.update()
        measure(f"Four, in two handshakes {apart} m apart", lambda: camr_blender.retarget_together(pairs))


if __name__ == "__main__":
    main()
