"""Turns what was read from the scene into a request for the solver, and its solutions back. Needs no bpy."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..common.files import weights_path
from ..common.settings import Options, check_mirror
from ..contact import Contact
from ..creature.copying import copy_rotations, mirrored_character, mirrored_motion, stride_of
from ..creature.kinds import check_pairing
from ..errors import RetargetError
from ..humanoid.clip.location import (
    Space,
    as_performed,
    find_shared_space,
    moved_motion,
    on_own_way,
    shared_strays,
)
from ..humanoid.clip.source_clip import SourceClip
from ..humanoid.clip.source_scene import SceneThing, SourceScene
from ..humanoid.mirroring import is_symmetric, mirrored_path
from ..humanoid.parts import parts_of
from ..humanoid.pose import forward_kinematics
from ..humanoid.rig.binding import Binding, moved
from ..humanoid.rotations import nearest_rotation, rotate, transposed
from ..humanoid.skeleton import MIRRORED, TO_BODY_JOINTS, both
from ..humanoid.types import Array, Character, Motion
from ..worker.requests import PairRequest, Prop, Solution, SolveRequest, Thing
from .looping import as_loop

SHIFTING = 6.0  # cm; what moves more against the body than this does not just hang from it


def _thing(item: SceneThing, to_shared: Array) -> tuple[Thing, Array]:
    """Also the [3, 3] scale and shear that went into its vertices."""
    matrices = (to_shared @ item.matrices)[:, :3]
    mirror = np.diag([np.sign(np.linalg.det(matrices[0, :, :3])), 1, 1])
    inner = transposed(nearest_rotation(matrices[:1, :, :3] @ mirror))[0] @ matrices[0, :, :3]
    path = np.concatenate([nearest_rotation(matrices[..., :3] @ np.linalg.inv(inner)), matrices[..., 3:]], -1)
    triangles = item.triangles[:, ::-1] if mirror[0, 0] < 0 else item.triangles
    return Thing(item.name, item.vertices @ inner.T.astype(np.float32), triangles, path), inner


def _performer(clip: SourceClip) -> Character:
    """In a rough clip even a real mesh is only about where the body was, so its near misses count as touches."""
    body = clip.binding.character
    return replace(body, stand_in=True) if clip.repair and clip.repair.is_rough else body


def _check_bodies(
    source_scene: SourceScene, targets: Sequence[Binding], options: Options, edits: Sequence[list[Contact]]
) -> None:
    for clip, target, own in zip(source_scene.clips, targets, edits, strict=True):
        check_pairing(clip.binding, target)
        name, parts = target.anatomy.rig.name, parts_of(target.character).names
        for edit in (edit for edit in own if edit.edited):
            if lacking := [each for each in (edit.hand, edit.part)[: 1 + edit.is_on_own_body] if each not in parts]:
                raise RetargetError(f"'{name}' has no '{lacking[0]}' for '{edit.label}'. It has: {', '.join(parts)}.")
        if target.character.plan and options.method not in ("full", "copy"):
            raise RetargetError(
                f"The method '{options.method}' knows only humanoids, and '{name}' is none. Choose 'full'."
            )
        if target.character.plan and (source_scene.props or targets[1:]):
            raise RetargetError(f"'{name}' is a creature, which takes no props or partners. Retarget it alone.")


class SharedSpace:
    def __init__(
        self, source_scene: SourceScene, targets: Sequence[Binding], options: Options, edits: Sequence[list[Contact]]
    ) -> None:
        """`edits` are each pair's, on the scene's frames."""
        clips, on_location = source_scene.clips, source_scene.has_scenery or len(source_scene.clips) > 1
        check_mirror(options, on_location=on_location)
        _check_bodies(source_scene, targets, options, edits)
        if on_location:
            to_shared = find_shared_space(clips, floor_given=source_scene.floor_given)[None]
            self._sources, self._targets = (
                [Space.of(each, to_shared[0]) for each in side] for side in ([t.binding for t in clips], targets)
            )
            motions = [
                moved_motion(s.from_standard, as_performed(t)) for t, s in zip(clips, self._sources, strict=True)
            ]
            real_sizes = [space.size for space in self._targets]
        else:
            (source_clip,), self._sources, self._targets = clips, [Space(1.0, np.eye(4))], [Space(1.0, np.eye(4))]
            # A floor that drifts with the capture would take a resting prop with it.
            shift = (
                source_clip.shift
                if all(item.pair >= 0 for item in source_scene.props)
                else np.median(source_clip.shift, 0)[None]
            )
            to_shared = np.tile(source_clip.binding.to_standard, (len(shift), 1, 1))
            to_shared[:, :3, 3] -= shift
            motions = [replace(source_clip.motion, root=as_performed(source_clip).root - shift)]
            real_sizes = [Space.of(targets[0], source_clip.binding.to_standard).size]
        bodies = [(_performer(clip), motion) for clip, motion in zip(clips, motions, strict=True)]
        shown = [(mirrored_character(a), mirrored_motion(a, b)) for a, b in bodies] if options.mirror else bodies
        sides = zip(clips, shown, targets, edits, self._sources, self._targets, strict=True)
        pairs = [_pair_request(*each, on_location=on_location) for each in sides]
        if options.mirror and (planted := pairs[0].planted) is not None:
            pairs = [replace(pairs[0], planted=planted[:, [1, 0, 3, 2]])]
        if on_location and not source_scene.has_scenery and not source_scene.props:
            pairs = _keeping_together(pairs)
        self._inner, props = [], []
        for item in source_scene.props:
            thing, inner = _thing(item, to_shared)
            thing = replace(thing, path=np.broadcast_to(thing.path, (len(motions[0]), 3, 4)).copy())
            pair, joint = _owner(item, thing, clips, bodies, [space.size for space in self._sources])
            if options.mirror:
                thing = replace(thing, path=mirrored_path(thing.path, thing.vertices))
                joint = int(MIRRORED[joint]) if joint >= 0 else joint
            scale = source_scene.prop_scale or float(source_scene.has_scenery)
            props.append(Prop(thing, pair, joint, scale / real_sizes[pair] if scale else 1 / pairs[pair].source_size))
            self._inner.append(inner)
        scenery, how = [_thing(item, to_shared)[0] for item in source_scene.scenery], (options.method, options.device)
        self._to_shared, self._shift, self._mirror = to_shared[0], clips[0].shift[0], options.mirror
        request = SolveRequest(pairs, *how, options.tuning, str(weights_path()), scenery, props, on_location)
        is_plain_mirror = options.mirror and not props and not pairs[0].target.plan
        request = replace(request, reflects=is_plain_mirror and is_symmetric(pairs[0].target))
        self.request, self.period = as_loop(request, options.loop)
        self.plain_copies = [pair.copy for pair in pairs]  # as they were before a loop was closed

    def later(self, pose: Motion) -> tuple[Motion, Motion]:
        """A further pose of the first source, as it was performed: in the request's space, and copied to its target."""
        pair = self.request.pairs[0]
        if self.request.on_location:
            pose = moved_motion(self._sources[0].from_standard, pose)
            return pose, _copy_on_location(pair.source, pose, pair.target, pair.source_size / pair.target_size)
        pose = replace(pose, root=pose.root - self._shift)
        pose = mirrored_motion(pair.source, pose) if self._mirror else pose
        return pose, copy_rotations(pair.source, pose, pair.target)

    def moved_paths(self, moves: Sequence[Array]) -> list[Array]:
        """[3, 4] for each piece of scenery that can move, after its [4, 4] move in the world."""
        starts = (np.vstack([thing.path[0], (0, 0, 0, 1)]) for thing in self.request.scenery if len(thing.path) > 1)
        back = np.linalg.inv(self._to_shared)
        paths = [(self._to_shared @ move @ back @ start)[:3] for move, start in zip(moves, starts, strict=True)]
        return [np.column_stack([nearest_rotation(path[None, :, :3])[0], path[:, 3]]) for path in paths]

    def copied(self, index: int) -> Solution:
        """What the method 'copy' gives."""
        pair = self.request.pairs[index]
        paths = [
            _copied_path(prop, pair, self.request.on_location) for prop in self.request.props if prop.pair == index
        ]
        return Solution(pair.copy, {}, paths)

    def for_target(self, index: int, motion: Motion) -> Motion:
        """In the target's standard space."""
        return moved_motion(np.linalg.inv(self._targets[index].from_standard), motion)

    def for_source(self, index: int, motion: Motion) -> Motion:
        """Facing as the source does in its standard space."""
        return moved_motion(np.linalg.inv(self._sources[index].from_standard), motion)

    def prop_matrices(self, index: int, paths: Sequence[Array]) -> dict[int, Array]:
        """For each of a pair's props by its place in the list, [F, 4, 4] to the target's standard space."""
        own, matrices = [at for at, prop in enumerate(self.request.props) if prop.pair == index], {}
        for at, path in zip(own, paths, strict=True):
            whole = np.tile(np.eye(4), (len(path), 1, 1))
            whole[:, :3, :3], whole[:, :3, 3] = path[..., :3] @ self._inner[at], path[..., 3]
            matrices[at] = np.linalg.inv(self._targets[index].from_standard) @ whole
        return matrices


