"""One retargeting, from a take that has been read to keys on the target. The wait in between can be polled."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import bpy
import numpy as np

from .contact import Contact
from .errors import RetargetError
from .files import weights_path
from .humanoid.clip.directions import check_directions
from .humanoid.clip.take import Take
from .humanoid.pose import copy_rotations
from .humanoid.rig.binding import Binding, moved
from .humanoid.types import Motion
from .jobs import Job, Sighting, Solution
from .report import make_report
from .scene.amending import amend_action
from .scene.keying import check_writable
from .scene.preview import show, with_painted_places
from .scene.rigs import bone_layout, check_armature
from .scene.writing import write_action
from .settings import Options
from .worker.client import idle_solver


@dataclass(frozen=True)
class Result:
    action: bpy.types.Action
    report: dict[str, Any]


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


class Run:
    """Holds no Blender data, so it survives undo, deletion and loading another file."""

    def __init__(
        self,
        take: Take,
        target: Binding,
        options: Options,
        contacts: Sequence[Contact] = (),
        started: float | None = None,
    ) -> None:
        """Starts solving. `started` is the `perf_counter` time at which reading began."""
        self.take, self.target, self._options = take, target, options
        self._read = time.perf_counter()
        self._started = started or self._read
        self._worker = None if options.method == "copy" else idle_solver()
        self._solution: Solution | None = None
        if self._worker:
            self._worker.send("solve", make_job(take, target, options, contacts))

    def ready(self) -> bool:
        return self._worker is None or self._worker.ready()

    def progress(self) -> float:
        return self._worker.progress() if self._worker else 1.0

    def cancel(self) -> None:
        if self._worker:
            self._worker.stop()
            self._worker = None

    def solution(self) -> Solution:
        """Waits for the solver."""
        if self._worker:
            worker, self._worker = self._worker, None
            self._solution = worker.receive()
        if self._solution is None:
            self._solution = Solution(
                copy_rotations(self.take.binding.character, self.take.motion, self.target.character), {}
            )
        return self._solution

    def finish(self, armature: bpy.types.Object, name: str | None = None) -> Result:
        solution = self.solution()
        solved = time.perf_counter()
        check_armature(armature, "target")
        check_writable(armature)
        if not bone_layout(armature) == self.target.anatomy.rig.layout:
            raise RetargetError(f"The bones of '{armature.name}' were edited while the solver ran. Retarget again.")
        take, body = self.take, self.target.character
        copy = copy_rotations(take.binding.character, take.motion, body)
        remarks = check_directions(take.directions, body, copy, solution.motion, take.first_frame)
        action, notes = self._write(armature, solution.motion, name)
        notes += remarks
        ended = time.perf_counter()
        seconds = {"read": self._read - self._started, "write": ended - solved, "total": ended - self._started}
        return Result(
            action, make_report(self.take, self.target, self._options, solution.figures, action.name, seconds, notes)
        )

    def _write(
        self, armature: bpy.types.Object, motion: Motion, name: str | None
    ) -> tuple[bpy.types.Action, list[str]]:
        take, name = self.take, name or f"{self.take.name} on {armature.name}"
        return write_action(
            armature, self.target, motion, take.first_frame, name, self._options.root_motion, take.side_bones
        )


class CleanUp(Run):
    """A character's motion onto itself."""

    def __init__(
        self, take: Take, action: str, options: Options, contacts: Sequence[Contact] = (), started: float | None = None
    ) -> None:
        """`action` names the one that `take` was read from. It is empty if strips or constraints move the rig."""
        if options.method == "copy":
            raise RetargetError("The method 'copy' cleans nothing up. Choose 'full'.")
        super().__init__(take, take.binding, options, contacts, started)
        self._action = action

    def _write(
        self, armature: bpy.types.Object, motion: Motion, name: str | None
    ) -> tuple[bpy.types.Action, list[str]]:
        original = bpy.data.actions.get(self._action)
        if self._action and original is None:
            raise RetargetError(f"Action '{self._action}' was deleted or renamed while camr ran. Nothing was changed.")
        return amend_action(armature, original, self.take, motion, name or f"{self.take.name} cleaned")


class Preview:
    """Finding the contacts of a take. Like a `Run`, it holds no Blender data."""

    def __init__(self, take: Take, target: Binding, options: Options) -> None:
        self._take, self._target, self._worker = take, target, idle_solver()
        self._sightings: list[Sighting] | None = None
        self._worker.send("sight", make_job(take, target, options))

    def ready(self) -> bool:
        return self._worker.ready()

    def cancel(self) -> None:
        self._worker.stop()

    def wait(self) -> list[Sighting]:
        if self._sightings is None:
            self._sightings = self._worker.receive()
        return self._sightings

    def finish(self, source: bpy.types.Object, target: bpy.types.Object, earlier: Sequence[Contact]) -> list[Contact]:
        """Shows the contacts, with the edits in `earlier`."""
        return show(source, self._take, target, self._target, self.wait(), with_painted_places(earlier, target))
