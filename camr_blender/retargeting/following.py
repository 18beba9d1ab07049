"""A target that follows its source's present pose. Nothing here waits for the solver unless it is told to."""

import warnings
from dataclasses import dataclass, replace
from types import TracebackType

import bpy
import numpy as np

from ..common.settings import Options
from ..creature.clips import standard_motion
from ..errors import RetargetError, explained
from ..humanoid.clip.source_scene import SourceScene
from ..humanoid.repair.stream_filter import StreamFilter
from ..humanoid.rig.binding import Binding
from ..humanoid.rotations import transposed
from ..humanoid.types import Array, Motion
from ..scene.data.rigs import check_armature, find, identity
from ..scene.reading.present import present_pose
from ..scene.writing.posing import Poser
from ..worker.client import idle_solver, release
from ..worker.requests import StreamedPose
from .shared_space import SharedSpace

JUMP_SECONDS, JUMP = 0.3, 70.0  # a step in time, or of a joint in cm, beyond which a pose does not follow from the last
LONGEST_STEP = 0.2  # seconds; a longer wait for the solver counts as this


@dataclass(frozen=True)
class Seen:
    """The source at one moment."""

    frame: float
    matrices: Array  # [1, 52, 4, 4] of its joints' bones
    pose: StreamedPose


class Following:
    """It holds no Blender data, so it survives undo. The newest pose wins: one that waits is replaced by a newer."""

    def __init__(
        self, source_scene: SourceScene, target: Binding, options: Options, armatures: list[bpy.types.Object]
    ) -> None:
        """`armatures` are the source and the target."""
        self._scene, self.binding, self._known_as = source_scene, target, [identity(each) for each in armatures]
        self._shared, self._poser = (
            SharedSpace(source_scene, [target], replace(options, loop=False), [[]]),
            Poser(armatures[1], target),
        )
        self._filter = not target.character.plan and options.repair and StreamFilter(options.repair.strength)
        moving = (bpy.data.objects[item.name] for item in source_scene.scenery if len(item.matrices) > 1)
        self._movers = [(identity(thing), np.linalg.inv(np.array(thing.matrix_world))) for thing in moving]
        self.seen: Seen | None = None
        self.solved: tuple[Seen, Motion] | None = None  # the solver's last answer, since any jump
        self._waiting: StreamedPose | None = None
        self._sent: Seen | None = None
        self.failure, self.is_open = "", False
        request = self._shared.request
        things = [
            replace(thing, name=str(number)) for number, thing in enumerate(request.scenery)
        ]  # instances share names
        self._worker = idle_solver(reserving=True)
        self._worker.send("open", replace(request, scenery=things))

    @property
    def armatures(self) -> list[bpy.types.Object]:
        """Raises if one was deleted, or is being edited."""
        found = [find(known_as, role) for known_as, role in zip(self._known_as, ("source", "target"), strict=True)]
        for armature, binding in zip(found, (self._scene.clips[0].binding, self.binding), strict=True):
            check_armature(armature, "followed")
            if len(armature.pose.bones) != len(binding.anatomy.rig.bones) - (binding.anatomy.object_bone >= 0):
                raise RetargetError(f"The bones of '{armature.name}' were edited while it was live. Start again.")
        return found

    @property
    def is_compiling(self) -> bool:
        return self.solved is None and self._worker.is_compiling

    def has_moved(self, graph: bpy.types.Depsgraph) -> bool:
        matrices = present_pose(self.armatures[0], self._scene.clips[0].binding.anatomy, graph)[0]
        return self.seen is None or self.seen.frame != _frame() or not np.array_equal(matrices, self.seen.matrices)

    def look(self, graph: bpy.types.Depsgraph, seconds: float | None = None) -> None:
        """Takes the source's present pose. Unless the frame has changed, `seconds` have passed, or else one frame."""
        binding, last, render = self._scene.clips[0].binding, self.seen, bpy.context.scene.render
        matrices, frame, fps = (
            present_pose(self.armatures[0], binding.anatomy, graph)[0],
            _frame(),
            render.fps / render.fps_base,
        )
        passed = abs(frame - last.frame) / fps if last and frame != last.frame else seconds or 1 / fps
        afresh = last is None or passed > JUMP_SECONDS or _farthest(binding, matrices - last.matrices) > JUMP
        motion = standard_motion(binding, matrices, 1 / passed)
        motion, copy = self._shared.later(self._filter.steadied(motion, afresh=afresh) if self._filter else motion)
        self.seen = Seen(frame, matrices, StreamedPose(motion, copy, bool(afresh), self._paths(graph)))
        if self._waiting:
            passed, afresh = passed + 1 / self._waiting.motion.fps, afresh or self._waiting.afresh
        self._waiting = replace(
            self.seen.pose, motion=replace(motion, fps=1 / min(passed, LONGEST_STEP)), afresh=bool(afresh)
        )
        self.solved = None if self.seen.pose.afresh else self.solved

    def _paths(self, graph: bpy.types.Depsgraph) -> list[Array]:
        things = {identity(thing): thing for thing in bpy.data.objects} if self._movers else {}
        moves = [
            np.array(things[known_as].evaluated_get(graph).matrix_world) @ back if known_as in things else np.eye(4)
            for known_as, back in self._movers
        ]
        return self._shared.moved_paths(moves)

    def exchange(self, *, waiting: bool = False) -> bool:
        """Takes the solver's answer, and gives it the pose that waits. Returns whether there was an answer."""
        answered = False
        try:
            while not self.failure:
                if self._worker.busy and (waiting or self._worker.ready()):
                    reply, self.is_open = self._worker.receive(), True
                    if self._sent and not (self._waiting and self._waiting.afresh):
                        self.solved, answered = (self._sent, reply), True
                if self._worker.busy or self._waiting is None:
                    break
                self._worker.send("push", self._waiting)
                self._sent, self._waiting = self.seen, None
        except RetargetError as error:
            self.failure, self.solved, answered = str(error), None, True
        return answered

    def motion(self, seen: Seen | None = None) -> Motion:
        """The target's pose in its standard space: the copy of the newest pose, with the newest correction."""
        assert (seen := seen or self.seen)
        pose = seen.pose.copy
        if self.solved:
            copy, solved = self.solved[0].pose.copy, self.solved[1]
            rotations = solved.rotations @ transposed(copy.rotations) @ pose.rotations
            pose = Motion(rotations, pose.root + solved.root - copy.root, pose.fps)
        return self._shared.for_target(0, pose)

    def show(self) -> None:
        self._poser.show(self.armatures[1], self.motion())

    @property
    def survivors(self) -> list[bpy.types.Object | None]:
        """The source and the target, or None for one that was deleted."""
        things = {identity(thing): thing for thing in bpy.data.objects if thing.pose and thing.users_scene}
        return [things.get(known_as) for known_as in self._known_as]

    def put_back(self) -> None:
        if target := self.survivors[1]:
            self._poser.put_back(target)

    def close(self) -> None:
        """The worker goes back to other jobs, with the bodies that it has prepared."""
        release(self._worker)


