"""One retargeting, from a take that has been read to keys on the target. The wait in between can be polled."""

import hashlib
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import bpy
import numpy as np

from .casting import Casting, Setup
from .contact import Contact
from .errors import RetargetError
from .files import weights_path
from .humanoid.clip.directions import check_directions
from .humanoid.clip.take import Take
from .humanoid.pose import copy_rotations
from .humanoid.rig.binding import Binding, moved
from .humanoid.rig.root_path import travel_of
from .humanoid.types import Motion
from .jobs import Job, Play, Solution
from .report import make_report
from .scene.amending import amend_action
from .scene.handover import KEEP_ALL, Draft, Handover, all_or_nothing, hand_over
from .scene.keying import check_writable
from .scene.naming import character_name, clip_name
from .scene.preview import show, with_painted_places
from .scene.props import copy_of, give_prop
from .scene.rigs import bone_layout, check_armature
from .scene.writing import key_motion
from .settings import Options, check_for_world
from .worker.client import idle_solver


@dataclass(frozen=True)
class Result:
    action: bpy.types.Action
    report: dict[str, Any]
    props: tuple[bpy.types.Object, ...] = ()


def make_job(take: Take, target: Binding, options: Options, contacts: Sequence[Contact] = ()) -> Job:
    start, to_standard = take.first_frame, target.from_armature
    edits = [
        replace(
            contact,
            first=contact.first - start,
            last=contact.last - start,
            detected=contact.detected and (contact.detected[0] - start, contact.detected[1] - start),
            place=contact.place and tuple(moved(to_standard, np.array(contact.place))),
        )
        for contact in contacts
        if contact.edited
    ]
    source = take.binding.character
    return Job(
        source,
        take.motion,
        target.character,
        options.method,
        options.device,
        options.tuning,
        str(weights_path()),
        edits,
    )


class Waiting:
    """A request to the solver. It holds no Blender data, so it survives undo, deletion and loading another file."""

    def __init__(self, task: str, argument: Job | Play | str | None) -> None:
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


def _jobs(setup: Setup, targets: Sequence[Binding], options: Options, contacts: Sequence[Contact]) -> list[Job]:
    return [
        make_job(take, target, options, own)
        for take, target, own in zip(setup.takes, targets, by_source(contacts, setup), strict=True)
    ]


def by_source(contacts: Sequence[Contact], setup: Setup) -> list[list[Contact]]:
    names = [take.binding.anatomy.rig.name for take in setup.takes]
    for contact in contacts:
        if contact.edited and (contact.by not in ("", *names) or (contact.other and setup.is_plain)):
            raise RetargetError(
                f"'{contact.label}' needs '{contact.by or contact.other}', which is not among the scenery, props and "
                "partners. Add it to them, or remove this contact."
            )
    return [[contact for contact in contacts if (contact.by or names[0]) == name] for name in names]


