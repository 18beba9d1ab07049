"""Previewing and steering contacts."""

from dataclasses import replace

import bpy
from bpy.types import Context, Operator, PropertyGroup

from .. import api
from ..common.slices import Sliced
from ..contact import Contact
from ..errors import RetargetError
from ..retargeting.contact_search import ContactSearch
from ..scene.data.rigs import find, identity
from ..scene.data.skins import SOFT_GROUP
from ..scene.showing.preview import clear, drop_group, previewed_meshes, with_painted_places
from ..worker.install.installation import Steps
from . import choices, showing
from .base import Action, LongAction, in_slices, until_posing, waiting_for
from .installing import solver_ready
from .updating import ask_for_update

ADDED_FRAMES = 20


def _put_preview_away(settings: PropertyGroup, context: Context) -> None:
    """Groups that were repainted stay, and their rows note the places."""
    showing.stop_painting(settings, context)
    showing.remove_markers(settings)
    armatures = {
        settings.performer,
        settings.subject,
        *(each for row in settings.contacts for each in (row.source, row.target, row.by)),
        *(each for row in settings.partners for each in (row.source, row.target)),
    } - {None}
    for target in armatures:
        rows = [row for row in settings.contacts if row.target == target and row.group]
        shown = [replace(choices.contact_of(row, settings), group=row.group, place=None) for row in rows]
        for row, contact in zip(rows, with_painted_places(shown, target), strict=True):
            if contact.place:
                row.moved, row.place = True, contact.place
            else:
                row.group = ""
    for armature in armatures:
        clear(armature)


def _drop_unedited(settings: PropertyGroup) -> None:
    for index in reversed(range(len(settings.contacts))):
        row = settings.contacts[index]
        if not (row.moved or choices.contact_of(row, settings).edited):
            settings.contacts.remove(index)


class CAMR_OT_preview_contacts(LongAction, Operator):
    """Find the source's contacts, list them, and show them as vertex groups on both characters"""

    bl_idname = "camr.preview_contacts"
    bl_label = "Preview contacts"

    @classmethod
    def obstacle(cls, context: Context) -> str:
        return choices.obstacle(context, needs_solver=True, alone=True)

    def steps(self) -> Steps:
        yield from solver_ready()
        choices.settle_character(bpy.context)
        settings = bpy.context.scene.camr
        world = choices.surroundings(settings)
        pairs = [(settings.performer, settings.subject), *((pair.source, pair.target) for pair in world.partners)]
        known = [(identity(source), identity(target)) for source, target in pairs]

        def begin() -> Sliced[ContactSearch]:
            now = bpy.context.scene.camr
            given = {"action": now.action, "world": choices.surroundings(now), **choices.reading_arguments(now)}
            source, target = map(find, known[0], choices.SIDES)
            return api.starting_preview(
                source,
                target,
                replace(choices.options(now, now.action), method="full", root_motion="hips"),
                **given,
            )

        preview = yield from in_slices(begin, (0.0, 0.1), "Reading")
        yield from waiting_for(preview, "Finding contacts")
        yield from until_posing()
        self._show(bpy.context, preview, [(find(a, "source"), find(b, "target")) for a, b in known])

    def _show(self, context: Context, preview: ContactSearch, pairs: api.Pairs) -> None:
        settings = context.scene.camr
        _put_preview_away(settings, context)
        found = preview.finish(pairs, choices.contacts(settings, settings.action))
        for index in reversed(range(len(settings.contacts))):
            row = settings.contacts[index]
            if not choices.of_motion(row, settings, settings.action):
                continue
            row.parked = row.moved and row.target not in (None, choices.target_of(settings, row.by))
            if not row.parked:
                settings.contacts.remove(index)
        _drop_unedited(settings)
        for contact in found:
            choices.store_contact(settings.contacts.add(), contact, settings)
        showing.update_markers(settings, context)
        showing.highlight(settings, len(settings.contacts) - len(found))
        settings.show_contacts, settings.show_details = True, False
        self.report({"INFO"}, f"Contacts found: {len(found)}")


class CAMR_OT_clear_preview(Action, Operator):
    """Remove the preview's vertex groups, markers and mannequins. Your edits and your paint are kept"""

    bl_idname = "camr.clear_preview"
    bl_label = "Clear Preview"

    @classmethod
    def obstacle(cls, context: Context) -> str:
        return "Leave Edit Mode" if context.mode.startswith("EDIT") else ""

    def act(self, context: Context) -> None:
        _put_preview_away(context.scene.camr, context)
        _drop_unedited(context.scene.camr)


class CAMR_OT_add_contact(Action, Operator):
    """Add a contact that was not detected, starting at the current frame"""

    bl_idname = "camr.add_contact"
    bl_label = "Add Contact"
    alone = True

    def act(self, context: Context) -> None:
        settings, frame = context.scene.camr, context.scene.frame_current
        choices.settle_character(context)
        choices.store_contact(
            settings.contacts.add(), Contact("hand.r", "torso", frame, frame + ADDED_FRAMES), settings
        )
        settings.contact_index = len(settings.contacts) - 1
        ask_for_update(settings)


class CAMR_OT_remove_contact(Action, Operator):
    """Remove an added contact, or drop the edits of a detected one"""

    bl_idname = "camr.remove_contact"
    bl_label = "Remove Edits"

    @classmethod
    def obstacle(cls, context: Context) -> str:
        return "" if showing.chosen_contact(context.scene.camr) else "Click a contact first"

    def act(self, context: Context) -> None:
        settings = context.scene.camr
        row = settings.contacts[settings.contact_index]
        showing.stop_painting(settings, context)
        if row.target and row.group:
            drop_group(row.target, row.group)
        if row.added:
            settings.contacts.remove(settings.contact_index)
        else:
            row.first, row.last = row.detected
            row.enabled, row.strength, row.moved, row.group = not row.incidental, 1.0, False, ""
        ask_for_update(settings)


class CAMR_OT_paint_soft(Action, Operator):
    """Paint the vertex group "camr soft" on the target, where limbs may sink in, as into fur or loose clothes"""

    bl_idname = "camr.paint_soft"
    bl_label = "Paint Soft Areas"
    alone = True

    def act(self, context: Context) -> None:
        _, target = choices.settle_character(context)
        meshes = [mesh for mesh in previewed_meshes(target) if mesh.visible_get()]
        if not meshes:
            raise RetargetError(f"'{target.name}' has no visible, local mesh to paint. Show one, or make it local.")
        mesh = context.object if context.object in meshes else max(meshes, key=lambda each: len(each.data.vertices))
        group = mesh.vertex_groups.get(SOFT_GROUP) or mesh.vertex_groups.new(name=SOFT_GROUP)
        showing.paint(context.scene.camr, context, mesh, group.name)


CLASSES = (
    CAMR_OT_preview_contacts,
    CAMR_OT_clear_preview,
    CAMR_OT_add_contact,
    CAMR_OT_remove_contact,
    CAMR_OT_paint_soft,
)
