"""One retargeting, from a clip that has been read to keys on the target. The wait in between can be polled."""

import hashlib
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import bpy
import numpy as np

from ..common.settings import Options, check_for_world
from ..common.slices import Sliced, aside, at_once
from ..contact import Contact
from ..errors import RetargetError
from ..humanoid.clip.directions import check_directions
from ..humanoid.clip.source_clip import SourceClip
from ..humanoid.clip.source_scene import SourceScene
from ..humanoid.mirroring import FLIP, mirrored_directions, mirrored_side_bones
from ..humanoid.rig.binding import Binding
from ..humanoid.rig.root_path import travel_of
from ..humanoid.rig.side_bones import SideMotion
from ..humanoid.types import Array, Motion
from ..scene.data.naming import character_name, clip_name
from ..scene.data.rigs import bone_layout, check_armature
from ..scene.showing.marks import Mark, make_marks
from ..scene.showing.preview import show, with_painted_places
from ..scene.writing.amending import amending_action
from ..scene.writing.handover import KEEP_ALL, Draft, Handover, all_or_nothing, hand_over
from ..scene.writing.keying import check_writable
from ..scene.writing.motions import keying_motion
from ..scene.writing.props import copy_of, give_prop
from ..scene.writing.thinning import Thinning, thinning_of
from ..worker.client import idle_solver
from ..worker.requests import ContactPreview, Solution, SolveRequest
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
        return self.hand_over(at_once(drafting([self], armatures, name))[0], handover)

    def finish_pair(
        self, index: int, armature: bpy.types.Object, name: str | None, copy_prop: Callable[[str], bpy.types.Object]
    ) -> Result:
        """`copy_prop` gives a loose copy of the prop with a name."""
        draft = self.with_props(index, at_once(self.drafting(index, armature, name)), copy_prop)
        return self._hand_over(index, draft, KEEP_ALL)

    def drafting(
        self, index: int, armature: bpy.types.Object, name: str | None, checked: Motion | None = None
    ) -> Sliced[Draft]:
        """Without its props. Frames that are as in a `checked` motion on the same rig are not checked again."""
        solution, source_clip, binding = self.solution(index), self.source_scene.clips[index], self.targets[index]
        self._solved = self._solved or time.perf_counter()
        check_armature(armature, "target")
        check_writable(armature)
        if not bone_layout(armature) == binding.anatomy.rig.layout:
            raise RetargetError(f"The bones of '{armature.name}' were edited while the solver ran. Retarget again.")
        copy, compared = (self.shared.for_source(index, each.motion) for each in (self.shared.copied(index), solution))
        directions = mirrored_directions(source_clip.directions) if self._options.mirror else source_clip.directions
        remarks = yield from aside(
            check_directions, directions, binding.character, copy, compared, source_clip.first_frame
        )
        name, motion = name or self._name(index, armature), self.motion(index)
        action, notes = yield from self._keying(index, armature, motion, name, _changed_frames(checked, motion))
        return Draft(armature, action, name, self._clip(), None, [*self.source_scene.notes, *notes, *remarks])

    def motion(self, index: int = 0) -> Motion:
        """In the target's standard space."""
        return self.shared.for_target(index, self.solution(index).motion)

    def marks(self, index: int, report: dict[str, Any]) -> list[Mark]:
        solution, start = self.solution(index), self.source_scene.clips[index].first_frame
        solved = solution.figures.get("marks", [])
        return make_marks(report["contacts"], solved, self.targets[index], solution.motion, start, index)

    def side_bones(self, index: int = 0) -> dict[str, SideMotion]:
        bones = self.source_scene.clips[index].side_bones
        return mirrored_side_bones(bones) if self._options.mirror else bones

    def hand_over(self, drafts: Sequence[Draft], handover: Handover) -> list[Result]:
        return [self._hand_over(index, draft, handover) for index, draft in enumerate(drafts)]

    def _hand_over(self, index: int, draft: Draft, handover: Handover) -> Result:
        notes, ended = draft.notes + hand_over(draft, handover), time.perf_counter()
        seconds = {"read": self._read - self._started, "write": ended - self._solved, "total": ended - self._started}
        source_clip, figures = self.source_scene.clips[index], self.solution(index).figures
        report = make_report(
            source_clip, self.targets[index], self._options, figures, draft.action.name, seconds, notes
        )
        return Result(draft.action, report, draft.props or ())

    def _thinning(self, index: int) -> Thinning | None:
        clip, contacts = self.source_scene.clips[index], self.solution(index).figures.get("contacts", [])
        return thinning_of(self._options.key_tolerance, clip.motion.fps, contacts, clip.first_frame)

    def _clip(self) -> str:
        """The same for every try at these performances. Names would not do: every Mixamo clip has the same."""
        digest = hashlib.sha256(repr([type(self).__name__, *(t.anatomy.rig.name for t in self.targets)]).encode())
        digest.update(b"mirrored" * self._options.mirror)
        for source_clip in self.source_scene.clips:
            digest.update(
                repr((source_clip.name, source_clip.first_frame)).encode() + source_clip.motion.rotations.tobytes()
            )
        return digest.hexdigest()[:16]

    def _name(self, index: int, armature: bpy.types.Object) -> str:
        source_clip = self.source_scene.clips[index]
        source = bpy.data.objects.get(source_clip.binding.anatomy.rig.name, armature)
        return (
            f"{clip_name(source_clip.name, source)}{' mirrored' * self._options.mirror} on {character_name(armature)}"
        )

    def with_props(self, index: int, draft: Draft, copy_prop: Callable[[str], bpy.types.Object] = copy_of) -> Draft:
        copies, motion, options = [], self.motion(index), self._options
        for at, matrices in self.shared.prop_matrices(index, self.solution(index).props).items():
            prop = self.shared.request.props[at]
            if options.root_motion == "in_place" and prop.joint < 0:
                matrices[:, :3, 3] -= travel_of(motion)
            copies.append(copy_prop(prop.thing.name))
            given = draft.armature, self.targets[index], motion, matrices, prop.joint, self.source_clip.first_frame
            give_prop(copies[-1], *given, options.key_tolerance)
        return replace(draft, props=tuple(copies))

    def _keying(
        self, index: int, armature: bpy.types.Object, motion: Motion, name: str, unchecked: Array | None
    ) -> Sliced[tuple[bpy.types.Action, list[str]]]:
        given = armature, self.targets[index], motion, self.source_scene.clips[index].first_frame, name
        return keying_motion(
            *given, self._options.root_motion, self.side_bones(index), self._thinning(index), unchecked
        )