class Run(Waiting):
    """`take`, `target` and the methods without an index are the first pair's."""

    def __init__(
        self,
        setup: Setup,
        targets: Sequence[Binding],
        options: Options,
        contacts: Sequence[Contact] = (),
        started: float | None = None,
    ) -> None:
        """Starts solving. `started` is the `perf_counter` time at which reading began."""
        self.setup, self.targets, self._options = setup, list(targets), options
        self.take, self.target, jobs = setup.takes[0], targets[0], _jobs(setup, targets, options, contacts)
        self.casting = None if setup.is_plain else Casting(setup, targets, jobs)
        if self.casting:
            check_for_world(options, on_location=self.casting.play.on_location)
        self._read = time.perf_counter()
        self._started, self._solved = started or self._read, 0.0
        super().__init__("solve", None if options.method == "copy" else self.casting.play if self.casting else jobs[0])

    def copied(self, index: int = 0) -> Solution:
        if self.casting:
            return self.casting.copied(index)
        return Solution(copy_rotations(self.take.binding.character, self.take.motion, self.target.character), {})

    def solution(self, index: int = 0) -> Solution:
        """Waits for the solver."""
        reply = self.wait()
        solution: Solution = self.copied(index) if reply is None else reply[index] if self.casting else reply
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
        solution, take, binding = self.solution(index), self.setup.takes[index], self.targets[index]
        self._solved = self._solved or time.perf_counter()
        check_armature(armature, "target")
        check_writable(armature)
        if not bone_layout(armature) == binding.anatomy.rig.layout:
            raise RetargetError(f"The bones of '{armature.name}' were edited while the solver ran. Retarget again.")
        copy, compared, motion = self.copied(index).motion, solution.motion, solution.motion
        if self.casting:
            copy, compared = (self.casting.for_source(index, each) for each in (copy, motion))
            motion = self.casting.for_target(index, motion)
        remarks = check_directions(take.directions, binding.character, copy, compared, take.first_frame)
        name = name or self._name(index, armature)
        action, notes = self._key(index, armature, motion, name)
        props = self._give_props(index, armature, motion, copy_prop)
        return Draft(armature, action, name, self._clip(), props, [*self.setup.notes, *notes, *remarks])

    def _hand_over(self, index: int, draft: Draft, handover: Handover) -> Result:
        notes, ended = draft.notes + hand_over(draft, handover), time.perf_counter()
        seconds = {"read": self._read - self._started, "write": ended - self._solved, "total": ended - self._started}
        take, figures = self.setup.takes[index], self.solution(index).figures
        report = make_report(take, self.targets[index], self._options, figures, draft.action.name, seconds, notes)
        return Result(draft.action, report, draft.props or ())

    def _clip(self) -> str:
        """The same for every try at these performances. Names would not do: every Mixamo clip has the same."""
        digest = hashlib.sha256(repr([type(self).__name__, *(t.anatomy.rig.name for t in self.targets)]).encode())
        for take in self.setup.takes:
            digest.update(repr((take.name, take.first_frame)).encode() + take.motion.rotations.tobytes())
        return digest.hexdigest()[:16]

    def _name(self, index: int, armature: bpy.types.Object) -> str:
        take = self.setup.takes[index]
        source = bpy.data.objects.get(take.binding.anatomy.rig.name, armature)
        return f"{clip_name(take.name, source)} on {character_name(armature)}"

    def _give_props(
        self, index: int, armature: bpy.types.Object, motion: Motion, copy_prop: Callable[[str], bpy.types.Object]
    ) -> tuple[bpy.types.Object, ...] | None:
        if not self.casting:
            return ()
        copies = []
        for at, matrices in self.casting.prop_matrices(index, self.solution(index).props).items():
            prop = self.casting.play.props[at]
            if self._options.root_motion == "in_place" and prop.joint < 0:
                matrices[:, :3, 3] -= travel_of(motion)
            copies.append(copy_prop(prop.thing.name))
            give_prop(copies[-1], armature, self.targets[index], motion, matrices, prop.joint, self.take.first_frame)
        return tuple(copies)

    def _key(
        self, index: int, armature: bpy.types.Object, motion: Motion, name: str
    ) -> tuple[bpy.types.Action, list[str]]:
        take = self.setup.takes[index]
        return key_motion(
            armature, self.targets[index], motion, take.first_frame, name, self._options.root_motion, take.side_bones
        )


class CleanUp(Run):
    """A character's motion onto itself."""

    def __init__(
        self, take: Take, action: str, options: Options, contacts: Sequence[Contact] = (), started: float | None = None
    ) -> None:
        """`action` names the one that `take` was read from. It is empty if strips or constraints move the rig."""
        if options.method == "copy":
            raise RetargetError("The method 'copy' cleans nothing up. Choose 'full'.")
        super().__init__(Setup([take]), [take.binding], options, contacts, started)
        self._action = action

    def _key(
        self, index: int, armature: bpy.types.Object, motion: Motion, name: str
    ) -> tuple[bpy.types.Action, list[str]]:
        original = bpy.data.actions.get(self._action)
        if self._action and original is None:
            raise RetargetError(f"Action '{self._action}' was deleted or renamed while camr ran. Nothing was changed.")
        return amend_action(armature, original, self.take, motion, name)

    def _name(self, index: int, armature: bpy.types.Object) -> str:
        return f"{clip_name(self.take.name, armature)} cleaned"

    def _give_props(
        self, index: int, armature: bpy.types.Object, motion: Motion, copy_prop: Callable[[str], bpy.types.Object]
    ) -> None:
        return None


class Preview(Waiting):
    """Finding the contacts of the sources."""

    def __init__(self, setup: Setup, targets: Sequence[Binding], options: Options) -> None:
        self._setup, self._targets, jobs = setup, targets, _jobs(setup, targets, options, ())
        super().__init__("sight", jobs[0] if setup.is_plain else Casting(setup, targets, jobs).play)

    def finish(
        self, pairs: Sequence[tuple[bpy.types.Object, bpy.types.Object]], earlier: Sequence[Contact]
    ) -> list[Contact]:
        """Shows the contacts, with the edits in `earlier`."""
        found, contacts = [self.wait()] if self._setup.is_plain else self.wait(), []
        for index, (source, target) in enumerate(pairs):
            by = source.name if index else ""
            edits = with_painted_places([each for each in earlier if each.by in (by, source.name)], target)
            sightings = [replace(each, contact=replace(each.contact, by=by)) for each in found[index]]
            contacts += show(source, self._setup.takes[index], target, self._targets[index], sightings, edits)
        return contacts
