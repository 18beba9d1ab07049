"""`camr batch`: many clips onto many characters."""

import argparse
import json
import sys
from collections import Counter
from dataclasses import asdict
from itertools import groupby
from pathlib import Path

from ..batch.cluster import run_on_cluster
from ..batch.plan import Order, combining_order, make_orders
from ..batch.records import Entry, load_record
from ..batch.review import review_page
from ..batch.runner import Errand, run_locally
from ..common.files import check_place, write_atomically
from ..common.progress import Clock
from ..common.version import __version__
from ..errors import RetargetError
from ..formats.kinds import check_output
from . import FAILED
from .arguments import recipe_of

FORMAT_VERSION = 1
BAR_WIDTH = 30


def _show(entries: list[Entry], done: int, total: int, clock: Clock) -> None:
    terminal = sys.stdout.isatty()
    wipe = "\r\033[K" if terminal else ""
    for entry in entries:
        if entry["error"] or not terminal:
            reason = f": {entry['error']}" if entry["error"] else ""
            print(
                f"{wipe}[{done}/{total}] {entry['status']} {entry['name']} on {Path(entry['target']).name}{reason}",
                flush=True,
            )
    if terminal:
        bar = ("#" * (BAR_WIDTH * done // total)).ljust(BAR_WIDTH)
        print(f"{wipe}[{bar}] {done}/{total} {clock.left(done / total)}", end="\n" if done == total else "", flush=True)


def _carry_out(errands: list[Errand], arguments: argparse.Namespace) -> list[list[Entry]]:
    """The entries of each errand. Those that are finished and unchanged are not run again."""
    records = [load_record(errand.order) for errand in errands]
    results = [entries for entries, _ in records]
    waiting = [number for number, (_, complete) in enumerate(records) if not complete]
    if waiting:
        todo, clock = [errands[number] for number in waiting], Clock()
        _show([], 0, len(todo), clock)
        finishing = (
            run_on_cluster(todo, arguments.scheduler) if arguments.scheduler else run_locally(todo, arguments.jobs)
        )
        for done, (number, entries) in enumerate(finishing, 1):
            results[waiting[number]] = entries
            _show(entries, done, len(todo), clock)
    return results


def _combine(orders: list[Order], results: list[list[Entry]], arguments: argparse.Namespace) -> None:
    """Makes each character's file, and points its clips' entries at it."""
    errands = []
    for _, group in groupby(zip(orders, results, strict=True), key=lambda pair: pair[0].folder):
        own, entries = zip(*group, strict=True)
        if parts := [entry for each in entries for entry in each if entry["status"] != "failed"]:
            errands.append(Errand(combining_order(own, parts), arguments.timeout, parts))
    for errand, outcome in zip(errands, _carry_out(errands, arguments), strict=True):
        for part in errand.parts or ():
            part |= {"output": outcome[-1]["output"]} | (
                {"status": "failed", "error": outcome[-1]["error"]} if outcome[-1]["error"] else {}
            )


def run(arguments: argparse.Namespace) -> int:
    if arguments.combine and arguments.format in ("bvh", "vrma"):
        raise RetargetError(
            f"A .{arguments.format} file holds one animation, so --combine needs --format glb, fbx or blend."
        )
    recipe, shard = recipe_of(arguments), arguments.shard or (1, 1)
    if recipe.clean and (
        arguments.combine
        or recipe.fps
        or arguments.root_motion
        or recipe.mirror
        or (recipe.method == "copy" and not recipe.repair)
    ):
        raise RetargetError(
            "--clean keeps each file as it is. Drop --combine, --fps, --root-motion, --mirror and --method copy."
        )
    if recipe.clean and (recipe.scenery or recipe.prop or recipe.partner):
        raise RetargetError("--clean knows no world. Drop --scenery, --prop and --partner.")
    if arguments.combine and (recipe.prop or recipe.partner):
        raise RetargetError("--combine makes one file of one character. Drop it, or drop --prop and --partner.")
    check_output(arguments.format, recipe.contents)
    check_place(arguments.output / "report.json")
    orders = make_orders(
        arguments.clips,
        arguments.target or [],
        arguments.output,
        arguments.format,
        recipe,
        combine=arguments.combine,
        pictures=arguments.pictures,
        shard=shard,
    )
    results = _carry_out([Errand(order, arguments.timeout) for order in orders], arguments)
    if arguments.combine and shard[1] == 1:
        _combine(orders, results, arguments)
    elif arguments.combine:
        print("When every shard has finished, run the same command without --shard to write the combined files.")

    entries = [entry for each in results for entry in each]
    counts = {"done": 0, "skipped": 0, "failed": 0} | Counter(entry["status"] for entry in entries)
    headline = ", ".join(f"{count} {status}" for status, count in counts.items())
    report = {
        "format_version": FORMAT_VERSION,
        "camr": __version__,
        "options": asdict(recipe),
        "counts": counts,
        "clips": entries,
    }
    stem = "report" if shard[1] == 1 else f"report-{shard[0]}-of-{shard[1]}"
    write_atomically(arguments.output / f"{stem}.json", json.dumps(report, indent=1) + "\n")
    write_atomically(arguments.output / f"{stem}.html", review_page(entries, headline))
    print(f"{headline}. Review: {arguments.output / stem}.html")
    return FAILED if counts["failed"] else 0
