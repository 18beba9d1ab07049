"""`camr retarget` and `camr clean`: one clip onto one character, which may be its own."""

import argparse
import json
import tempfile
import time
from pathlib import Path

from ..batch.plan import partner_outputs
from ..batch.steps import deliver, open_source, render_preview, sources_from, start_run
from ..common.files import write_atomically
from ..errors import RetargetError
from ..exchange.pictures import check_preview_path, picture_beside
from ..formats.kinds import OUTPUTS, check_output, format_of
from ..retargeting.report import summary, with_partners
from .arguments import check_outputs, recipe_of


def run(arguments: argparse.Namespace) -> int:
    started, recipe = time.perf_counter(), recipe_of(arguments)
    for path in (arguments.source, getattr(arguments, "target", arguments.source)):
        format_of(path)
    check_output(format_of(arguments.output, OUTPUTS), recipe.contents)
    preview = None if arguments.preview is None else Path(arguments.preview or picture_beside(arguments.output))
    if preview:
        check_preview_path(preview)
    check_outputs(arguments, arguments.output, arguments.report, preview, *partner_outputs(arguments.output, recipe))
    if len(recipe.action) > 1:
        raise RetargetError(f"`camr {arguments.command}` takes one --action. Use `camr batch` for several.")

    source = open_source(arguments.source, recipe)
    source_scene = sources_from(source, next(iter(recipe.action), None), recipe)
    name = recipe.action[0] if recipe.action else source_scene.clips[0].name if recipe.clean else arguments.source.stem
    with tempfile.TemporaryDirectory() as folder:
        target, solving = start_run(
            source, source_scene, getattr(arguments, "target", arguments.source), recipe, Path(folder), started
        )
        results = deliver(solving, target, None if recipe.clean else name, name, arguments.output, recipe, Path(folder))
    if arguments.report:
        write_atomically(
            arguments.report, json.dumps(with_partners([each.report for each in results]), indent=1) + "\n"
        )
    if preview:
        render_preview(preview, solving)
    print(*(summary(result.report) for result in results), sep="\n")
    return 0
