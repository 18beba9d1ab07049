"""The sidebar: a short main panel, with the detail in closed sub-panels."""

from typing import Any, ClassVar

import bpy
from bpy.types import Context, Header, Panel, PropertyGroup, UILayout

from ..common.settings import STRENGTHS
from ..scene.data.layers import base_action
from ..worker.process import COMPILING_TEXT
from . import choices, showing
from .installing import Installing
from .live import countdown
from .preferences import CAMR_OT_install_solver, draw_installation
from .report_panel import draw_verdict
from .retarget_operators import CAMR_OT_retarget
from .session import session
from .widgets import button, paragraph


def prefill() -> None:
    """Runs from a timer, because drawing may not change data."""
    choices.drop_stale_take(bpy.context.scene.camr)
    if choices.selected_pair(bpy.context):
        choices.settle_pair(bpy.context)


def _list(layout: UILayout, settings: PropertyGroup, noun: str, rows: int) -> PropertyGroup | None:
    """With its buttons below, so that its rows have the whole width. Returns the highlighted row."""
    column = layout.column(align=True)
    column.template_list(f"CAMR_UL_{noun}s", "", settings, f"{noun}s", settings, f"{noun}_index", rows=rows)
    buttons = column.row(align=True)
    button(buttons, f"add_{noun}", "ADD", "Add")
    button(buttons, f"remove_{noun}", "REMOVE", "Reset" if noun == "contact" and not _is_added(settings) else "Remove")
    items, index = getattr(settings, f"{noun}s"), getattr(settings, f"{noun}_index")
    return items[index] if 0 <= index < len(items) else None


def _is_added(settings: PropertyGroup) -> bool:
    return bool((row := showing.chosen_contact(settings)) and row.added)


def _named_field(layout: UILayout, owner: PropertyGroup, name: str, **options: Any) -> None:
    """The label goes above, for names need the whole width."""
    column = layout.column(align=True)
    column.label(text=owner.bl_rna.properties[name].name)
    column.prop(owner, name, text="", **options)


def draw_status(self: Header, _: Context) -> None:
    if session.job:
        self.layout.label(text=f"camr: {session.job.text}", icon="TIME")
        self.layout.operator("camr.cancel", text="", icon="X", emboss=False)


class _Sidebar:
    bl_space_type = "VIEW_3D"
    bl_region_type = "UI"
    bl_category = "camr"

    def draw(self: Panel, context: Context) -> None:
        self.fill(self.layout, context, context.scene.camr)


class _Detail(_Sidebar):
    bl_parent_id = "CAMR_PT_main"
    bl_options: ClassVar[set[str]] = {"DEFAULT_CLOSED"}


class CAMR_PT_main(_Sidebar, Panel):
    bl_label = "Retarget"

    def fill(self, layout: UILayout, context: Context, settings: PropertyGroup) -> None:
        is_unpicked = not (settings.source or settings.target) and choices.selected_pair(context)
        if (is_unpicked or choices.is_take_stale(settings)) and not bpy.app.timers.is_registered(prefill):
            bpy.app.timers.register(prefill)
        draw_installation(layout, context)
        if (missing := choices.missing_solver()) and not Installing.steps:
            box = layout.box()
            for text in dict.fromkeys(filter(None, (missing, CAMR_OT_install_solver.obstacle(context)))):
                paragraph(box, context, text, "INFO")
            button(box, "install_solver", "IMPORT")
        _pickers(layout, context, settings)
        row = layout.row()
        row.scale_y = 1.5
        if session.job:
            row = row.split(factor=0.75, align=True)
            row.progress(factor=session.job.share, text=session.job.text)
            row.operator("camr.cancel")
        else:
            button(row, "retarget", "PLAY")
        row = layout.row(align=True)
        button(row, "clean_up", "NONE")
        button(row, "live", "NONE", depress=bool(session.live))
        button(row, "record", "NONE", depress=bool(session.live and session.live.is_recording))
        _live_status(layout, context, settings)
        if reason := CAMR_OT_retarget.obstacle(context):
            paragraph(layout, context, reason, "INFO")
        if settings.report:
            draw_verdict(layout, context, settings)
        # Unlike the sub-panels below, this one can be opened by a button.
        header, body = layout.panel_prop(settings, "show_contacts")
        header.label(text="Contacts")
        if body:
            _contacts(body, context, settings)


