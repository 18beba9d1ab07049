"""What the buttons, the command line and scripts all call."""

import os
import time
from collections.abc import Mapping, Sequence

import bpy

from .bone_map import BoneMap, as_bone_map
from .common.settings import Options, Repair, Stance, Tuning, costume_of, repair_of
from .common.slices import Sliced, aside, blocking, inside, pause
from .contact import Contact, check_contact
from .errors import RetargetError, explained
from .humanoid.clip.source_scene import SourceScene
from .humanoid.costume.garments import Garment, find_garments
from .humanoid.repair.sources import repaired_sources
from .humanoid.rig.binding import Binding
from .retargeting.contact_search import ContactSearch
from .retargeting.following import Follower, Following
from .retargeting.run import CleanUp, Result, Retargeting, by_source
from .scene.data.layers import base_action, without_fixes
from .scene.data.results import is_untouched, origin_of
from .scene.data.rigs import check_armature
from .scene.reading.characters import Meshes, read_anatomy, read_target, reading_source_clip
from .scene.reading.present import read_present_scene
from .scene.reading.world import Pair, Scenery, Surroundings, reading_sources
from .scene.showing import preview
from .scene.writing.keying import check_writable
from .worker.client import idle_solver

BoneMapLike = BoneMap | str | os.PathLike[str] | None
Pairs = Sequence[tuple[bpy.types.Object, bpy.types.Object]]
CostumeLike = bool | Mapping[str, str] | None
ALONE = Surroundings()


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


def reading(
    first: Pair,
    world: Surroundings,
    frame_range: tuple[float, float] | None,
    floor_height: float | None,
    repair: Repair | None,
) -> Sliced[tuple[SourceScene, list[Binding]]]:
    """The sources and their targets. An armature that is both is read once."""
    source_scene, targets = (yield from reading_sources(first, world, frame_range, floor_height)), []
    for pair, clip in zip([first, *world.partners], source_scene.clips, strict=True):
        yield from pause()
        is_own = pair.source == pair.target
        targets.append(clip.binding if is_own else read_target(pair.target, pair.target_meshes, pair.bones.target))
    return (yield from aside(repaired_sources, source_scene, repair)), targets


def starting(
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
    world: Surroundings = ALONE,
    earlier: Retargeting | None = None,
) -> Sliced[Retargeting]:
    """Read the scene, unless it is known to be as an `earlier` run read it, and set the solver going."""
    started = time.perf_counter()
    first = Pair(source, target, action, _check_inputs(bone_map, contacts), source_meshes, target_meshes)
    pairs, edits = [first, *world.partners], list(contacts or ())
    for pair in pairs:
        _check_pair(pair.source, pair.target)
        check_writable(pair.target)
    if options.method != "copy":
        idle_solver()
    if earlier:
        source_scene, targets = earlier.source_scene, earlier.targets
    else:
        source_scene, targets = yield from reading(first, world, frame_range, floor_height, options.repair)
    painted = (
        preview.with_painted_places(own, pair.target)
        for pair, own in zip(pairs, by_source(edits, source_scene), strict=True)
    )
    return Retargeting(source_scene, targets, options, [edit for own in painted for edit in own], started)


start = blocking(starting)


@explained()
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
    scenery: Scenery = (),
    props: Sequence[bpy.types.Object] = (),
    prop_scale: float | None = None,
    key_tolerance: float = 0.0,
    mirror: bool = False,
    repair: bool | None = None,
    repair_strength: float = 1.0,
    stances: Sequence[Stance] = (),
    costume: CostumeLike = None,
    loop: bool | None = None,
    face: bool = True,
) -> Result:
    """Give `target` a new action in which it performs the motion of `source`. See docs/reference.md.

    Raises RetargetError for bad input, and leaves the scene as it was.
    """
    tuning, mending = (
        Tuning(keep_contacts, avoid_penetration, plant_feet),
        repair_of(repair, repair_strength, stances, method),
    )
    options = Options(
        method, device, root_motion, tuning, key_tolerance, mirror, mending, costume_of(costume, method), loop, face
    )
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
        world=Surroundings(scenery, props, prop_scale),
    )
    return run.finish(target)


