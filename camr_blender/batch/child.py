"""The process that opens, retargets and exports clips. If Blender crashes or hangs here, only one clip is lost."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import bpy

from ..errors import RetargetError
from ..exchange.exporting import export
from ..exchange.importing import actions_of, open_file
from ..humanoid.clip.take import Take, motion_at_rate, side_bones_at_rate
from ..humanoid.rig.binding import Binding
from ..run import Run
from ..scene.writing import write_action
from ..worker.client import idle_solver
from ..worker.messages import read_message, write_message
from ..worker.process import POLL_SECONDS
from ..worker.serving import explain, serve
from .plan import STATE, Order, unique_names
from .records import Entry, load_record, make_entry, save_record
from .stages import binding_of, clean_up_run, open_target, render_preview, take_from

Progress = Callable[[float], None]

_character: dict[str, Binding] = {}  # the last one read; orders come character by character


@contextmanager
def _timed(seconds: dict[str, float], stage: str) -> Iterator[None]:
    started = time.perf_counter()
    yield
    seconds[stage] = round(seconds.get(stage, 0) + time.perf_counter() - started, 3)


def _output(order: Order, name: str) -> Path:
    path = Path(order.folder, f"{name}.{order.format}")
    if path.exists() and any(path.samefile(other) for other in order.inputs_in_folder):
        raise RetargetError(
            f"'{path}' is one of the inputs, which are never overwritten. Choose another output folder."
        )
    return path


def _start(
    order: Order, source: bpy.types.Object, take: Take, seconds: dict[str, float]
) -> tuple[bpy.types.Object, Run]:
    if order.recipe.clean:
        return source, clean_up_run(take, order.recipe)
    with _timed(seconds, "import"):
        target = open_target(Path(order.target), order.recipe, take.motion.fps)
    key = f"{order.target} {Path(order.target).stat().st_mtime_ns} {order.recipe}"
    if key not in _character:
        _character.clear()
        _character[key] = binding_of(target, order.recipe)
    return target, Run(take, _character[key], order.recipe.options)


def _retarget(
    order: Order, source: bpy.types.Object, take: Take, name: str, seconds: dict[str, float], progress: Progress
) -> dict[str, Any]:
    output = Path(order.folder, STATE, f"{name}.npz") if order.combine else _output(order, name)
    target, run = _start(order, source, take, seconds)
    with _timed(seconds, "solve"):
        shown = 0.0
        while not run.ready():
            if run.progress() > shown:
                progress(shown := run.progress())
            time.sleep(5 * POLL_SECONDS)
        solution = run.solution()
    result = run.finish(target, name)
    with _timed(seconds, "export"):
        if order.combine:
            output.parent.mkdir(parents=True, exist_ok=True)
            write_message(output, [solution.motion, take.first_frame, take.side_bones])
        else:
            export(output, target, {name: result.action}, order.recipe.contents)
    picture = Path(order.folder, STATE, f"{name}.png") if order.pictures else None
    if picture:
        render_preview(picture, run)
    return {"status": "done", "output": str(output), "picture": picture and str(picture), "report": result.report}


def retarget_file(order: Order, progress: Progress) -> list[Entry]:
    if order.recipe.method != "copy":
        idle_solver()
    finished = {entry["name"]: entry for entry in load_record(order)[0]}
    seconds: dict[str, float] = {}
    with _timed(seconds, "import"):
        source = open_file(Path(order.clip), order.recipe.source_armature, for_motion=True)
    in_file = [action.name for action in actions_of(source)]
    actions: dict[str, str | None] = {order.name: None}
    if len(in_file) > 1:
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
                    with _timed(seconds, "import"):
                        source = open_file(Path(order.clip), order.recipe.source_armature, for_motion=True)
                take = take_from(source, action, order.recipe)
                performer, source = source, None  # opening the target closes it, and exporting changes it
                tick(0.0)
                entry = make_entry(
                    order, action, name, **_retarget(order, performer, take, name, seconds, tick), seconds=seconds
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
        motion, first, side_bones = read_message(Path(part["output"]))
        side_bones = side_bones_at_rate(side_bones, motion.fps, fps)
        actions[part["name"]] = write_action(
            target, binding, motion_at_rate(motion, fps), first, part["name"], order.recipe.root_motion, side_bones
        )[0]
    export(output, target, actions, order.recipe.contents)
    entries = [make_entry(order, None, name, status="done", output=str(output))]
    save_record(order, entries, True)
    return entries


def handle(task: str, argument: Any, progress: Progress) -> list[Entry]:
    order = Order.from_plain(argument["order"])
    return combine(order, argument["parts"], progress) if task == "combine" else retarget_file(order, progress)


def main(folder: Path) -> None:
    serve(folder, handle)
