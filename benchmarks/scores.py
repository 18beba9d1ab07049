"""Scores camr by its own report: `python build.py benchmark [CLIPS --target CHARACTER...]`.

Without arguments it uses generated performances and characters. With them, it runs `camr batch` on yours.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import bpy
import numpy as np

import camr_blender
from camr_blender.exchange.importing import empty_scene
from camr_blender.humanoid.mannequin.body import BULKY, SLIM, Build, make_mannequin
from camr_blender.humanoid.mannequin.encounters import carry_box, sit_down
from camr_blender.humanoid.mannequin.routine import FPS, perform
from camr_blender.scene.showing.mannequins import add_box, add_mannequin, add_performer

BUILDS = {
    "Lanky": Build(chest=0.85, belly=0.8, hips=0.85, arm_length=1.15, leg_length=1.15, arm_girth=0.8, leg_girth=0.8),
    "Bulky": BULKY,
    "Big head": Build(head=2.0, head_width=1.2, neck_length=0.7, arm_length=0.9, leg_length=0.75, hands=1.3, feet=1.3),
}
COLUMNS = ("contacts_kept_pct", "rests_kept_pct", "world_kept_pct", "buried_pct", "foot_slide_cm_s", "under_floor_cm")
Report = dict[str, Any]


def generated_reports(build: Build) -> Iterator[Report]:
    """The demo's routine, its chair and its box."""
    slim, character = make_mannequin(SLIM), make_mannequin(build)
    (sitting, *chair), (carrying, box) = sit_down(slim), carry_box(slim)
    for motion, scenery, props in ((perform(slim), [], []), (sitting, chair, []), (carrying, [], [box])):
        empty_scene(FPS)
        source, target = add_performer(slim, motion, "Source"), add_mannequin(character, "Target")
        seat, held = ([add_box("Thing", each, (0, 0, 0)) for each in things] for things in (scenery, props))
        bpy.context.view_layer.update()
        yield camr_blender.retarget(source, target, device="cpu", scenery=seat, props=held).report


def batch_reports(arguments: list[str]) -> dict[str, list[Report]]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "camr_blender", "batch", *arguments, "-o", folder]
        status = subprocess.run(command, stdout=sys.stderr, check=False).returncode
        if not (path := Path(folder, "report.json")).exists():
            sys.exit(status)
        entries = json.loads(path.read_text(encoding="utf-8"))["clips"]
    reports: dict[str, list[Report]] = {}
    for entry in entries:
        if entry.get("report") and entry["report"]["after"]:
            reports.setdefault(Path(entry["target"]).stem, []).append(entry["report"])
    return reports or sys.exit("No clip was solved, so there is nothing to score. The causes are above.")


def table(reports: dict[str, list[Report]]) -> str:
    """Each figure is a mean over the clips that have it: for copied rotations, and then for camr."""

    def cell(own: list[Report], key: str) -> str:
        pairs = [(each["before"][key], each["after"][key]) for each in own if each["after"].get(key) is not None]
        return "{:.1f} to {:.1f}".format(*np.mean(pairs, axis=0)) if pairs else "none"

    rows = [["Target", "Clips", *COLUMNS]]
    rows += [[name, str(len(own)), *(cell(own, key) for key in COLUMNS)] for name, own in reports.items()]
    lines = ["| " + " | ".join(text.replace("|", "\\|") for text in row) + " |" for row in rows]
    return "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]])


if __name__ == "__main__":
    given = sys.argv[1:]
    print(table(batch_reports(given) if given else {name: list(generated_reports(b)) for name, b in BUILDS.items()}))
