"""One retargeting, from a take that has been read to keys on the target. The wait in between can be polled."""

import hashlib
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import bpy

from ..common.settings import Options, check_for_world
from ..contact import Contact
from ..errors import RetargetError
from ..humanoid.clip.directions import check_directions
from ..humanoid.clip.source_clip import SourceClip
from ..humanoid.clip.source_scene import SourceScene
from ..humanoid.rig.binding import Binding
from ..humanoid.rig.root_path import travel_of
from ..humanoid.types import Motion
from ..scene.data.naming import character_name, clip_name
from ..scene.data.rigs import bone_layout, check_armature
from ..scene.showing.preview import show, with_painted_places
from ..scene.writing.amending import amend_action
from ..scene.writing.handover import KEEP_ALL, Draft, Handover, all_or_nothing, hand_over
from ..scene.writing.keying import check_writable
from ..scene.writing.motions import key_motion
from ..scene.writing.props import copy_of, give_prop
from ..worker.client import idle_solver
from ..worker.requests import Solution, SolveRequest
from .report import make_report
from .shared_space import SharedSpace


@dataclass(frozen=True)
class Result:
    action: bpy.types.Action
    report: dict[str, Any]
    props: tuple[bpy.types.Object, ...] = ()


class SolverCall:
    """A request to the solver. It holds no Blender data, so it survives undo, deletion and loading another file."""

    def __init__(self, task: str, argument: SolveRequest | str | None) -> None:
        """With no argument, nothing is asked."""
        self._worker, self._reply = None if argument is None else idle_solver(), None
        if self._worker:
            self._worker.send(task, argument)

    def ready(self) -> bool:
        return self._worker is None or self._worker.ready()

    def progress(self) -> float:
        return self._worker.progress() if self._worker else 1.0

    def cancel(self) -> None:
        if self._worker:
            self._worker.stop()
            self._worker = None

    def wait(self) -> Any:
        if self._worker:
            worker, self._worker = self._worker, None
            self._reply = worker.receive()
        return self._reply


def by_source(contacts: Sequence[Contact], source_scene: SourceScene) -> list[list[Contact]]:
    names = [source_clip.binding.anatomy.rig.name for source_clip in source_scene.clips]
    for contact in contacts:
        if contact.edited and (contact.by not in ("", *names) or (contact.other and source_scene.is_plain)):
            raise RetargetError(
                f"'{contact.label}' needs '{contact.by or contact.other}', which is not among the scenery, props and "
                "partners. Add it to them, or remove this contact."
            )
    return [[contact for contact in contacts if (contact.by or names[0]) == name] for name in names]


