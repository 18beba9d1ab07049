"""The process that opens, retargets and exports clips. If Blender crashes or hangs here, only one clip is lost."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import bpy

from ..common.files import check_place
from ..common.progress import timed
from ..common.slices import at_once
from ..errors import RetargetError, explain
from ..exchange.exporting import export
from ..exchange.importing import actions_of
from ..humanoid.clip.source_clip import motion_at_rate, resampled, side_bones_at_rate
from ..humanoid.clip.source_scene import SourceScene
from ..retargeting.report import with_partners
from ..scene.writing.faces import key_face
from ..scene.writing.handover import KEEP_ALL, Draft, hand_over
from ..scene.writing.motions import keying_motion
from ..scene.writing.thinning import thinning_of
from ..worker.client import idle_solver
from ..worker.messages import read_message, write_message
from ..worker.process import POLL_SECONDS
from ..worker.serving import serve
from .plan import STATE, Order, partner_outputs, unique_names
from .records import Entry, load_record, make_entry, save_record
from .steps import binding_of, deliver, open_source, open_target, render_preview, sources_from, start_run

Progress = Callable[[float], None]


def _output(order: Order, name: str) -> Path:
    output = Path(order.folder, f"{name}.{order.format}")
    for path in (output, *partner_outputs(output, order.recipe)):
        if path.exists() and any(path.samefile(other) for other in order.inputs_in_folder):
            raise RetargetError(
                f"'{path}' is one of the inputs, which are never overwritten. Choose another output folder."
            )
        check_place(path)
    return output


def _retarget(
    order: Order,
    source: bpy.types.Object,
    source_scene: SourceScene,
    name: str,
    seconds: dict[str, float],
    progress: Progress,
) -> dict[str, Any]:
    output = Path(order.folder, STATE, f"{name}.motion") if order.combine else _output(order, name)
    with tempfile.TemporaryDirectory() as folder:
        with timed(seconds, "import"):
            target, run = start_run(source, source_scene, Path(order.target), order.recipe, Path(folder))
        with timed(seconds, "solve"):
            shown = 0.0
            while not run.ready():
                if run.progress() > shown:
                    progress(shown := run.progress())
                time.sleep(5 * POLL_SECONDS)
        with timed(seconds, "export"):
            if order.combine:
                results = [run.finish(target, name)]
                output.parent.mkdir(parents=True, exist_ok=True)
                write_message(output, [run.motion(), run.source_clip.first_frame, run.side_bones(), run.shapes()])
            else:
                results = deliver(run, target, name, name, output, order.recipe, Path(folder))
    report = with_partners([result.report for result in results])
    picture = Path(order.folder, STATE, f"{name}.png") if order.pictures else None
    if picture:
        render_preview(picture, run)
    return {"status": "done", "output": str(output), "picture": picture and str(picture), "report": report}


def retarget_file(order: Order, progress: Progress) -> list[Entry]:
    if order.recipe.method != "copy":
        idle_solver()
    finished = {entry["name"]: entry for entry in load_record(order)[0]}
    seconds: dict[str, float] = {}
    with timed(seconds, "import"):
        source = open_source(Path(order.clip), order.recipe)
    in_file = [action.name for action in actions_of(source)]
    actions: dict[str, str | None] = {order.name: None}
    # With partners, the other actions in the file are theirs.
    if len(in_file) > 1 and (order.recipe.action or not order.recipe.partner):
        chosen = [name for name in in_file if name in order.recipe.action] if order.recipe.action else in_file
        if not chosen:
            raise RetargetError(f"The file has none of the actions asked for. It has: {', '.join(in_file)}.")
        names = unique_names({name: name for name in in_file})
        actions = {f"{order.name}@{names[action]}": action for action in chosen}

    entries: list[Entry] = []
    for number, (name, action) in enumerate(actions.items()):

        def tick(share: float, done: int = number) -> None:
            progress((done + 0.01 + 0.98 * share) / len(actions))

        entry = finished.get(name)
        if entry is None:
            try:
                if source is None:
                    with timed(seconds, "import"):
                        source = open_source(Path(order.clip), order.recipe)
                source_scene = sources_from(source, action, order.recipe)
                performer, source = source, None  # opening the target closes it, and exporting changes it
                tick(0.0)
                entry = make_entry(
                    order,
                    action,
                    name,
                    **_retarget(order, performer, source_scene, name, seconds, tick),
                    seconds=seconds,
                )
            except Exception as error:
                entry = make_entry(order, action, name, error=explain(error))
            seconds = {}
        entries.append(entry)
        save_record(
            order, list((finished | {each["name"]: each for each in entries}).values()), len(entries) == len(actions)
        )
    return entries


def combine(order: Order, parts: list[Entry], progress: Progress) -> list[Entry]:
    """One file, at the first clip's frame rate, with every clip as a named animation."""
    name = Path(order.folder).name
    output, fps = _output(order, name), parts[0]["report"]["fps"]
    target = open_target(Path(order.target), order.recipe, fps)
    binding, actions = binding_of(target, order.recipe), {}
    for done, part in enumerate(parts):
        progress(done / len(parts))
        motion, first, side_bones, shapes = read_message(Path(part["output"]))
        side_bones = side_bones_at_rate(side_bones, motion.fps, fps)
        rate = fps / motion.fps
        contacts = [
            c | {end: round((c[end] - first) * rate) for end in ("first", "last")} for c in part["report"]["contacts"]
        ]
        how = order.recipe.root_motion, side_bones, thinning_of(order.recipe.key_tolerance, fps, contacts, first)
        action = at_once(keying_motion(target, binding, motion_at_rate(motion, fps), first, part["name"], *how))[0]
        face = {(mesh, name): resampled(values, motion.fps, fps) for mesh, name, values in shapes}
        key_face(target, action, face, first, order.recipe.key_tolerance)
        hand_over(Draft(target, action, action.name, part["name"], None, [], order.recipe.face), KEEP_ALL)
        actions[part["name"]] = action
    export(output, target, actions, order.recipe.contents)
    entries = [make_entry(order, None, name, status="done", output=str(output))]
    save_record(order, entries, True)
    return entries


def handle(task: str, argument: Any, progress: Progress) -> list[Entry]:
    order = Order.from_plain(argument["order"])
    return combine(order, argument["parts"], progress) if task == "combine" else retarget_file(order, progress)


def main(folder: Path) -> None:
    serve(folder, handle)