def _copy_on_location(source: Character, motion: Motion, target: Character, scale: float) -> Motion:
    """`scale` takes the source's space to the target's."""
    return on_own_way(source, motion, copy_rotations(source, motion, target), scale - stride_of(source, target))


def _pair_request(
    clip: SourceClip,
    source: tuple[Character, Motion],
    target: Binding,
    contacts: list[Contact],
    theirs: Space,
    ours: Space,
    *,
    on_location: bool,
) -> PairRequest:
    bodies = *source, target.character
    copy = _copy_on_location(*bodies, theirs.size / ours.size) if on_location else copy_rotations(*bodies)
    edits = edits_for_solver(contacts, clip, target)
    planted = clip.repair.planted if clip.repair else None
    return PairRequest(clip.binding.anatomy.rig.name, *bodies, copy, edits, theirs.size, ours.size, planted)


def edits_for_solver(contacts: Sequence[Contact], clip: SourceClip, target: Binding) -> list[Contact]:
    return [
        replace(
            each.shifted(-clip.first_frame),
            place=each.place and tuple(moved(target.from_armature, np.array(each.place))),
        )
        for each in contacts
        if each.edited
    ]


def _keeping_together(pairs: list[PairRequest]) -> list[PairRequest]:
    paths = [pair.source_size * pair.motion.root for pair in pairs]
    strides = [r.target_size * r.target.leg_length / (r.source_size * r.source.leg_length) for r in pairs]
    stray = shared_strays(paths, strides, pairs[0].copy.fps)
    return [replace(pair, copy=replace(pair.copy, root=pair.copy.root + stray / pair.target_size)) for pair in pairs]