class Retargeting(SolverCall):
    """`source_clip`, `target` and the methods without an index are the first pair's."""

    def __init__(
        self,
        source_scene: SourceScene,
        targets: Sequence[Binding],
        options: Options,
        contacts: Sequence[Contact] = (),
        started: float | None = None,
    ) -> None:
        """Starts solving. `started` is the `perf_counter` time at which reading began."""
        self.source_scene, self.targets, self._options = source_scene, list(targets), options
        self.source_clip, self.target = source_scene.clips[0], targets[0]
        self.shared = SharedSpace(source_scene, targets, options, by_source(contacts, source_scene))
        if not source_scene.is_plain:
            check_for_world(options, on_location=self.shared.request.on_location)
        self._read = time.perf_counter()
        self._started, self._solved = started or self._read, 0.0
        super().__init__("solve", None if options.method == "copy" else self.shared.request)

    def solution(self, index: int = 0) -> Solution:
        """Waits for the solver."""
        reply = self.wait()
        solution: Solution = self.shared.copied(index) if reply is None else reply[index]
        return solution

    def finish(self, armature: bpy.types.Object, name: str | None = None) -> Result:
        return self.finish_all([armature], name)[0]

    def finish_all(
        self, armatures: Sequence[bpy.types.Object], name: str | None = None, handover: Handover = KEEP_ALL
    ) -> list[Result]:
        self.wait()
        with all_or_nothing():
            drafts = [self.draft(index, armature, name) for index, armature in enumerate(armatures)]
        return [self._hand_over(index, draft, handover) for index, draft in enumerate(drafts)]

    def finish_pair(
        self, index: int, armature: bpy.types.Object, name: str | None, copy_prop: Callable[[str], bpy.types.Object]
    ) -> Result:
        """`copy_prop` gives a loose copy of the prop with a name."""
        return self._hand_over(index, self.draft(index, armature, name, copy_prop), KEEP_ALL)

    def draft(
        self,
        index: int,
        armature: bpy.types.Object,
        name: str | None,
        copy_prop: Callable[[str], bpy.types.Object] = copy_of,
    ) -> Draft:
        solution, source_clip, binding = self.solution(index), self.source_scene.clips[index], self.targets[index]
        self._solved = self._solved or time.perf_counter()
        check_armature(armature, "target")
        check_writable(armature)
        if not bone_layout(armature) == binding.anatomy.rig.layout:
            raise RetargetError(f"The bones of '{armature.name}' were edited while the solver ran. Retarget again.")
        copy, compared = (self.shared.for_source(index, each.motion) for each in (self.shared.copied(index), solution))
        motion = self.shared.for_target(index, solution.motion)
        remarks = check_directions(source_clip.directions, binding.character, copy, compared, source_clip.first_frame)
        name = name or self._name(index, armature)
        action, notes = self._key(index, armature, motion, name)
        props = self._give_props(index, armature, motion, copy_prop)
        return Draft(armature, action, name, self._clip(), props, [*self.source_scene.notes, *notes, *remarks])

    def _hand_over(self, index: int, draft: Draft, handover: Handover) -> Result:
        notes, ended = draft.notes + hand_over(draft, handover), time.perf_counter()
        seconds = {"read": self._read - self._started, "write": ended - self._solved, "total": ended - self._started}
        source_clip, figures = self.source_scene.clips[index], self.solution(index).figures
        report = make_report(
            source_clip, self.targets[index], self._options, figures, draft.action.name, seconds, notes
        )
        return Result(draft.action, report, draft.props or ())

    def _clip(self) -> str:
        """The same for every try at these performances. Names would not do: every Mixamo clip has the same."""
        digest = hashlib.sha256(repr([type(self).__name__, *(t.anatomy.rig.name for t in self.targets)]).encode())
        for source_clip in self.source_scene.clips:
            digest.update(
                repr((source_clip.name, source_clip.first_frame)).encode() + source_clip.motion.rotations.tobytes()
            )
        return digest.hexdigest()[:16]

    def _name(self, index: int, armature: bpy.types.Object) -> str:
        source_clip = self.source_scene.clips[index]
        source = bpy.data.objects.get(source_clip.binding.anatomy.rig.name, armature)
        return f"{clip_name(source_clip.name, source)} on {character_name(armature)}"

    def _give_props(
        self, index: int, armature: bpy.types.Object, motion: Motion, copy_prop: Callable[[str], bpy.types.Object]
    ) -> tuple[bpy.types.Object, ...] | None:
        copies = []
        for at, matrices in self.shared.prop_matrices(index, self.solution(index).props).items():
            prop = self.shared.request.props[at]
            if self._options.root_motion == "in_place" and prop.joint < 0:
                matrices[:, :3, 3] -= travel_of(motion)
            copies.append(copy_prop(prop.thing.name))
            give_prop(
                copies[-1], armature, self.targets[index], motion, matrices, prop.joint, self.source_clip.first_frame
            )
        return tuple(copies)

    def _key(
        self, index: int, armature: bpy.types.Object, motion: Motion, name: str
    ) -> tuple[bpy.types.Action, list[str]]:
        source_clip = self.source_scene.clips[index]
        return key_motion(
            armature,
            self.targets[index],
            motion,
            source_clip.first_frame,
            name,
            self._options.root_motion,
            source_clip.side_bones,
        )


class CleanUp(Retargeting):
    """A character's motion onto itself."""

    def __init__(
        self,
        source_clip: SourceClip,
        action: str,
        options: Options,
        contacts: Sequence[Contact] = (),
        started: float | None = None,
    ) -> None:
        """`action` names the one that the clip was read from. It is empty if strips or constraints move the rig."""
        if options.method == "copy":
            raise RetargetError("The method 'copy' cleans nothing up. Choose 'full'.")
        super().__init__(SourceScene([source_clip]), [source_clip.binding], options, contacts, started)
        self._action = action

    def _key(
        self, index: int, armature: bpy.types.Object, motion: Motion, name: str
    ) -> tuple[bpy.types.Action, list[str]]:
        original = bpy.data.actions.get(self._action)
        if self._action and original is None:
            raise RetargetError(f"Action '{self._action}' was deleted or renamed while camr ran. Nothing was changed.")
        return amend_action(armature, original, self.source_clip, motion, name)

    def _name(self, index: int, armature: bpy.types.Object) -> str:
        return f"{clip_name(self.source_clip.name, armature)} cleaned"

    def _give_props(
        self, index: int, armature: bpy.types.Object, motion: Motion, copy_prop: Callable[[str], bpy.types.Object]
    ) -> None:
        return None


class ContactSearch(SolverCall):
    """Finding the contacts of the sources."""

    def __init__(self, source_scene: SourceScene, targets: Sequence[Binding], options: Options) -> None:
        self._source_scene, self._targets = source_scene, targets
        super().__init__("preview", SharedSpace(source_scene, targets, options, [[] for _ in targets]).request)

    def finish(
        self, pairs: Sequence[tuple[bpy.types.Object, bpy.types.Object]], earlier: Sequence[Contact]
    ) -> list[Contact]:
        """Shows the contacts, with the edits in `earlier`."""
        found, contacts = self.wait(), []
        for index, (source, target) in enumerate(pairs):
            by = source.name if index else ""
            edits = with_painted_places([each for each in earlier if each.by in (by, source.name)], target)
            previews = [replace(each, contact=replace(each.contact, by=by)) for each in found[index]]
            contacts += show(source, self._source_scene.clips[index], target, self._targets[index], previews, edits)
        return contacts