def _changed_frames(earlier: Motion | None, motion: Motion) -> Array | None:
    if earlier is None or len(earlier) != len(motion):
        return None
    changed = (earlier.rotations != motion.rotations).any((1, 2, 3)) | (earlier.root != motion.root).any(1)
    return np.union1d(np.flatnonzero(changed), [0])


def drafting(
    runs: Sequence[Retargeting],
    armatures: Sequence[bpy.types.Object],
    name: str | None = None,
    earlier: Retargeting | None = None,
) -> Sliced[list[list[Draft]]]:
    """For each run and armature; or nothing at all. An `earlier` run on the same rigs spares some checks."""
    drafts: list[list[Draft]] = []
    try:
        for run in runs:
            drafts.append([])
            for index, armature in enumerate(armatures):
                checked = earlier.motion(index) if earlier else None
                drafts[-1].append((yield from run.drafting(index, armature, name, checked)))
        with all_or_nothing():
            return [[run.with_props(*each) for each in enumerate(own)] for run, own in zip(runs, drafts, strict=True)]
    except BaseException:
        bpy.data.batch_remove([draft.action for own in drafts for draft in own])
        raise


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

    def _keying(
        self, index: int, armature: bpy.types.Object, motion: Motion, name: str, unchecked: Array | None
    ) -> Sliced[tuple[bpy.types.Action, list[str]]]:
        original = bpy.data.actions.get(self._action)
        if self._action and original is None:
            raise RetargetError(f"Action '{self._action}' was deleted or renamed while camr ran. Nothing was changed.")
        return amending_action(armature, original, self.source_clip, motion, name, self._thinning(0))

    def _name(self, index: int, armature: bpy.types.Object) -> str:
        return f"{clip_name(self.source_clip.name, armature)} cleaned"

    def with_props(self, index: int, draft: Draft, copy_prop: Callable[[str], bpy.types.Object] = copy_of) -> Draft:
        return draft


class ContactSearch(SolverCall):
    """Finding the contacts of the sources."""

    def __init__(self, source_scene: SourceScene, targets: Sequence[Binding], options: Options) -> None:
        self._source_scene, self._targets, self._flip = source_scene, targets, FLIP if options.mirror else 1
        super().__init__("preview", SharedSpace(source_scene, targets, options, [[] for _ in targets]).request)

    def finish(
        self, pairs: Sequence[tuple[bpy.types.Object, bpy.types.Object]], earlier: Sequence[Contact]
    ) -> list[Contact]:
        """Shows the contacts, with the edits in `earlier`."""
        found, contacts = self.wait(), []
        for index, (source, target) in enumerate(pairs):
            by = source.name if index else ""
            edits = with_painted_places([each for each in earlier if each.by in (by, source.name)], target)
            previews = [
                ContactPreview(replace(each.contact, by=by), each.on_source * self._flip, each.on_target)
                for each in found[index]
            ]
            contacts += show(source, self._source_scene.clips[index], target, self._targets[index], previews, edits)
        return contacts
