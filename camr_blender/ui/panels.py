"""The sidebar: a short main panel, with the detail in closed sub-panels."""

import json
from typing import ClassVar

import bpy
from bpy.types import Context, Panel, PropertyGroup, UILayout

from ..report import figure_lines, missed_contacts
from ..settings import STRENGTHS
from . import choices
from .base import Status, paragraph
from .installing import Installing
from .preferences import CAMR_OT_install_solver, draw_installation
from .retarget_operators import CAMR_OT_retarget


def prefill() -> None:
    """Runs from a timer, because drawing may not change data."""
    if choices.selected_pair(bpy.context):
        choices.settle_pair(bpy.context)


def _list(layout: UILayout, settings: PropertyGroup, noun: str, rows: int) -> None:
    row = layout.row()
    row.template_list(f"CAMR_UL_{noun}s", "", settings, f"{noun}s", settings, f"{noun}_index", rows=rows)
    buttons = row.column(align=True)
    buttons.operator(f"camr.add_{noun}", text="", icon="ADD")
    buttons.operator(f"camr.remove_{noun}", text="", icon="REMOVE")


class _Sidebar:
    bl_space_type = "VIEW_3D"
    bl_region_type = "UI"
    bl_category = "camr"

    def draw(self: Panel, context: Context) -> None:
        self.layout.use_property_split, self.layout.use_property_decorate = True, False
        self.fill(self.layout, context, context.scene.camr)


class _Detail(_Sidebar):
    bl_parent_id = "CAMR_PT_main"
    bl_options: ClassVar[set[str]] = {"DEFAULT_CLOSED"}


class CAMR_PT_main(_Sidebar, Panel):
    bl_label = "Retarget"

    def fill(self, layout: UILayout, context: Context, settings: PropertyGroup) -> None:
        if (
            not (settings.source or settings.target)
            and choices.selected_pair(context)
            and not bpy.app.timers.is_registered(prefill)
        ):
            bpy.app.timers.register(prefill)
        draw_installation(layout, context)
        if (missing := choices.missing_solver()) and not Installing.steps:
            box = layout.box()
            for text in dict.fromkeys(filter(None, (missing, CAMR_OT_install_solver.obstacle(context)))):
                paragraph(box, context, text, "INFO")
            box.operator("camr.install_solver", icon="IMPORT")
        layout.prop(settings, "source", icon="ARMATURE_DATA")
        layout.prop(settings, "target", icon="ARMATURE_DATA")
        layout.operator("camr.preview_contacts", icon="GROUP_VERTEX")
        row = layout.row()
        row.scale_y = 1.5
        # Progress takes the button's place: a disabled button under the mouse would stay grey after the run.
        if not Status.text:
            row.operator("camr.retarget", icon="PLAY")
        elif hasattr(row, "progress"):
            row.progress(factor=Status.share, text=Status.text)
        else:
            row.label(text=Status.text, icon="TIME")
        layout.operator("camr.clean_up", icon="BRUSH_DATA")
        if reason := CAMR_OT_retarget.obstacle(context):
            paragraph(layout, context, reason, "INFO")


class CAMR_PT_report(_Sidebar, Panel):
    bl_label = "Report"
    bl_parent_id = "CAMR_PT_main"

    @classmethod
    def poll(cls, context: Context) -> bool:
        return bool(context.scene.camr.report)

    def fill(self, layout: UILayout, context: Context, settings: PropertyGroup) -> None:
        report = json.loads(settings.report)
        for each in (report, *json.loads(settings.partner_reports or "[]")):
            column = layout.column(align=True)
            column.label(text=each["action"], icon="ACTION")
            for line in (*figure_lines(each), f"{each['seconds']['total']:.1f} s on {each['device'].upper()}"):
                column.label(text=line)
            column = layout.column(align=True)
            for text, frame in missed_contacts(each):
                column.operator("camr.jump", text=f"Missed: {text}", icon="ERROR").frame = frame
            for note in each["notes"]:
                paragraph(layout, context, note, "INFO")
        if report["source"] != report["target"]:
            layout.operator("camr.compare", icon="ARROW_LEFTRIGHT", depress=bool(settings.copied))


