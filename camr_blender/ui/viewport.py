"""The current frame's contacts on the target, and dragging their places over the skin."""

from dataclasses import replace
from typing import ClassVar

import bpy
from bpy.types import Context, Event, Gizmo, GizmoGroup, Operator, PropertyGroup
from bpy_extras.view3d_utils import location_3d_to_region_2d, region_2d_to_origin_3d, region_2d_to_vector_3d
from mathutils import Vector

from ..errors import explain
from ..humanoid.parts import CREATURE_PARTS
from ..humanoid.skeleton import PARTS, limb_of
from ..scene.showing.marks import ends_in_scene
from ..scene.showing.preview import move_group
from ..scene.showing.skin_picking import PosedSkin, SkinPoint
from . import choices, drawing, live
from .contact_list import Shown, row_for, shown_contacts, source_of
from .drag_preview import DragPreview
from .retargeting import binding_of
from .steering import HELD, KEPT, MISSED, UNSOLVED, Drag, is_result_edited

HANDLE, END, GRAB = 6.0, 3.0, 11.0  # radii in pixels


class _Dragged:
    contact: ClassVar[Shown | None] = None
    point: ClassVar[SkinPoint | None] = None


def _target_of(settings: PropertyGroup, shown: Shown) -> bpy.types.Object:
    assert shown.mark
    return choices.target_of(settings, source_of(settings, shown.mark))


def _are_on_show(context: Context) -> bool:
    settings = context.scene.camr
    return bool(settings.marks and settings.show_handles and not settings.copied)


def handles(context: Context) -> list[tuple[Shown, Vector, Vector]]:
    """Each contact of this frame, with the pixels of its handle and of its other end.

    On the own body the handle is the place. On anything else it is the spot of the part that touches.
    """
    settings, frame, found = context.scene.camr, context.scene.frame_current, []
    for shown in shown_contacts(settings) if _are_on_show(context) else ():
        if shown.mark and shown.mark.first <= frame <= shown.mark.last and _target_of(settings, shown):
            ends = ends_in_scene(shown.mark, _target_of(settings, shown), frame)
            pixels = [location_3d_to_region_2d(context.region, context.region_data, end) for end in ends]
            if None not in pixels:
                handle, end = pixels[::-1] if shown.contact.is_on_own_body else pixels
                found.append((shown, handle, end))
    return found


def _handle_at(context: Context, mouse: Vector) -> Shown | None:
    near = [((handle - mouse).length, shown) for shown, handle, _ in handles(context)]
    distance, shown = min(near, key=lambda each: each[0], default=(0, None))
    return shown if distance <= GRAB * drawing.pixel() else None


def draw() -> None:
    context = bpy.context
    for shown, handle, end in handles(context) if context.space_data.overlay.show_overlays else ():
        assert shown.mark
        colour = MISSED if shown.mark.misses_on(context.scene.frame_current) else KEPT
        colour = UNSOLVED if is_result_edited(context.scene.camr) else colour
        if _Dragged.point and shown == _Dragged.contact:
            dragged = location_3d_to_region_2d(context.region, context.region_data, _Dragged.point.in_scene)
            colour, handle = HELD, dragged or handle
        if colour == MISSED:
            drawing.line(handle, end, 2, colour)
            drawing.dot(end, END, colour)
        drawing.dot(handle, HANDLE, colour)


class CAMR_OT_drag_contact(Drag, Operator):
    """Slide this contact's place over the skin. Esc or a right click puts it back"""

    bl_idname = "camr.drag_contact"
    bl_label = "Move Contact"

    def invoke(self, context: Context, event: Event) -> set[str]:
        pressed = Vector((event.mouse_prev_press_x - context.region.x, event.mouse_prev_press_y - context.region.y))
        self._start = Vector((event.mouse_region_x, event.mouse_region_y))
        if not (shown := _handle_at(context, self._start) or _handle_at(context, pressed)):
            return {"PASS_THROUGH"}
        live.stop()  # the handles belong to the keyed result
        contact, target = shown.contact, _target_of(context.scene.camr, shown)
        parts = {*PARTS, *CREATURE_PARTS} - set(limb_of(contact.hand)) if contact.is_on_own_body else {contact.hand}
        try:
            self._binding = binding_of(context.scene.camr, target)
        except Exception as error:
            self.report({"ERROR"}, explain(error))
            return {"CANCELLED"}
        self._skin, _Dragged.contact = PosedSkin(target, self._binding, parts), shown
        assert shown.mark
        contact = replace(contact, by=getattr(source_of(context.scene.camr, shown.mark), "name", ""))
        return self.grab(
            context, DragPreview(contact, target, shown.mark.pair) if choices.has_result(context.scene.camr) else None
        )

    def follow(self, context: Context, event: Event) -> None:
        view = context.region, context.region_data, Vector((event.mouse_region_x, event.mouse_region_y))
        if _Dragged.point or (view[2] - self._start).length > END * drawing.pixel():
            point = self._skin.pick(region_2d_to_origin_3d(*view), region_2d_to_vector_3d(*view))
            _Dragged.point = point or _Dragged.point
            if self._preview and point:
                self._preview.place = point.at_rest
            context.region.tag_redraw()

    def drop(self, settings: PropertyGroup) -> bool:
        if not (_Dragged.point and _Dragged.contact):
            return False
        row, target = row_for(settings, _Dragged.contact), _target_of(settings, _Dragged.contact)
        if row.added and _Dragged.contact.contact.is_on_own_body:
            row.part = _Dragged.point.part
        if row.group and row.target == target:
            move_group(target, self._binding, row.group, _Dragged.point.at_rest)
        row.target, row.moved, row.place = target, True, _Dragged.point.at_rest
        return True

    def let_go(self) -> None:
        _Dragged.contact = _Dragged.point = None


class CAMR_GT_handles(Gizmo):
    """A gizmo gets the click before any tool or brush does. `draw` above shows the handles."""

    bl_idname = "CAMR_GT_handles"

    def draw(self, _: Context) -> None:
        """Blender asks for this method."""

    def test_select(self, context: Context, location: tuple[int, int]) -> int:
        return 0 if _handle_at(context, Vector(location)) else -1


class CAMR_GGT_handles(GizmoGroup):
    bl_idname = "CAMR_GGT_handles"
    bl_label = "Contacts"
    bl_space_type = "VIEW_3D"
    bl_region_type = "WINDOW"
    bl_options = {"PERSISTENT"}

    @classmethod
    def poll(cls, context: Context) -> bool:
        return _are_on_show(context) and context.space_data.overlay.show_overlays

    def setup(self, _: Context) -> None:
        self.gizmos.new(CAMR_GT_handles.bl_idname).target_set_operator(CAMR_OT_drag_contact.bl_idname)


CLASSES = (CAMR_OT_drag_contact, CAMR_GT_handles, CAMR_GGT_handles)