def _owner(
    item: SceneThing,
    thing: Thing,
    clips: Sequence[SourceClip],
    bodies: Sequence[tuple[Character, Motion]],
    sizes: Sequence[float],
) -> tuple[int, int]:
    """The pair that a prop belongs to, and the joint that it hangs from or -1."""
    poses = [forward_kinematics(character.joints, motion) for character, motion in bodies]
    centre = thing.path[..., :3] @ thing.vertices.mean(0) + thing.path[..., 3]
    if item.pair >= 0:
        joint = int(TO_BODY_JOINTS[clips[item.pair].binding.anatomy.owners[item.bone]].argmax())
        turns, places = (each[:, joint] for each in poses[item.pair])
        offsets = rotate(transposed(turns), centre - sizes[item.pair] * places)
        if np.ptp(offsets, axis=0).max() < SHIFTING:
            return item.pair, joint
    distances = [
        np.linalg.norm(size * places[:, both("hand")] - centre[:, None], axis=-1).min(1).mean()
        for size, (_, places) in zip(sizes, poses, strict=True)
    ]
    return int(np.argmin(distances)), -1


def _copied_path(prop: Prop, pair: PairRequest, on_location: bool) -> Array:
    """It keeps its offset from the joint that it hangs from; else it stays in the scene, or goes with the hips."""
    path = prop.thing.path
    theirs, ours = (
        forward_kinematics(*each)[1][:, max(prop.joint, 0)]
        for each in ((pair.source.joints, pair.motion), (pair.target.joints, pair.copy))
    )
    origin = ours + prop.size * (path[..., 3] - pair.source_size * theirs)
    if on_location and prop.joint < 0:
        origin = path[..., 3] / pair.target_size
    return np.concatenate([prop.size * path[..., :3], origin[..., None]], -1)
