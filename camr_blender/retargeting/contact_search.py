"""Finds the contacts of the sources, and shows them on both sides."""

from collections.abc import Sequence
from dataclasses import replace

import bpy

from ..common.settings import Options
from ..contact import Contact
from ..humanoid.clip.source_scene import SourceScene
from ..humanoid.mirroring import FLIP
from ..humanoid.rig.binding import Binding
from ..scene.showing.preview import show, with_painted_places
from ..worker.requests import ContactPreview
from .shared_space import SharedSpace
from .solver_call import SolverCall


class ContactSearch(SolverCall):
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
