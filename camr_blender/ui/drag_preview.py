"""While a contact is dragged, the body follows on the present frame. The newest place wins."""

from collections.abc import Generator
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

import bpy
import numpy as np

from ..common.slices import one_slice
from ..contact import Contact
from ..errors import RetargetError
from ..retargeting.run import Retargeting, by_source
from ..retargeting.shared_space import edits_for_solver
from ..retargeting.solver_call import SolverCall
from ..scene.data.rigs import find, identity
from ..scene.showing.preview import with_painted_places
from ..scene.writing.posing import Poser, set_bases
from ..worker.requests import DraggedPose
from . import choices
from .retargeting import starting_update
from .session import session
from .watching import unwatched


def _waited(call: SolverCall) -> Generator[None, None, Any]:
    try:
        while not call.ready():
            yield
        return call.wait()
    except GeneratorExit:
        call.cancel()
        raise


class DragPreview:
    """It holds Blender's data, so it lives only as long as the mouse is held."""

    def __init__(self, contact: Contact, target: bpy.types.Object, pair: int) -> None:
        self.place: tuple[float, float, float] | None = None  # in the target armature's space, at rest
        self._contact, self._target, self._pair = contact, identity(target), pair
        self._poser: Poser | None = None
        self._steps = self._following()

    def advance(self) -> None:
        """Does a little of the work. Any fault waits for the solve on release, which reports it."""
        with suppress(RetargetError), unwatched():
            next(self._steps, None)

    def stop(self) -> None:
        """The last pose stays on show."""
        self._steps.close()

    def put_back(self) -> None:
        self.stop()
        if self._poser:
            with suppress(RetargetError), unwatched():
                self._poser.put_back(find(self._target, "target"))
            self._poser = None

    def _solved(self) -> Generator[None, None, Retargeting]:
        """The result that is on show. The solver usually has it still."""
        with closing(starting_update()) as work:
            reply = None
            while True:
                try:
                    with one_slice():
                        asked = work.send(reply)
                except StopIteration as stop:
                    run: Retargeting = stop.value
                    break
                reply = asked() if asked else None
                yield
        yield from _waited(run)
        return run

    def _following(self) -> Generator[None, None, None]:
        if session.job or bpy.context.scene.camr.method != "full":
            return
        run, pair, shown = (yield from self._solved()), self._pair, None
        settings, target, clips = bpy.context.scene.camr, find(self._target, "target"), run.source_scene.clips
        frame = bpy.context.scene.frame_current - clips[0].first_frame
        others = by_source(
            [each for each in choices.contacts(settings, settings.action) if not _is_same(each, self._contact)],
            run.source_scene,
        )
        rows = zip(others, choices.pair_rows(settings), strict=False)
        others = [with_painted_places(own, row.subject) for own, row in rows]
        # The change goes on top of what is shown, which may have root motion and fix layers.
        own = {bone.name: np.array(bone.matrix_basis) for bone in target.pose.bones}
        self._poser = poser = Poser(target, run.targets[pair])
        before = poser.show(target, run.motion(pair).take(slice(frame, frame + 1)))
        poser.put_back(target)
        while True:
            while self.place == shown:
                yield
            shown, dragged = self.place, replace(self._contact, place=self.place)
            listed = [[*each, dragged] if at == pair else each for at, each in enumerate(others)]
            edits = [edits_for_solver(*each) for each in zip(listed, clips, run.targets, strict=True)]
            pose = yield from _waited(
                SolverCall("drag", DraggedPose(run.solution().figures["solve"], pair, frame, edits))
            )
            after = poser.show(target, run.shared.for_target(pair, pose))
            set_bases(target, {name: own[name] @ np.linalg.solve(before[name], after[name]) for name in after})


def _is_same(first: Contact, second: Contact) -> bool:
    return (first.label, first.detected) == (second.label, second.detected)
