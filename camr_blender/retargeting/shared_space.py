"""Turns what was read from the scene into a play for the solver, and its solutions back. Needs no bpy."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..humanoid.clip.location import (
    Space,
    as_performed,
    copy_on_location,
    find_shared_space,
    moved_motion,
    shared_strays,
)
from ..humanoid.clip.source_clip import SourceClip
from ..humanoid.clip.source_scene import SceneThing, SourceScene
from ..humanoid.pose import copy_rotations, forward_kinematics
from ..humanoid.rig.binding import Binding
from ..humanoid.rotations import nearest_rotation, rotate, transposed
from ..humanoid.skeleton import TO_BODY_JOINTS, both
from ..humanoid.types import Array, Motion
from ..worker.requests import Job, Prop, Role, Solution, SolveRequest, Thing

SHIFTING = 6.0  # cm; what moves more against the body than this does not just hang from it


def _thing(item: SceneThing, to_shared: Array) -> tuple[Thing, Array]:
    """Also the [3, 3] scale and shear that went into its vertices."""
    matrices = (to_shared @ item.matrices)[:, :3]
    mirror = np.diag([np.sign(np.linalg.det(matrices[0, :, :3])), 1, 1])
    inner = transposed(nearest_rotation(matrices[:1, :, :3] @ mirror))[0] @ matrices[0, :, :3]
    path = np.concatenate([nearest_rotation(matrices[..., :3] @ np.linalg.inv(inner)), matrices[..., 3:]], -1)
    triangles = item.triangles[:, ::-1] if mirror[0, 0] < 0 else item.triangles
    return Thing(item.name, item.vertices @ inner.T.astype(np.float32), triangles, path), inner


class SharedSpace:
    def __init__(self, source_scene: SourceScene, targets: Sequence[Binding], jobs: Sequence[Job]) -> None:
        """`jobs` are those that each pair would be on its own."""
        clips, on_location = source_scene.clips, source_scene.has_scenery or len(source_scene.clips) > 1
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
                if all(item.role >= 0 for item in source_scene.props)
                else np.median(source_clip.shift, 0)[None]
            )
            to_shared = np.tile(source_clip.binding.to_standard, (len(shift), 1, 1))
            to_shared[:, :3, 3] -= shift
            motions = [replace(source_clip.motion, root=as_performed(source_clip).root - shift)]
            real_sizes = [Space.of(targets[0], source_clip.binding.to_standard).size]
        roles = [
            self._role(source_clip, replace(job, motion=motion), source, target, on_location=on_location)
            for source_clip, job, motion, source, target in zip(
                clips, jobs, motions, self._sources, self._targets, strict=True
            )
        ]
        if on_location and not source_scene.has_scenery and not source_scene.props:
            roles = _keeping_together(roles)
        self._inner, props = [], []
        for item in source_scene.props:
            thing, inner = _thing(item, to_shared)
            thing = replace(thing, path=np.broadcast_to(thing.path, (len(motions[0]), 3, 4)).copy())
            role, joint = _owner(item, thing, clips, roles)
            scale = source_scene.prop_scale or float(source_scene.has_scenery)
            props.append(Prop(thing, role, joint, scale / real_sizes[role] if scale else 1 / roles[role].source_size))
            self._inner.append(inner)
        self.play = SolveRequest(
            roles, [_thing(item, to_shared)[0] for item in source_scene.scenery], props, on_location
        )

    @staticmethod
    def _role(source_clip: SourceClip, job: Job, source: Space, target: Space, *, on_location: bool) -> Role:
        pair = job.source, job.motion, job.target
        copy = copy_on_location(*pair, source.size / target.size) if on_location else copy_rotations(*pair)
        return Role(source_clip.binding.anatomy.rig.name, job, copy, source.size, target.size)

    def copied(self, index: int) -> Solution:
        """What the method 'copy' gives."""
        role = self.play.roles[index]
        paths = [_copied_path(prop, role, self.play.on_location) for prop in self.play.props if prop.role == index]
        return Solution(role.copy, {}, paths)

    def for_target(self, index: int, motion: Motion) -> Motion:
        """In the target's standard space."""
        return moved_motion(np.linalg.inv(self._targets[index].from_standard), motion)

    def for_source(self, index: int, motion: Motion) -> Motion:
        """Facing as the source does in its standard space."""
        return moved_motion(np.linalg.inv(self._sources[index].from_standard), motion)

    def prop_matrices(self, index: int, paths: Sequence[Array]) -> dict[int, Array]:
        """For each of a role's props by its place in the list, [F, 4, 4] to the target's standard space."""
        own, matrices = [at for at, prop in enumerate(self.play.props) if prop.role == index], {}
        for at, path in zip(own, paths, strict=True):
            whole = np.tile(np.eye(4), (len(path), 1, 1))
            whole[:, :3, :3], whole[:, :3, 3] = path[..., :3] @ self._inner[at], path[..., 3]
            matrices[at] = np.linalg.inv(self._targets[index].from_standard) @ whole
        return matrices


def _keeping_together(roles: list[Role]) -> list[Role]:
    paths = [role.source_size * role.job.motion.root for role in roles]
    strides = [r.target_size * r.job.target.leg_length / (r.source_size * r.job.source.leg_length) for r in roles]
    stray = shared_strays(paths, strides, roles[0].copy.fps)
    return [replace(role, copy=replace(role.copy, root=role.copy.root + stray / role.target_size)) for role in roles]


def _owner(item: SceneThing, thing: Thing, clips: Sequence[SourceClip], roles: Sequence[Role]) -> tuple[int, int]:
    """The role that a prop belongs to, and the joint that it hangs from or -1."""
    poses = [forward_kinematics(role.job.source.joints, role.job.motion) for role in roles]
    centre = thing.path[..., :3] @ thing.vertices.mean(0) + thing.path[..., 3]
    if item.role >= 0:
        joint = int(TO_BODY_JOINTS[clips[item.role].binding.anatomy.owners[item.bone]].argmax())
        turns, places = (each[:, joint] for each in poses[item.role])
        offsets = rotate(transposed(turns), centre - roles[item.role].source_size * places)
        if np.ptp(offsets, axis=0).max() < SHIFTING:
            return item.role, joint
    distances = [
        np.linalg.norm(role.source_size * places[:, both("hand")] - centre[:, None], axis=-1).min(1).mean()
        for role, (_, places) in zip(roles, poses, strict=True)
    ]
    return int(np.argmin(distances)), -1


def _copied_path(prop: Prop, role: Role, on_location: bool) -> Array:
    """It keeps its offset from the joint that it hangs from; else it stays in the scene, or goes with the hips."""
    path, job = prop.thing.path, role.job
    theirs, ours = (
        forward_kinematics(*each)[1][:, max(prop.joint, 0)]
        for each in ((job.source.joints, job.motion), (job.target.joints, role.copy))
    )
    origin = ours + prop.size * (path[..., 3] - role.source_size * theirs)
    if on_location and prop.joint < 0:
        origin = path[..., 3] / role.target_size
    return np.concatenate([prop.size * path[..., :3], origin[..., None]], -1)
