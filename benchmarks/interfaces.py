"""Every way in, beside constraints and Bake Action: `python -m benchmarks.interfaces [FRAMES...]`.

Both characters are prepared beforehand, except for the commands, which start from nothing.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import bpy
import numpy as np

import camr_blender
from camr_blender import api
from camr_blender.common.settings import Options
from camr_blender.creature.menagerie import BOAR, HOUND, make_animal, walk_and_graze
from camr_blender.exchange.exporting import export
from camr_blender.exchange.importing import empty_scene, open_file
from camr_blender.humanoid.mannequin.body import BULKY, make_mannequin
from camr_blender.humanoid.mannequin.wardrobe import braid, cape, skirt
from camr_blender.retargeting.solver_call import SolverCall
from camr_blender.scene.data.actions import curves_of, keys_of, set_linear_keys
from camr_blender.scene.showing.animals import add_animal, key_animal
from camr_blender.scene.showing.mannequins import add_garment
from camr_blender.worker.requests import DraggedPose

from .scaling import fresh_range, stage

CELL = 2.2
Timings = Iterator[tuple[str, float]]


def seconds_of(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def bake(source: bpy.types.Object, target: bpy.types.Object, frames: int) -> None:
    for bone in target.pose.bones:
        for kind in ("COPY_ROTATION", *["COPY_LOCATION"] * (bone.name == "Hips")):
            constraint = bone.constraints.new(kind)
            constraint.target, constraint.subtarget = source, bone.name
    bpy.context.view_layer.objects.active = target
    target.select_set(True)
    bpy.ops.nla.bake(frame_end=frames, only_selected=False, visual_keying=True, clear_constraints=True)


def in_blender(frames: int) -> Timings:
    source, target = stage(frames, CELL)
    yield "Constraints and Bake Action", seconds_of(partial(bake, source, target, frames))
    retarget = partial(camr_blender.retarget, source, target)
    retarget(frame_range=(1, 20))
    yield "`retarget()`", seconds_of(partial(retarget, frame_range=fresh_range(frames, 1)))
    yield "`clean_up()`", seconds_of(partial(camr_blender.clean_up, target))
    bpy.context.scene.camr.source, bpy.context.scene.camr.target = source, target
    yield "The button", seconds_of(bpy.ops.camr.retarget)
    with camr_blender.follow(source, target) as follower:
        steps = [(bpy.context.scene.frame_set(frame), seconds_of(follower.step))[1] for frame in range(1, frames + 1)]
    yield "Live, on every frame", sum(steps)
    yield "Live, the 95th percentile of a step", float(np.percentile(steps, 95))
    yield from _dragging(source, target, frames)
    body = make_mannequin(BULKY, CELL)
    for pattern in (skirt(body, 12, 4), cape(body, 5, 4), *(braid(body, 4, at) for at in np.linspace(-1.2, 1.2, 8))):
        add_garment(target, pattern, "Garment")
    retarget(frame_range=(1, 20))
    for repeat, (name, costume) in enumerate((("kept clear", None), ("swinging", True)), 2):
        timed = partial(retarget, frame_range=fresh_range(frames, repeat), costume=costume)
        yield f"With 100 costume bones, {name}", seconds_of(timed)
    for curve in curves_of(source.animation_data.action):
        keys = keys_of(curve)
        set_linear_keys(
            curve,
            keys[:, 0].tolist(),
            keys[:, 1] + np.random.default_rng(len(curve.data_path)).normal(0, 0.01, len(keys)),
        )
    yield "With a repair", seconds_of(partial(retarget, costume=False))


def _dragging(source: bpy.types.Object, target: bpy.types.Object, frames: int) -> Timings:
    solve = api.start(source, target, Options()).solution().figures["solve"]
    held, seconds = camr_blender.Contact("hand.l", "torso", 0, frames - 1), []
    for height in range(100, 120):
        asked = DraggedPose(solve, 0, frames // 2, [[replace(held, place=(15.0, -25.0, height))]])
        seconds.append(seconds_of(lambda asked=asked: SolverCall("drag", asked).wait()))  # type: ignore[misc]
    yield "One pose of a drag", float(np.median(seconds))


def of_an_animal(frames: int) -> Timings:
    empty_scene(30)
    hound, boar = (make_animal(breed, CELL) for breed in (HOUND, BOAR))
    source, target, walk = add_animal(hound, "Source"), add_animal(boar, "Target"), walk_and_graze(hound)
    key_animal(source, hound, walk.take(np.pad(np.arange(len(walk)), (0, frames), "reflect")[:frames]))
    camr_blender.retarget(source, target, frame_range=(1, 20))
    yield "`retarget()` of an animal", seconds_of(partial(camr_blender.retarget, source, target))


def from_files(frames: int, folder: Path) -> Timings:
    for role, name in enumerate(("clip.glb", "hero.fbx")):
        both = stage(frames if role == 0 else 2, CELL)
        result = camr_blender.retarget(*both, method="copy", frame_range=(1, 2))
        own, other = both[role], both[1 - role]
        action = result.action if role else own.animation_data.action
        bpy.data.batch_remove([other, *other.children])
        export(folder / name, own, {"Clip": action})
    for name, words in (
        ("`camr retarget`, cold", "retarget clip.glb hero.fbx -o out.glb"),
        ("`camr batch`, cold", "batch clip.glb --target hero.fbx -o out"),
        ("`camr clean`, cold", "clean out.glb -o cleaned.glb"),
    ):
        given = [str(folder / word) if "." in word or word == "out" else word for word in words.split()]
        command = [sys.executable, "-m", "camr_blender", *given]
        yield name, seconds_of(partial(subprocess.run, command, check=True, capture_output=True))
    hero = open_file(folder / "out.glb", for_motion=True)
    export(folder / "out.fbx", hero, {"Clip": hero.animation_data.action})
    hero = open_file(folder / "out.fbx", for_motion=True)
    yield (
        "Of those, an FBX target's export to .glb",
        seconds_of(partial(export, folder / "again.glb", hero, {"Clip": hero.animation_data.action})),
    )


def main(lengths: list[int]) -> None:
    camr_blender.register()
    print("| Way in | Frames | Seconds | Over the bake |\n|---|---|---|---|")
    for frames in lengths:
        with tempfile.TemporaryDirectory() as folder:
            timings = [*in_blender(frames), *of_an_animal(frames), *from_files(frames, Path(folder))]
        for name, seconds in timings:
            print(f"| {name} | {frames} | {seconds:.3f} | {seconds / timings[0][1]:.1f} |", flush=True)
    camr_blender.unregister()  # bpy crashes at exit while a class is registered


if __name__ == "__main__":
    main([int(each) for each in sys.argv[1:]] or [30, 3000])