def _farthest(binding: Binding, changes: Array) -> float:
    """The cm by which any joint has moved."""
    shifts = changes[0, binding.bones >= 0, :3, 3] @ binding.to_standard[:3, :3].T
    return float(np.linalg.norm(shifts, axis=1).max())


def _frame() -> float:
    return float(bpy.context.scene.frame_current + bpy.context.scene.frame_subframe)


class Follower:
    """What `follow` returns. See docs/reference.md."""

    def __init__(self, following: Following) -> None:
        """Waits until the solver has prepared both characters."""
        self._following: Following | None = following
        try:
            following.exchange(waiting=True)
        finally:
            if not following.is_open:
                self.close()
        if following.failure:
            raise RetargetError(following.failure)

    @explained()
    def step(self) -> None:
        """The target takes the source's present pose, with its contacts."""
        if (following := self._following) is None:
            raise RetargetError("This follower was closed. Call follow again.")
        had_failed = bool(following.failure)
        following.look(bpy.context.evaluated_depsgraph_get())
        following.exchange(waiting=True)
        following.show()
        if following.failure and not had_failed:
            warnings.warn(f"{following.failure} The target now copies rotations.", RuntimeWarning, stacklevel=3)

    def close(self) -> None:
        """Puts the target back as it was."""
        following, self._following = self._following, None
        if following:
            following.close()
            following.put_back()

    def __enter__(self) -> "Follower":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()
