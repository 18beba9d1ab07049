"""One retargeting, from a clip that has been read to keys on the target. The wait in between can be polled."""

import hashlib
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import bpy
import numpy as np

from ..common.settings import Options, check_for_world
from ..common.slices import Sliced, aside, at_once, pause
from ..contact import Contact
from ..errors import RetargetError
from ..humanoid.clip.directions import check_directions
from ..humanoid.clip.source_clip import SourceClip
from ..humanoid.clip.source_scene import SourceScene
from ..humanoid.costume.garments import find_garments
from ..humanoid.face.carrying import Carried, carry
from ..humanoid.face.names import is_facial
from ..humanoid.face.types import Face
from ..humanoid.mirroring import mirrored_directions, mirrored_side_bones
from ..humanoid.rig.binding import Binding
from ..humanoid.rig.root_path import travel_of
from ..humanoid.rig.side_bones import SideMotion, closed_side_motion
from ..humanoid.types import Array, Motion
from ..scene.data.companions import discard
from ..scene.data.layers import base_action
from ..scene.data.naming import character_name, clip_name
from ..scene.data.results import fingerprint, record_of
from ..scene.data.rigs import bone_layout, check_armature
from ..scene.reading.face_rigs import read_face_rig
from ..scene.showing.marks import Mark, make_marks
from ..scene.writing.amending import amending_action
from ..scene.writing.faces import key_face
from ..scene.writing.handover import KEEP_ALL, Draft, Handover, all_or_nothing, hand_over
from ..scene.writing.keying import check_writable
from ..scene.writing.motions import keying_motion
from ..scene.writing.props import copy_of, give_prop
from ..scene.writing.splicing import spliced
from ..scene.writing.thinning import Thinning, thinning_of
from ..worker.requests import Solution
from .dressing import Dressed, dressing, preparing
from .faces import face_figures, performed_face
from .report import make_report
from .shared_space import SharedSpace
from .solver_call import SolverCall

Keyed = tuple[bpy.types.Action, list[str]]  # with notes for the report
ALL = slice(None)