def _pickers(layout: UILayout, context: Context, settings: PropertyGroup) -> None:
    """With all that decides which motion is solved."""
    column = layout.column(align=True)
    heading = column.row()
    heading.label(text="Source")
    button(heading, "swap", "UV_SYNC_SELECT", "")
    column.prop(settings, "source", text="", icon="ARMATURE_DATA")
    if settings.use_actions:
        column.label(text=f"Ticked actions: {sum(row.use for row in settings.actions)}", icon="ACTION")
    else:
        playing = base_action(settings.performer) if settings.performer else None
        column.prop(settings, "action", text="", placeholder=playing.name if playing else "Whatever it plays")
    if settings.use_frame_range:
        column.label(text=f"Frames {settings.frame_start}\N{EN DASH}{settings.frame_end}", icon="PREVIEW_RANGE")
    _named_field(column, settings, "target", icon="ARMATURE_DATA")


def _live_status(layout: UILayout, context: Context, settings: PropertyGroup) -> None:
    live = session.live
    if live and live.following.failure:
        paragraph(
            layout, context, f"{live.following.failure} Live now copies rotations. Switch it off and on.", "ERROR"
        )
    elif live and live.following.is_compiling:
        paragraph(layout, context, f"{COMPILING_TEXT}. Until then, Live copies rotations.", "TIME")
    elif live and live.asked_to_record:
        paragraph(layout, context, f"Recording starts in about {countdown(live)} s.", "REC")
    elif live and not live.following.is_open:
        paragraph(layout, context, "Live copies rotations until the solver is ready.", "TIME")
    elif session.live_error:
        paragraph(layout, context, session.live_error, "ERROR")
    if settings.take and not live:
        button(layout, "solve_take", "ACTION")


def _contacts(layout: UILayout, context: Context, settings: PropertyGroup) -> None:
    button(layout, "preview_contacts", "GROUP_VERTEX")
    _list(layout, settings, "contact", rows=4)
    if contact := showing.chosen_contact(settings):
        paragraph(layout, context, choices.contact_of(contact, settings).title)
        if contact.incidental and not contact.enabled:
            paragraph(layout, context, "This touch seems incidental. Tick it to hold it.", "INFO")
        on_body = not contact.other or contact.other.type == "ARMATURE"
        world = ("by",) * bool(settings.partners) + ("other",) * bool(settings.things or settings.partners)
        for name in ("hand", *world, *("part",) * on_body) * contact.added:
            layout.prop(contact, name)
        column = layout.column(align=True)
        frames = column.row(align=True)
        frames.prop(contact, "first")
        frames.prop(contact, "last")
        column.prop(contact, "strength")
    for name in ("auto_update", "show_handles", "use_markers"):
        layout.prop(settings, name)
    column = layout.column(align=True)
    button(column, "paint_soft", "WPAINT_HLT")
    button(column, "clear_preview", "X")


class CAMR_PT_repair(_Detail, Panel):
    bl_label = "Repair"

    def fill(self, layout: UILayout, context: Context, settings: PropertyGroup) -> None:
        layout.prop(settings, "repair")
        if not settings.repair:
            return
        layout.prop(settings, "repair_strength")
        paragraph(layout, context, "Add frames on which the repair has a foot wrong.")
        _list(layout, settings, "stance", rows=2)
        if stance := choices.chosen_stance(settings):
            layout.row(align=True).prop(stance, "foot", expand=True)
            frames = layout.row(align=True)
            frames.prop(stance, "first")
            frames.prop(stance, "last")
            layout.prop(stance, "planted")


