"""Buttons and text that work at the sidebar's default width."""

import os
import re
from collections.abc import Sequence
from typing import Any

import blf
import bpy
from bpy.types import Context, OperatorProperties, UILayout

from ..contact import part_name

MARGIN, ICON = 60, 28  # pixels that the sidebar's tabs and padding take, and an icon


class CAMR_OT_unavailable(bpy.types.Operator):
    """Stands in for a button that cannot be pressed now"""

    bl_idname = "camr.unavailable"
    bl_label = "Unavailable"
    bl_options = {"INTERNAL"}

    reason: bpy.props.StringProperty(description="Why it cannot be pressed")

    @classmethod
    def description(cls, _: Context, properties: OperatorProperties) -> str:
        return str(properties.reason)

    def execute(self, _: Context) -> set[str]:
        return {"CANCELLED"}


def button(layout: UILayout, name: str, icon: str, text: str | None = None, **options: Any) -> None:
    """Blender keeps a grey button grey while the mouse is on it, so a stand-in is grey in its place."""
    operator = getattr(bpy.types, f"CAMR_OT_{name}")
    text = operator.bl_label if text is None else text
    if reason := operator.why_not(bpy.context):
        row = layout.row(align=True)
        row.enabled = False
        row.operator("camr.unavailable", text=text, icon=icon, **options).reason = reason
    else:
        layout.operator(operator.bl_idname, text=text, icon=icon, **options)


def paragraph(layout: UILayout, context: Context, text: str, icon: str = "NONE", margin: int = 0) -> None:
    """`margin` counts the boxes round it."""
    scale, column = context.preferences.system.ui_scale or 1, layout.column(align=True)
    width = (context.region.width if context.region else 300) - (MARGIN + 12 * margin + ICON * (icon != "NONE")) * scale
    blf.size(0, context.preferences.ui_styles[0].widget.points * scale)
    column.scale_y = 0.8
    for number, line in enumerate(_wrapped(text, width)):
        column.label(text=line, icon="BLANK1" if number and icon != "NONE" else icon, translate=False)


def _wrapped(text: str, width: float) -> list[str]:
    lines = [""]
    for word in text.split():
        if lines[-1] and blf.dimensions(0, f"{lines[-1]} {word}")[0] > width:
            lines.append("")
        for letter in " " * bool(lines[-1]) + word:
            if lines[-1] and blf.dimensions(0, lines[-1] + letter)[0] > width:  # a name that is longer than a line
                lines.append("")
            lines[-1] += letter
    return lines


def short_part_name(part: str) -> str:
    name, _, side = part.partition(".")
    return f"{side.upper()} {part_name(name)}" if side else part_name(name).capitalize()


def short_title(hand: str, part: str, other: str) -> str:
    touched = other or (short_part_name(part) if "." in part else part)
    return f"{short_part_name(hand)} \N{MIDDLE DOT} {touched.replace('upper arm', 'arm')}"


def without_prefix(name: str, names: Sequence[str]) -> str:
    """Without what all of a rig's bones start with, such as "mixamorig:", and without the side that the row shows."""
    shared = re.sub(r"[^\W_]*$", "", os.path.commonprefix([each for each in names if each]))
    return name[len(shared) :].replace("Left", "L ").replace("Right", "R ")


CLASSES = (CAMR_OT_unavailable,)