def _as_pairs(pairs: Pairs, bone_maps: Sequence[BoneMapLike] | None = None) -> list[Pair]:
    try:
        listed = [(source, target) for source, target in pairs]
        maps = [None] * len(listed) if bone_maps is None else list(bone_maps)
    except (TypeError, ValueError):
        raise RetargetError("Give the pairs as [(source, target), ...], and any bone maps as a list.") from None
    if len(maps) != len(listed):
        raise RetargetError(f"There are {len(listed)} pairs and {len(maps)} bone maps. Give one for each, or None.")
    return [Pair(*pair, bones=as_bone_map(bones)) for pair, bones in zip(listed, maps, strict=True)]


@explained()
def retarget_together(
    pairs: Pairs,
    *,
    method: str = "full",
    device: str = "auto",
    frame_range: tuple[float, float] | None = None,
    root_motion: str = "hips",
    bone_maps: Sequence[BoneMapLike] | None = None,
    keep_contacts: float = 1.0,
    avoid_penetration: float = 1.0,
    plant_feet: float = 1.0,
    contacts: Sequence[Contact] | None = None,
    floor_height: float | None = None,
    scenery: Scenery = (),
    props: Sequence[bpy.types.Object] = (),
    prop_scale: float | None = None,
    key_tolerance: float = 0.0,
    mirror: bool = False,
    repair: bool | None = None,
    repair_strength: float = 1.0,
    stances: Sequence[Stance] = (),
    costume: CostumeLike = None,
    loop: bool | None = None,
    face: bool = True,
) -> list[Result]:
    """Retarget several (source, target) pairs that touch each other, where the sources are. See docs/reference.md."""
    given = _as_pairs(pairs, bone_maps)
    if len(given) < 2:
        raise RetargetError(f"retarget_together needs two or more pairs, not {len(given)}. For one, use retarget.")
    tuning, mending = (
        Tuning(keep_contacts, avoid_penetration, plant_feet),
        repair_of(repair, repair_strength, stances, method),
    )
    run = start(
        given[0].source,
        given[0].target,
        Options(
            method, device, root_motion, tuning, key_tolerance, mirror, mending, costume_of(costume, method), loop, face
        ),
        frame_range=frame_range,
        bone_map=given[0].bones,
        contacts=contacts,
        floor_height=floor_height,
        world=Surroundings(scenery, props, prop_scale, given[1:]),
    )
    return run.finish_all([pair.target for pair in given])


def starting_clean_up(
    armature: bpy.types.Object,
    options: Options,
    *,
    action: bpy.types.Action | None = None,
    frame_range: tuple[float, float] | None = None,
    bone_map: BoneMapLike = None,
    meshes: Meshes = None,
    contacts: Sequence[Contact] | None = None,
    floor_height: float | None = None,
    earlier: Retargeting | None = None,
) -> Sliced[Retargeting]:
    started = time.perf_counter()
    check_armature(armature, "character")
    bones = _check_inputs(bone_map, contacts)
    check_writable(armature)
    if options.method != "copy":
        idle_solver()
    edits = preview.with_painted_places(contacts or (), armature)
    if action is None:
        action = base_action(armature)
        # Edits steer the clean-up that was made. They do not clean its result once more.
        if action and any(edit.edited for edit in edits) and is_untouched(action):
            action = origin_of(action)
    read = reading_source_clip(armature, action, frame_range, meshes, bones.source | bones.target, floor_height)
    if earlier:
        source_clip = earlier.source_clip
    else:
        as_read = SourceScene([(yield from inside(lambda: without_fixes(armature), read))])
        source_clip = (yield from aside(repaired_sources, as_read, options.repair)).clips[0]
    return CleanUp(source_clip, action.name if action else "", options, edits, started)