class CAMR_PT_costume(_Detail, Panel):
    bl_label = "Costume"

    def fill(self, layout: UILayout, context: Context, settings: PropertyGroup) -> None:
        layout.prop(settings, "costume")
        row = layout.row()
        row.active = not settings.costume
        row.prop(settings, "keep_garments_out")
        if listed := choices.garments(settings):
            layout.template_list("CAMR_UL_garments", "", settings, "garments", settings, "garment_index", rows=3)
            for row in (
                row for at, row in enumerate(settings.garments) if at == settings.garment_index and row in listed
            ):
                layout.prop(row, "material")
        elif settings.costume:
            paragraph(layout, context, "No chain of bones that could swing is listed for the target.", "INFO")
        button(layout, "find_costume", "VIEWZOOM")


class CAMR_PT_world(_Detail, Panel):
    bl_label = "World"

    def fill(self, layout: UILayout, context: Context, settings: PropertyGroup) -> None:
        button(layout, "suggest_world", "VIEWZOOM")
        layout.label(text="Scenery and props")
        if thing := _list(layout, settings, "thing", rows=2):
            column = layout.column(align=True)
            column.prop(thing, "kind", text="")
            column.prop(thing, "collection" if thing.kind == "collection" else "thing", text="")
        if any(row.kind == "prop" for row in settings.things):
            layout.prop(settings, "use_prop_scale")
            if settings.use_prop_scale:
                layout.prop(settings, "prop_scale")
        layout.label(text="Partners")
        if partner := _list(layout, settings, "partner", rows=2):
            for side in choices.SIDES:
                _named_field(layout, partner, side, icon="ARMATURE_DATA")


class CAMR_PT_motion(_Detail, Panel):
    bl_label = "Motion"

    def fill(self, layout: UILayout, context: Context, settings: PropertyGroup) -> None:
        if settings.use_actions:
            layout.template_list("CAMR_UL_ticks", "actions", settings, "actions", settings, "action_index")
        layout.prop(settings, "use_actions")
        layout.prop(settings, "use_frame_range")
        if settings.use_frame_range:
            row = layout.row(align=True)
            row.prop(settings, "frame_start")
            row.prop(settings, "frame_end")
        layout.prop(settings, "use_floor_height")
        if settings.use_floor_height:
            layout.prop(settings, "floor_height")
        _named_field(layout, settings, "root_motion")
        for name in ("face", "loop", "mirror", "key_tolerance", "push_to_nla"):
            layout.prop(settings, name)


class CAMR_PT_solver(_Detail, Panel):
    bl_label = "Solver"

    def fill(self, layout: UILayout, context: Context, settings: PropertyGroup) -> None:
        for name in ("method", "device"):
            _named_field(layout, settings, name)
        column = layout.column(align=True)
        column.active = settings.method in ("full", "paper")
        for name in STRENGTHS:
            column.prop(settings, name)


class CAMR_PT_bones(_Detail, Panel):
    bl_label = "Bone Map"

    def fill(self, layout: UILayout, context: Context, settings: PropertyGroup) -> None:
        button(layout, "map_bones", "VIEWZOOM")
        if settings.bones:
            column, side = layout.column(align=True), settings.bone_side
            column.row(align=True).prop(settings, "bone_side", expand=True)
            column.template_list("CAMR_UL_bones", "", settings, "bones", settings, "bone_index", rows=8)
            if (armature := getattr(settings, side)) and 0 <= settings.bone_index < len(settings.bones):
                column.prop_search(settings.bones[settings.bone_index], side, armature.data, "bones", text="")
            button(layout, "mirror_bones", "MOD_MIRROR")
        row = layout.row(align=True)
        button(row, "load_bone_map", "FILE_FOLDER")
        button(row, "save_bone_map", "FILE_TICK")


class CAMR_PT_meshes(_Detail, Panel):
    bl_label = "Meshes"

    def fill(self, layout: UILayout, context: Context, settings: PropertyGroup) -> None:
        layout.prop(settings, "use_meshes")
        if settings.use_meshes:
            layout.template_list("CAMR_UL_ticks", "meshes", settings, "meshes", settings, "mesh_index")


CLASSES = (
    CAMR_PT_main,
    CAMR_PT_motion,
    CAMR_PT_world,
    CAMR_PT_costume,
    CAMR_PT_repair,
    CAMR_PT_solver,
    CAMR_PT_bones,
    CAMR_PT_meshes,
)
