"""`camr retarget` and `camr clean`: one clip onto one character, which may be its own."""

import argparse
import json
import time
from pathlib import Path

from ..batch.stages import render_preview, start_run, take_from
from ..errors import RetargetError
from ..exchange.exporting import export
from ..exchange.importing import open_file
from ..files import write_atomically
from ..formats.kinds import OUTPUTS, check_output, format_of
from ..report import summary
from ..scene.pictures import check_preview_path
from ..worker.client import idle_solver
from .arguments import recipe_of, refuse_overwriting


def run(arguments: argparse.Namespace) -> int:
    started, recipe = time.perf_counter(), recipe_of(arguments)
    for path in (arguments.source, getattr(arguments, "target", arguments.source)):
        format_of(path)
    check_output(format_of(arguments.output, OUTPUTS), recipe.contents)
    preview = None if arguments.preview is None else Path(arguments.preview or arguments.output.with_suffix(".png"))
    if preview:
        check_preview_path(preview)
    refuse_overwriting(arguments, arguments.output, arguments.report, preview)
    if len(recipe.action) > 1:
        raise RetargetError(f"`camr {arguments.command}` takes one --action. Use `camr batch` for several.")
    if recipe.method != "copy":
        idle_solver()

    source = open_file(arguments.source, recipe.source_armature, for_motion=True)
    take = take_from(source, next(iter(recipe.action), None), recipe)
    target, solving = start_run(source, take, getattr(arguments, "target", arguments.source), recipe, started)
    name = recipe.action[0] if recipe.action else take.name if recipe.clean else arguments.source.stem
    result = solving.finish(target, None if recipe.clean else name)
    export(arguments.output, target, {name: result.action}, recipe.contents)
    if arguments.report:
        write_atomically(arguments.report, json.dumps(result.report, indent=1) + "\n")
    if preview:
        render_preview(preview, solving)
    print(summary(result.report))
    return 0