@explained()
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
    key_tolerance: float = 0.0,
    repair: bool | None = None,
    repair_strength: float = 1.0,
    stances: Sequence[Stance] = (),
    costume: CostumeLike = None,
    loop: bool | None = None,
) -> Result:
    """Give `armature` a copy of its action in which its limbs stay out of its body. See docs/reference.md."""
    options = Options(
        method,
        device,
        tuning=Tuning(keep_contacts, avoid_penetration, plant_feet),
        key_tolerance=key_tolerance,
        repair=repair_of(repair, repair_strength, stances, method),
        costume=costume_of(costume, method),
        loop=loop,
    )
    run = blocking(starting_clean_up)(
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


def start_following(
    source: bpy.types.Object,
    target: bpy.types.Object,
    options: Options,
    *,
    bone_map: BoneMapLike = None,
    source_meshes: Meshes = None,
    target_meshes: Meshes = None,
    floor_height: float | None = None,
    scenery: Scenery = (),
) -> Following:
    """Reads both characters, and returns while the solver prepares them."""
    _check_pair(source, target)
    check_writable(target)
    pair = Pair(source, target, None, as_bone_map(bone_map), source_meshes, target_meshes)
    idle_solver()
    source_scene = read_present_scene(pair, Surroundings(scenery), floor_height)
    return Following(source_scene, read_target(target, target_meshes, pair.bones.target), options, [source, target])


@explained()
def follow(
    source: bpy.types.Object,
    target: bpy.types.Object,
    *,
    bone_map: BoneMapLike = None,
    source_meshes: Meshes = None,
    target_meshes: Meshes = None,
    keep_contacts: float = 1.0,
    avoid_penetration: float = 1.0,
    plant_feet: float = 1.0,
    floor_height: float | None = None,
    scenery: Scenery = (),
    mirror: bool = False,
    repair: bool = False,
    repair_strength: float = 1.0,
) -> Follower:
    """On each `step()` of what this returns, `target` takes the present pose of `source`. See docs/reference.md."""
    tuning, steadying = Tuning(keep_contacts, avoid_penetration, plant_feet), repair_of(repair, repair_strength, ())
    following = start_following(
        source,
        target,
        Options(tuning=tuning, mirror=mirror, repair=steadying),
        bone_map=bone_map,
        source_meshes=source_meshes,
        target_meshes=target_meshes,
        floor_height=floor_height,
        scenery=scenery,
    )
    return Follower(following)


@explained()
def map_bones(source: bpy.types.Object, target: bpy.types.Object) -> BoneMap:
    """The map that `retarget` would use, to inspect, correct or save."""
    _check_pair(source, target)
    theirs, ours = read_anatomy(source), read_anatomy(target)
    return BoneMap(theirs.bone_names, ours.bone_names, theirs.doubts, ours.doubts)


@explained()
def find_costume(armature: bpy.types.Object, *, bone_map: BoneMapLike = None) -> list[Garment]:
    """What `costume=True` would let swing on this target, each with its material."""
    check_armature(armature, "target")
    return find_garments(read_target(armature, None, as_bone_map(bone_map).target))


@explained()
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
    scenery: Scenery = (),
    props: Sequence[bpy.types.Object] = (),
    partners: Pairs = (),
    mirror: bool = False,
    repair: bool | None = None,
    repair_strength: float = 1.0,
    stances: Sequence[Stance] = (),
    loop: bool | None = None,
) -> list[Contact]:
    """List the source's contacts, and show them as vertex groups on both characters.

    The edits in `contacts`, from an earlier call, are carried over to the new list. To steer a clean-up, give its
    armature as both.
    """
    others = _as_pairs(partners)
    search = blocking(starting_preview)(
        source,
        target,
        Options(device=device, mirror=mirror, repair=repair_of(repair, repair_strength, stances), loop=loop),
        action=action,
        frame_range=frame_range,
        bone_map=bone_map,
        source_meshes=source_meshes,
        target_meshes=target_meshes,
        contacts=contacts,
        floor_height=floor_height,
        world=Surroundings(scenery, props, partners=others),
    )
    return search.finish([(source, target), *((pair.source, pair.target) for pair in others)], contacts or ())


def starting_preview(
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
    world: Surroundings = ALONE,
) -> Sliced[ContactSearch]:
    first = Pair(source, target, action, _check_inputs(bone_map, contacts), source_meshes, target_meshes)
    for pair in (first, *world.partners):
        check_armature(pair.source, "source")
        check_armature(pair.target, "target")
    idle_solver()
    source_scene, targets = yield from reading(first, world, frame_range, floor_height, options.repair)
    return ContactSearch(source_scene, targets, options)


@explained()
def clear_preview(*armatures: bpy.types.Object) -> None:
    """Remove what `detect_contacts` added to these armatures."""
    for armature in armatures:
        check_armature(armature, "previewed")
    for armature in armatures:
        preview.clear(armature)
