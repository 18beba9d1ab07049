"""The steps from files to files that the commands share.

Source and target are never open together, so no names clash.
"""

from dataclasses import replace
from pathlib import Path

import bpy
import numpy as np

from ..errors import RetargetError
from ..exchange.importing import actions_of, open_file, set_frame_rate
from ..humanoid.clip.take import Take, take_at_rate
from ..humanoid.pose import copy_rotations
from ..humanoid.rig.binding import Binding
from ..run import CleanUp, Run
from ..scene.actions import playing_actions
from ..scene.pictures import Performer, render_picture, render_video
from ..scene.reading import Meshes, read_take, read_target
from ..scene.skins import meshes_of
from .recipe import Recipe

PICTURE_COLUMNS = 5
CLIPS_LISTED = 12


def _meshes(armature: bpy.types.Object, names: list[str] | None) -> Meshes:
    known = {mesh.name: mesh for mesh in meshes_of(armature)}
    if missing := [name for name in names or () if name not in known]:
        raise RetargetError(
            f"'{armature.name}' has no mesh named '{missing[0]}'. Its meshes are: {', '.join(known) or 'none'}."
        )
    return None if names is None else [known[name] for name in names]


def take_from(armature: bpy.types.Object, action: str | None, recipe: Recipe) -> Take:
    """Of the open file. With no action named: whatever plays, or else the file's only action."""
    known = {each.name: each for each in actions_of(armature)}
    if action is None and not playing_actions(armature) and known:
        action = next(iter(known)) if len(known) == 1 else ""
    if action is not None and action not in known:
        problem = f"has no action '{action}'" if action else "has several actions, and none is playing"
        raise RetargetError(f"'{armature.name}' {problem}. Give --action one of: {', '.join(known) or 'none'}.")
    span = (recipe.frame_range[0], recipe.frame_range[1]) if recipe.frame_range else None
    meshes = _meshes(armature, recipe.source_mesh)
    bones = recipe.source_bones | (recipe.target_bones if recipe.clean else {})
    take = read_take(armature, known.get(action), span, meshes, bones, recipe.floor_height)
    if action is None and take.name in known and len(known) > 1:
        others = [name for name in known if name != take.name]
        listed = ", ".join(others[:CLIPS_LISTED]) + ", ..." * (len(others) > CLIPS_LISTED)
        note = f"The file has {len(known)} clips, and '{take.name}' was taken. Name another with --action: {listed}."
        take = replace(take, notes=(note, *take.notes))
    return take_at_rate(take, recipe.fps) if recipe.fps else take


def open_target(path: Path, recipe: Recipe, fps: float) -> bpy.types.Object:
    armature = open_file(path, recipe.target_armature, for_motion=False)
    set_frame_rate(fps)
    return armature


def binding_of(armature: bpy.types.Object, recipe: Recipe) -> Binding:
    return read_target(armature, _meshes(armature, recipe.target_mesh), recipe.target_bones)


def start_run(
    source: bpy.types.Object, take: Take, target: Path, recipe: Recipe, started: float | None = None
) -> tuple[bpy.types.Object, Run]:
    """The armature that gets the result, and the running solve. Unless it cleans up, this closes the source's file."""
    if recipe.clean:
        return source, clean_up_run(take, recipe, started)
    armature = open_target(target, recipe, take.motion.fps)
    return armature, Run(take, binding_of(armature, recipe), recipe.options, started=started)


def clean_up_run(take: Take, recipe: Recipe, started: float | None = None) -> Run:
    return CleanUp(take, take.name if take.name in bpy.data.actions else "", recipe.options, started=started)


def render_preview(path: Path, run: Run, frames: list[int] | None = None) -> None:
    source, target, solution = run.take.binding.character, run.target.character, run.solution()
    performers = [
        Performer("Source", source, run.take.motion),
        Performer("Copied rotations", target, copy_rotations(source, run.take.motion, target)),
        Performer("camr", target, solution.motion),
    ]
    if path.suffix.lower() == ".mp4":
        render_video(path, performers)
        return
    # The middle of each contact says most; evenly spaced frames fill up the rest.
    contacts = sorted(solution.figures.get("contacts", []), key=lambda c: (c["after"]["kept"], c["first"] - c["last"]))
    telling = [(contact["first"] + contact["last"]) // 2 for contact in contacts[:3]]
    even = np.linspace(0, len(solution.motion) - 1, PICTURE_COLUMNS + 2 - len(set(telling)))[1:-1].astype(int).tolist()
    render_picture(path, performers, frames or sorted({*telling, *even}))