class CAMR_PT_contacts(_Detail, Panel):
    bl_label = "Contacts"

    def fill(self, layout: UILayout, context: Context, settings: PropertyGroup) -> None:
        _list(layout, settings, "contact", rows=4)
        if 0 <= settings.contact_index < len(settings.contacts):
            contact, column = settings.contacts[settings.contact_index], layout.column(align=True)
            on_body = not contact.other or contact.other.type == "ARMATURE"
            world = ("by",) * bool(settings.partners) + ("other",) * bool(settings.things or settings.partners)
            for name in ("hand", *world, *("part",) * on_body) * contact.added + ("first", "last", "strength"):
                column.prop(contact, name)
        layout.prop(settings, "use_markers")
        row = layout.row(align=True)
        row.operator("camr.paint_soft", icon="WPAINT_HLT")
        row.operator("camr.clear_preview", icon="X")


class CAMR_PT_world(_Detail, Panel):
    bl_label = "World"

    def fill(self, layout: UILayout, context: Context, settings: PropertyGroup) -> None:
        layout.operator("camr.suggest_world", icon="VIEWZOOM")
        layout.label(text="Scenery and props")
        _list(layout, settings, "thing", rows=2)
        if any(row.kind == "prop" for row in settings.things):
            layout.prop(settings, "use_prop_scale")
            if settings.use_prop_scale:
                layout.prop(settings, "prop_scale")
        layout.label(text="Partners: source and target")
        _list(layout, settings, "partner", rows=2)


class CAMR_PT_motion(_Detail, Panel):
    bl_label = "Motion"

    def fill(self, layout: UILayout, context: Context, settings: PropertyGroup) -> None:
        if settings.use_actions:
            layout.template_list("CAMR_UL_ticks", "actions", settings, "actions", settings, "action_index")
        else:
            layout.prop(settings, "action")
        layout.prop(settings, "use_actions")
        layout.prop(settings, "use_frame_range")
        column = layout.column(align=True)
        column.active = settings.use_frame_range
        column.prop(settings, "frame_start")
        column.prop(settings, "frame_end")
        layout.prop(settings, "use_floor_height")
        if settings.use_floor_height:
            layout.prop(settings, "floor_height")
        layout.prop(settings, "root_motion")
        layout.prop(settings, "push_to_nla")


class CAMR_PT_solver(_Detail, Panel):
    bl_label = "Solver"

    def fill(self, layout: UILayout, context: Context, settings: PropertyGroup) -> None:
        layout.prop(settings, "method")
        layout.prop(settings, "device")
        column = layout.column(align=True)
        column.active = settings.method in ("full", "paper")
        for name in STRENGTHS:
            column.prop(settings, name)


class CAMR_PT_bones(_Detail, Panel):
    bl_label = "Bone Map"

    def fill(self, layout: UILayout, context: Context, settings: PropertyGroup) -> None:
        row = layout.row(align=True)
        row.operator("camr.map_bones", icon="VIEWZOOM")
        row.operator("camr.mirror_bones", icon="MOD_MIRROR")
        if settings.bones:
            layout.template_list("CAMR_UL_bones", "", settings, "bones", settings, "bone_index", rows=8)
        row = layout.row(align=True)
        row.operator("camr.load_bone_map", icon="FILE_FOLDER")
        row.operator("camr.save_bone_map", icon="FILE_TICK")


class CAMR_PT_meshes(_Detail, Panel):
    bl_label = "Meshes"

    def fill(self, layout: UILayout, context: Context, settings: PropertyGroup) -> None:
        layout.prop(settings, "use_meshes")
        if settings.use_meshes:
            layout.template_list("CAMR_UL_ticks", "meshes", settings, "meshes", settings, "mesh_index")


CLASSES = (
    CAMR_PT_main,
    CAMR_PT_report,
    CAMR_PT_contacts,
    CAMR_PT_world,
    CAMR_PT_motion,
    CAMR_PT_solver,
    CAMR_PT_bones,
    CAMR_PT_meshes,
)