@dataclass(frozen=True)
class Result:
    action: bpy.types.Action
    report: dict[str, Any]
    props: tuple[bpy.types.Object, ...] = ()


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
        if options.costume and options.costume.materials:  # a wrong name should not cost a solve
            find_garments(self.target, dict(options.costume.materials))
        self._keying_notes: dict[int, list[str]] = {}
        self._fingerprints: dict[int, str] = {}  # of the results
        self._dressed: dict[int, Dressed] = {}
        self._carried: dict[int, Carried] = {}  # the faces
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
        self, index: int, armature: bpy.types.Object, name: str | None, earlier: "Retargeting | None" = None
    ) -> Sliced[Draft]:
        """Without its props. An `earlier` run, since which the scene has not changed, spares most of the keying."""
        source_clip, binding, costume = self.source_scene.clips[index], self.targets[index], self._options.costume
        if face := self.face(index):
            self._carried[index] = yield from aside(carry, face, read_face_rig(armature, binding))
        # The materials name bones of the first target.
        costume, is_humanoid = (
            costume and (replace(costume, materials=()) if index else costume),
            not binding.character.plan,
        )
        outfit = (yield from preparing(binding, costume, self._moved_by_source(index))) if is_humanoid else None
        solution = self.solution(index)
        self._solved = self._solved or time.perf_counter()
        check_armature(armature, "target")
        check_writable(armature)
        if not bone_layout(armature) == binding.anatomy.rig.layout:
            raise RetargetError(f"The bones of '{armature.name}' were edited while the solver ran. Retarget again.")
        remarks = (yield from aside(self._remarks, index)) if is_humanoid else []
        if index not in self._dressed:
            around = self.shared.request.scenery, self.shared.request.pairs[index].target_size, self.shared.period
            self._dressed[index] = (
                (yield from dressing(outfit[0], outfit[1], solution, *around)) if outfit else Dressed()
            )
        name = name or self._name(index, armature)
        keyed = (yield from self._rekeying(index, armature, name, earlier)) if earlier else None
        action, notes = keyed or (yield from self._keying(index, armature, name))
        if face and not keyed:
            try:
                shapes = self._carried[index].shapes
                notes += key_face(armature, action, shapes, source_clip.first_frame, self._options.key_tolerance)
            except BaseException:
                discard([action])
                raise
        self._keying_notes[index] = notes
        notes = [*self.source_scene.notes, *notes, *remarks]
        return Draft(armature, action, name, self._clip(), None, notes, with_face=self._options.face)

    def _remarks(self, index: int) -> list[str]:
        """On limbs that do not point as the source's bones do."""
        clip, motions = self.source_scene.clips[index], (self.shared.plain_copies[index], self.solution(index).motion)
        copy, compared = (self.shared.for_source(index, each) for each in motions)
        directions = mirrored_directions(clip.directions) if self._options.mirror else clip.directions
        return check_directions(directions, self.targets[index].character, copy, compared, clip.first_frame)

    def face(self, index: int = 0) -> Face | None:
        """The source's, as the target is to play it."""
        return performed_face(self.source_scene.clips[index], self._options, self.shared.request.period)

    def shapes(self) -> list[tuple[str, str, Array]]:
        """The first target's meshes and blend shapes with their values, once its result has been drafted."""
        return [(*shape, values) for shape, values in self._carried[0].shapes.items()] if self._carried else []

    def motion(self, index: int = 0) -> Motion:
        """In the target's standard space."""
        return self.shared.for_target(index, self.solution(index).motion)

    def marks(self, index: int, report: dict[str, Any]) -> list[Mark]:
        solution, start = self.solution(index), self.source_scene.clips[index].first_frame
        solved = solution.figures.get("marks", [])
        return make_marks(report["contacts"], solved, self.targets[index], solution.motion, start, index)

    def side_bones(self, index: int = 0) -> dict[str, SideMotion]:
        """With the costume's, once the result has been drafted."""
        return self._moved_by_source(index) | self._dressed.get(index, Dressed()).bones

    def _moved_by_source(self, index: int) -> dict[str, SideMotion]:
        bones = self.source_scene.clips[index].side_bones
        if period := self.shared.request.period:
            bones = {
                name: closed_side_motion(each, period, self.source_clip.motion.fps) for name, each in bones.items()
            }
        bones = {name: each for name, each in bones.items() if self._options.face or not is_facial(name)}
        of_face = self._carried[index].bones if index in self._carried else {}
        return of_face | (mirrored_side_bones(bones) if self._options.mirror else bones)

    def hand_over(self, drafts: Sequence[Draft], handover: Handover) -> list[Result]:
        return [self._hand_over(index, draft, handover) for index, draft in enumerate(drafts)]

    def _hand_over(self, index: int, draft: Draft, handover: Handover) -> Result:
        notes, ended = draft.notes + hand_over(draft, handover), time.perf_counter()
        self._fingerprints[index] = record_of(draft.action)["keys"]
        seconds = {"read": self._read - self._started, "write": ended - self._solved, "total": ended - self._started}
        source_clip, figures = self.source_scene.clips[index], self.solution(index).figures
        figures = figures | {"costume": self._dressed[index].figures, "loop": bool(self.shared.period)}
        figures["face"] = face_figures(self._carried.get(index))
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
            span = source_clip.first_frame, len(source_clip.motion)
            digest.update(repr((source_clip.name, span, source_clip.keys_digest)).encode())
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

    def _keying(self, index: int, armature: bpy.types.Object, name: str, span: slice = ALL) -> Sliced[Keyed]:
        first, motion = self.source_scene.clips[index].first_frame + (span.start or 0), self.motion(index).take(span)
        beside = {
            bone: replace(each, turns=each.turns[span], shifts=each.shifts[span])
            for bone, each in self.side_bones(index).items()
        }
        how = self._options.root_motion, beside, self._thinning(index)
        return keying_motion(armature, self.targets[index], motion, first, name, *how)

    def _rekeying(
        self, index: int, armature: bpy.types.Object, name: str, earlier: "Retargeting"
    ) -> Sliced[Keyed | None]:
        """Only the frames that differ. Thinned keys and root motion depend on the frames round them."""
        playing, options = base_action(armature), self._options
        is_plain = options == earlier._options and options.root_motion == "hips" and not options.key_tolerance
        if not is_plain or not playing or fingerprint(playing) != earlier._fingerprints.get(index):
            return None
        old, new = earlier.motion(index), self.motion(index)
        differs, was, now = (
            (old.rotations != new.rotations).any((1, 2, 3)),
            earlier.side_bones(index),
            self.side_bones(index),
        )
        if was.keys() != now.keys():
            return None
        for bone, each in now.items():
            differs |= (each.turns != was[bone].turns).any((1, 2))
        changed = np.flatnonzero(differs | (old.root != new.root).any(1))
        span = slice(max(changed[0] - 1, 0), changed[-1] + 2) if len(changed) else slice(2)
        piece, notes = yield from self._keying(index, armature, name, span)
        action = spliced(playing, piece, name)
        return action and (action, earlier._keying_notes[index] or notes)


def drafting(
    runs: Sequence[Retargeting],
    armatures: Sequence[bpy.types.Object],
    name: str | None = None,
    earlier: Retargeting | None = None,
) -> Sliced[list[list[Draft]]]:
    """For each run and armature; or nothing at all."""
    drafts: list[list[Draft]] = []
    try:
        for run in runs:
            drafts.append([])
            for index, armature in enumerate(armatures):
                drafts[-1].append((yield from run.drafting(index, armature, name, earlier)))
                yield from pause()
        with all_or_nothing():
            return [[run.with_props(*each) for each in enumerate(own)] for run, own in zip(runs, drafts, strict=True)]
    except BaseException:
        discard(draft.action for own in drafts for draft in own)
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
        if options.method == "copy" and not (options.repair or options.costume):
            raise RetargetError(
                "The method 'copy' cleans nothing up. Choose 'full', or switch on repair or the costume."
            )
        super().__init__(
            SourceScene([source_clip]), [source_clip.binding], replace(options, face=False), contacts, started
        )
        self._action = action

    def _rekeying(self, index: int, armature: bpy.types.Object, name: str, earlier: Retargeting) -> Sliced[Keyed]:
        return self._keying(index, armature, name)

    def _keying(self, index: int, armature: bpy.types.Object, name: str, span: slice = ALL) -> Sliced[Keyed]:
        original = bpy.data.actions.get(self._action)
        if self._action and original is None:
            raise RetargetError(f"Action '{self._action}' was deleted or renamed while camr ran. Nothing was changed.")
        given = self.source_clip, self.motion(), name, self._thinning(0), self.side_bones()
        return amending_action(armature, original, *given)

    def _name(self, index: int, armature: bpy.types.Object) -> str:
        return f"{clip_name(self.source_clip.name, armature)} cleaned"

    def with_props(self, index: int, draft: Draft, copy_prop: Callable[[str], bpy.types.Object] = copy_of) -> Draft:
        return draft
