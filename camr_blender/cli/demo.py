"""`camr demo`: a generated performance, from a slim mannequin onto a bulky one."""

import argparse

import bpy

from ..api import start
from ..batch.stages import render_preview
from ..exchange.exporting import export
from ..exchange.importing import empty_scene
from ..humanoid.mannequin.body import BULKY, SLIM, make_mannequin
from ..humanoid.mannequin.routine import FPS, MOMENTS, perform
from ..report import summary
from ..scene.mannequins import add_mannequin
from ..scene.reading import read_target
from ..scene.writing import write_action
from ..settings import Options


def run(arguments: argparse.Namespace) -> int:
    empty_scene(FPS)
    slim, bulky = make_mannequin(SLIM), make_mannequin(BULKY)
    source, copied, target = (
        add_mannequin(slim, "Source"),
        add_mannequin(bulky, "Copied rotations"),
        add_mannequin(bulky, "camr"),
    )
    source.location.x, target.location.x = -1.6, 1.6
    bpy.context.view_layer.update()
    write_action(source, read_target(source), perform(slim), 1, "Routine", "hips")

    start(source, copied, Options(method="copy")).finish(copied)
    solving = start(source, target, Options())
    result = solving.finish(target)
    print(summary(result.report), flush=True)
    blend, picture = arguments.output / "demo.blend", arguments.output / "demo.png"
    export(blend, target, {result.action.name: result.action})
    render_preview(picture, solving, [round(seconds * FPS) for seconds in MOMENTS.values()])
    print(f"Wrote {blend} and {picture}")
    return 0
