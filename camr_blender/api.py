"""What the buttons, the command line and scripts all call."""

import os
import time
from collections.abc import Sequence

import bpy

from .bone_map import BoneMap, as_bone_map
from .contact import Contact, check_contact
from .errors import RetargetError
from .run import CleanUp, Preview, Result, Run
from .scene import preview
from .scene.keying import check_writable
from .scene.reading import Meshes, played_action, read_anatomy, read_take, read_target
from .scene.rigs import check_armature
from .settings import Options, Tuning
from .worker.client import idle_solver

BoneMapLike = BoneMap | str | os.PathLike[str] | None


def _check_pair(source: bpy.types.Object, target: bpy.types.Object) -> None:
    check_armature(source, "source")
    check_armature(target, "target")
    if source == target:
        raise RetargetError(
            f"'{source.name}' is both the source and the target. Pick two different armatures, or clean it up."
        )


def _check_inputs(bone_map: BoneMapLike, contacts: Sequence[Contact] | None) -> BoneMap:
    """Returns the bone map, read from its file if it is one."""
    for contact in contacts or ():
        check_contact(contact)
    return as_bone_map(bone_map)


def start(
    source: bpy.types.Object,
    target: bpy.types.Object,
    options: Options,
    *,
    action: bpy.types.Action | None = None,
    frame_range: tuple[float, float] | None = None,
    bone_map: BoneMapLike = None,
    source_meshes: Meshes = None,
    target_meshes: Meshes = None,
    contacts: Sequence[Contact] | None = None,
    floor_height: float | None = None,
) -> Run:
    """Read the scene and set the solver going."""
    started = time.perf_counter()
    _check_pair(source, target)
    bones = _check_inputs(bone_map, contacts)
    check_writable(target)
    if options.method != "copy":
        idle_solver()
    take = read_take(source, action, frame_range, source_meshes, bones.source, floor_height)
    binding = read_target(target, target_meshes, bones.target)
    return Run(take, binding, options, preview.with_painted_places(contacts or (), target), started)


def retarget(
    source: bpy.types.Object,
    target: bpy.types.Object,
    *,
    method: str = "full",
    device: str = "auto",
    action: bpy.types.Action | None = None,
    frame_range: tuple[float, float] | None = None,
    root_motion: str = "hips",
    bone_map: BoneMapLike = None,
    source_meshes: Meshes = None,
    target_meshes: Meshes = None,
    keep_contacts: float = 1.0,
    avoid_penetration: float = 1.0,
    plant_feet: float = 1.0,
    contacts: Sequence[Contact] | None = None,
    floor_height: float | None = None,
) -> Result:
    """Give `target` a new action in which it performs the motion of `source`. See docs/reference.md.

    Raises RetargetError for bad input, and leaves the scene as it was.
    """
    options = Options(method, device, root_motion, Tuning(keep_contacts, avoid_penetration, plant_feet))
    run = start(
        source,
        target,
        options,
        action=action,
        frame_range=frame_range,
        bone_map=bone_map,
        source_meshes=source_meshes,
        target_meshes=target_meshes,
        contacts=contacts,
        floor_height=floor_height,
    )
    return run.finish(target)


def start_clean_up(
    armature: bpy.types.Object,
    options: Options,
    *,
    action: bpy.types.Action | None = None,
    frame_range: tuple[float, float] | None = None,
    bone_map: BoneMapLike = None,
    meshes: Meshes = None,
    contacts: Sequence[Contact] | None = None,
    floor_height: float | None = None,
) -> Run:
    started = time.perf_counter()
    check_armature(armature, "character")
    bones = _check_inputs(bone_map, contacts)
    check_writable(armature)
    idle_solver()
    take = read_take(armature, action, frame_range, meshes, bones.source | bones.target, floor_height)
    edits = preview.with_painted_places(contacts or (), armature)
    return CleanUp(take, played_action(armature, action), options, edits, started)


def clean_up(
    armature: bpy.types.Object,
    *,
    method: str = "full",
    device: str = "auto",
    action: bpy.types.Action | None = None,
    frame_range: tuple[float, float] | None = None,
    bone_map: BoneMapLike = None,
    meshes: Meshes = None,
    keep_contacts: float = 1.0,
    avoid_penetration: float = 1.0,
    plant_feet: float = 1.0,
    contacts: Sequence[Contact] | None = None,
    floor_height: float | None = None,
) -> Result:
    """Give `armature` a copy of its action in which its limbs stay out of its body. See docs/reference.md."""
    options = Options(method, device, tuning=Tuning(keep_contacts, avoid_penetration, plant_feet))
    run = start_clean_up(
        armature,
        options,
        action=action,
        frame_range=frame_range,
        bone_map=bone_map,
        meshes=meshes,
        contacts=contacts,
        floor_height=floor_height,
    )
    return run.finish(armature)


def map_bones(source: bpy.types.Object, target: bpy.types.Object) -> BoneMap:
    """The map that `retarget` would use, to inspect, correct or save."""
    _check_pair(source, target)
    theirs, ours = read_anatomy(source), read_anatomy(target)
    return BoneMap(theirs.bone_names, ours.bone_names, theirs.doubts, ours.doubts)


def detect_contacts(
    source: bpy.types.Object,
    target: bpy.types.Object,
    *,
    device: str = "auto",
    action: bpy.types.Action | None = None,
    frame_range: tuple[float, float] | None = None,
    bone_map: BoneMapLike = None,
    source_meshes: Meshes = None,
    target_meshes: Meshes = None,
    contacts: Sequence[Contact] | None = None,
    floor_height: float | None = None,
) -> list[Contact]:
    """List the source's hand contacts, and show them as vertex groups on both characters.

    The edits in `contacts`, from an earlier call, are carried over to the new list. To steer a clean-up, give its
    armature as both.
    """
    sighting = start_preview(
        source,
        target,
        device,
        action=action,
        frame_range=frame_range,
        bone_map=bone_map,
        source_meshes=source_meshes,
        target_meshes=target_meshes,
        contacts=contacts,
        floor_height=floor_height,
    )
    return sighting.finish(source, target, contacts or ())


def start_preview(
    source: bpy.types.Object,
    target: bpy.types.Object,
    device: str,
    *,
    action: bpy.types.Action | None = None,
    frame_range: tuple[float, float] | None = None,
    bone_map: BoneMapLike = None,
    source_meshes: Meshes = None,
    target_meshes: Meshes = None,
    contacts: Sequence[Contact] | None = None,
    floor_height: float | None = None,
) -> Preview:
    check_armature(source, "source")
    check_armature(target, "target")
    bones, options = _check_inputs(bone_map, contacts), Options(device=device)
    idle_solver()
    take = read_take(source, action, frame_range, source_meshes, bones.source, floor_height)
    return Preview(
        take, take.binding if source == target else read_target(target, target_meshes, bones.target), options
    )


def clear_preview(*armatures: bpy.types.Object) -> None:
    """Remove what `detect_contacts` added to these armatures."""
    for armature in armatures:
        check_armature(armature, "previewed")
    for armature in armatures:
        preview.clear(armature)
