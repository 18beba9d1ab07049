"""Turns what was read from the scene into a play for the solver, and its solutions back. Needs no bpy."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .humanoid.clip.location import Space, as_performed, copy_on_location, find_stage, moved_motion, shared_strays
from .humanoid.clip.take import Take, resampled, take_at_rate
from .humanoid.pose import copy_rotations, forward_kinematics
from .humanoid.rig.binding import Binding
from .humanoid.rotations import nearest_rotation, rotate, transposed
from .humanoid.skeleton import TO_BODY_JOINTS, both
from .humanoid.types import Array, Motion
from .jobs import Job, Play, Prop, Role, Solution, Thing

SHIFTING = 6.0  # cm; what moves more against the body than this does not just hang from it


@dataclass(frozen=True)
class Item:
    """A rigid thing as it was read."""

    name: str
    vertices: Array  # [V, 3] in its own space
    triangles: Array  # [T, 3]
    matrices: Array  # [F or 1, 4, 4] to the world
    role: int = -1  # the source that it hangs from
    bone: int = -1


@dataclass(frozen=True)
class Setup:
    """All that was read of the sources' side."""

    takes: list[Take]
    scenery: list[Item] = field(default_factory=list)
    props: list[Item] = field(default_factory=list)
    has_scenery: bool = False  # even if none of it is near
    floor_given: bool = False
    prop_scale: float | None = None
    notes: tuple[str, ...] = ()

    @property
    def is_plain(self) -> bool:
        return len(self.takes) == 1 and not (self.has_scenery or self.props)


def setup_at_rate(setup: Setup, fps: float) -> Setup:
    old = setup.takes[0].motion.fps
    if abs(fps - old) < 1e-3:
        return setup
    scenery, props = (
        [replace(i, matrices=resampled(i.matrices, old, fps)) for i in each] for each in (setup.scenery, setup.props)
    )
    return replace(setup, takes=[take_at_rate(take, fps) for take in setup.takes], scenery=scenery, props=props)


def _thing(item: Item, to_stage: Array) -> tuple[Thing, Array]:
    """Also the [3, 3] scale and shear that went into its vertices."""
    matrices = (to_stage @ item.matrices)[:, :3]
    mirror = np.diag([np.sign(np.linalg.det(matrices[0, :, :3])), 1, 1])
    inner = transposed(nearest_rotation(matrices[:1, :, :3] @ mirror))[0] @ matrices[0, :, :3]
    path = np.concatenate([nearest_rotation(matrices[..., :3] @ np.linalg.inv(inner)), matrices[..., 3:]], -1)
    triangles = item.triangles[:, ::-1] if mirror[0, 0] < 0 else item.triangles
    return Thing(item.name, item.vertices @ inner.T.astype(np.float32), triangles, path), inner


class Casting:
    def __init__(self, setup: Setup, targets: Sequence[Binding], jobs: Sequence[Job]) -> None:
        """`jobs` are those that each pair would be on its own."""
        takes, on_location = setup.takes, setup.has_scenery or len(setup.takes) > 1
        if on_location:
            to_stage = find_stage(takes, floor_given=setup.floor_given)[None]
            self._sources, self._targets = (
                [Space.of(each, to_stage[0]) for each in side] for side in ([t.binding for t in takes], targets)
            )
            motions = [
                moved_motion(s.from_standard, as_performed(t)) for t, s in zip(takes, self._sources, strict=True)
            ]
            real_sizes = [space.size for space in self._targets]
        else:
            (take,), self._sources, self._targets = takes, [Space(1.0, np.eye(4))], [Space(1.0, np.eye(4))]
            # A floor that drifts with the capture would take a resting prop with it.
            shift = take.shift if all(item.role >= 0 for item in setup.props) else np.median(take.shift, 0)[None]
            to_stage = np.tile(take.binding.to_standard, (len(shift), 1, 1))
            to_stage[:, :3, 3] -= shift
            motions = [replace(take.motion, root=as_performed(take).root - shift)]
            real_sizes = [Space.of(targets[0], take.binding.to_standard).size]
        roles = [
            self._role(take, replace(job, motion=motion), source, target, on_location=on_location)
            for take, job, motion, source, target in zip(
                takes, jobs, motions, self._sources, self._targets, strict=True
            )
        ]
        if on_location and not setup.has_scenery and not setup.props:
            roles = _keeping_together(roles)
        self._inner, props = [], []
        for item in setup.props:
            thing, inner = _thing(item, to_stage)
            thing = replace(thing, path=np.broadcast_to(thing.path, (len(motions[0]), 3, 4)).copy())
            role, joint = _owner(item, thing, takes, roles)
            scale = setup.prop_scale or float(setup.has_scenery)
            props.append(Prop(thing, role, joint, scale / real_sizes[role] if scale else 1 / roles[role].source_size))
            self._inner.append(inner)
        self.play = Play(roles, [_thing(item, to_stage)[0] for item in setup.scenery], props, on_location)

    @staticmethod
    def _role(take: Take, job: Job, source: Space, target: Space, *, on_location: bool) -> Role:
        pair = job.source, job.motion, job.target
        copy = copy_on_location(*pair, source.size / target.size) if on_location else copy_rotations(*pair)
        return Role(take.binding.anatomy.rig.name, job, copy, source.size, target.size)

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


def _owner(item: Item, thing: Thing, takes: Sequence[Take], roles: Sequence[Role]) -> tuple[int, int]:
    """The role that a prop belongs to, and the joint that it hangs from or -1."""
    poses = [forward_kinematics(role.job.source.joints, role.job.motion) for role in roles]
    centre = thing.path[..., :3] @ thing.vertices.mean(0) + thing.path[..., 3]
    if item.role >= 0:
        joint = int(TO_BODY_JOINTS[takes[item.role].binding.anatomy.owners[item.bone]].argmax())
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
