"""The steps from files to files that the commands share.

Source and target are never open together, so no names clash.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path

import bpy
import numpy as np

from ..bone_map import BoneMap
from ..common.progress import timed
from ..errors import RetargetError
from ..exchange.exporting import export
from ..exchange.importing import actions_of, open_file, set_frame_rate
from ..exchange.pictures import PicturedBody, render_picture, render_video
from ..exchange.props import fetch_prop, store_props
from ..formats.kinds import format_of
from ..humanoid.clip.source_scene import SourceScene
from ..humanoid.repair.sources import repaired_sources
from ..humanoid.rig.binding import Binding
from ..retargeting.run import CleanUp, Result, Retargeting
from ..scene.data.actions import playing_actions
from ..scene.data.rigs import check_armature
from ..scene.data.skins import meshes_of
from ..scene.reading.characters import Meshes, read_source_clip, read_target
from ..scene.reading.world import Pair, Surroundings, read_sources
from .plan import partner_outputs
from .recipe import Recipe

PICTURE_COLUMNS = 5
NAMES_LISTED = 12

_character: dict[str, Binding] = {}  # the last one read; a batch's orders come character by character


def _meshes(armature: bpy.types.Object, names: list[str] | None) -> Meshes:
    known = {mesh.name: mesh for mesh in meshes_of(armature)}
    if missing := [name for name in names or () if name not in known]:
        raise RetargetError(
            f"'{armature.name}' has no mesh named '{missing[0]}'. Its meshes are: {', '.join(known) or 'none'}."
        )
    return None if names is None else [known[name] for name in names]


def _some_of(names: list[str]) -> str:
    return ", ".join(names[:NAMES_LISTED]) + ", ..." * (len(names) > NAMES_LISTED)


def _named(name: str, role: str, *kinds: bpy.types.bpy_prop_collection) -> bpy.types.ID:
    if (found := next((kind[name] for kind in kinds if name in kind), None)) is None:
        listed = _some_of([each.name for kind in kinds for each in kind])
        raise RetargetError(f"The source's file has no {role} named '{name}'. It has: {listed}.")
    return found


def _surroundings(recipe: Recipe) -> Surroundings:
    partners = [Pair(_named(name, "partner", bpy.data.objects), None) for name, _ in recipe.partner]
    for pair in partners:
        check_armature(pair.source, "partner")
    return Surroundings(
        [_named(name, "scenery", bpy.data.objects, bpy.data.collections) for name in recipe.scenery],
        [_named(name, "prop", bpy.data.objects) for name in recipe.prop],
        recipe.prop_scale,
        partners,
    )


def open_source(path: Path, recipe: Recipe) -> bpy.types.Object:
    return open_file(path, recipe.source_armature, for_motion=True, conventions=recipe.conventions)


def sources_from(armature: bpy.types.Object, action: str | None, recipe: Recipe) -> SourceScene:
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
    first = Pair(armature, None, known.get(action), BoneMap(bones, shapes=recipe.shapes), meshes)
    source_scene = read_sources(first, _surroundings(recipe), span, recipe.floor_height)
    source_clip, *others = source_scene.clips
    if action is None and source_clip.name in known and len(known) > 1 and not others:
        listed = _some_of([name for name in known if name != source_clip.name])
        note = f"The file has {len(known)} clips, and '{source_clip.name}' was taken. "
        note += f"Name another with --action: {listed}."
        source_scene = replace(source_scene, clips=[replace(source_clip, notes=(note, *source_clip.notes))])
    return repaired_sources(source_scene, recipe.options.repair, recipe.fps)


def open_target(path: Path, recipe: Recipe, fps: float) -> bpy.types.Object:
    armature = open_file(path, recipe.target_armature, for_motion=False)
    set_frame_rate(fps)
    return armature


def binding_of(armature: bpy.types.Object, recipe: Recipe) -> Binding:
    return read_target(armature, _meshes(armature, recipe.target_mesh), recipe.target_bones)


def _kept_binding(armature: bpy.types.Object, path: Path, recipe: Recipe) -> Binding:
    key = f"{path} {path.stat().st_mtime_ns} {recipe}"
    if key not in _character:
        _character.clear()
        _character[key] = binding_of(armature, recipe)
    return _character[key]


def start_run(
    source: bpy.types.Object,
    source_scene: SourceScene,
    target: Path,
    recipe: Recipe,
    folder: Path,
    started: float | None = None,
) -> tuple[bpy.types.Object, Retargeting]:
    """The armature that gets the result, and the running solve. Unless it cleans up, this closes the source's file.

    The props wait in a file in `folder` meanwhile.
    """
    source_clip = source_scene.clips[0]
    if recipe.clean:
        return source, CleanUp(
            source_clip,
            source_clip.name if source_clip.name in bpy.data.actions else "",
            recipe.options,
            started=started,
        )
    store_props(folder, recipe.prop)
    partners = [read_target(open_file(Path(path), for_motion=False)) for _, path in recipe.partner]
    armature = open_target(target, recipe, source_clip.motion.fps)
    return armature, Retargeting(
        source_scene, [_kept_binding(armature, target, recipe), *partners], recipe.options, started=started
    )


def deliver(
    run: Retargeting,
    armature: bpy.types.Object,
    name: str | None,
    title: str,
    output: Path,
    recipe: Recipe,
    folder: Path,
) -> list[Result]:
    """Writes and exports each character's result, as an animation called `title`. `folder` is `start_run`'s."""
    results = []
    for index, path in enumerate([output, *partner_outputs(output, recipe)]):
        contents = recipe.contents
        if index:
            armature, contents = (
                open_file(Path(recipe.partner[index - 1][1]), for_motion=False),
                replace(contents, bones={}),
            )
            set_frame_rate(run.source_clip.motion.fps)
        results.append(result := run.finish_pair(index, armature, name, partial(fetch_prop, folder, recipe.prop)))
        face = run.face(index)
        if recipe.clean and format_of(path) == "vrma":  # of all its frames, and not only the cleaned ones
            face = read_source_clip(armature, result.action, given=recipe.target_bones).face
        with timed(seconds := result.report["seconds"], "export"):
            export(path, armature, {title: result.action}, contents, result.props, face)
        seconds["total"] = round(seconds["total"] + seconds["export"], 3)
    return results


def pictured_bodies(run: Retargeting) -> list[PicturedBody]:
    """The first pair's source, its copied rotations and its result, each among what it touches."""
    request = run.shared.request
    sources = [PicturedBody("Source", pair.source, pair.motion, pair.source_size) for pair in request.pairs]
    rows = [
        replace(sources[0], partners=sources[1:], things=[*request.scenery, *(each.thing for each in request.props)])
    ]
    for label, solution_of in (("Copied rotations", run.shared.copied), ("camr", run.solution)):
        bodies, things = [], list(request.scenery)
        for index, pair in enumerate(request.pairs):
            solution, own = solution_of(index), [prop.thing for prop in request.props if prop.pair == index]
            bodies.append(PicturedBody(label, pair.target, solution.motion, pair.target_size))
            things += [
                replace(thing, path=pair.target_size * path) for thing, path in zip(own, solution.props, strict=True)
            ]
        rows.append(replace(bodies[0], partners=bodies[1:], things=things))
    return rows


def render_preview(path: Path, run: Retargeting) -> None:
    performers, solution = pictured_bodies(run), run.solution()
    if path.suffix.lower() == ".mp4":
        render_video(path, performers)
        return
    # The middle of each contact says most; evenly spaced frames fill up the rest.
    contacts = sorted(solution.figures.get("contacts", []), key=lambda c: (c["after"]["kept"], c["first"] - c["last"]))
    telling = [(contact["first"] + contact["last"]) // 2 for contact in contacts[:3]]
    even = np.linspace(0, len(solution.motion) - 1, PICTURE_COLUMNS + 2 - len(set(telling)))[1:-1].astype(int).tolist()
    render_picture(path, [(performers, frame) for frame in sorted({*telling, *even})])
