"""File > Import, for what pose estimators and motion generators write."""

import os
from pathlib import Path

import bpy
from bpy.props import EnumProperty, FloatProperty, StringProperty
from bpy.types import Context, Menu, Operator
from bpy_extras.io_utils import ImportHelper

from ..formats.estimates.conventions import HANDEDNESSES, UNITS, UPS, Conventions
from ..formats.estimates.reading import read_performances
from ..formats.kinds import ESTIMATES, format_of
from ..scene.writing.estimates import add_performances
from .base import Action

AUTOMATIC = "auto"


def _choice(name: str, description: str, labels: dict[str, str]) -> object:
    items = [(key, label, description) for key, label in labels.items()]
    automatic = AUTOMATIC, "Automatic", "As the file says, or as its motion shows"
    return EnumProperty(name=name, description=description, items=[automatic, *items])


class CAMR_OT_import_motion(Action, Operator, ImportHelper):
    """Load SMPL parameters, joint positions or markers as a skeleton, with an action for each person or take"""

    bl_idname = "camr.import_motion"
    bl_label = "Import Estimated Motion"

    filter_glob: StringProperty(
        description="The files that are shown", default=";".join(f"*.{kind}" for kind in ESTIMATES), options={"HIDDEN"}
    )
    up: _choice("Up", "The file's axis that points up", {up: up.upper() for up in UPS})
    units: _choice("Units", "The file's unit of length", {unit: unit for unit in UNITS})
    handedness: _choice("Handedness", "The file's handedness", {each: each.title() for each in HANDEDNESSES})
    fps: FloatProperty(
        name="Frame Rate", description="The file's frames a second. Zero leaves it to the file", min=0, max=10_000
    )

    @classmethod
    def obstacle(cls, context: Context) -> str:
        return "" if context.mode == "OBJECT" else "Switch to Object Mode"

    def check(self, _: Context) -> bool:
        return False  # the helper would add one ending to every name

    def act(self, context: Context) -> None:
        format_of(path := Path(bpy.path.abspath(self.filepath)), ESTIMATES)
        chosen = (None if each == AUTOMATIC else each for each in (self.up, self.units, self.handedness))
        performances = read_performances(path, Conventions(*chosen, fps=self.fps or None))  # type: ignore[misc]
        for thing in context.selected_objects:
            thing.select_set(False)
        armature = add_performances(os.fsencode(path.stem).decode(errors="replace"), performances)
        armature.select_set(True)
        settings = context.scene.camr
        settings.source, settings.repair = armature, True
        several = f" It has {len(performances)} takes: pick one below the Source." * (len(performances) > 1)
        self.report({"INFO"}, " ".join(next(iter(performances.values())).notes) + several)


def draw_menu(self: Menu, _: Context) -> None:
    self.layout.operator(CAMR_OT_import_motion.bl_idname, text="Estimated Motion (.npz, .pkl, .json, .trc, .c3d, …)")


CLASSES = (CAMR_OT_import_motion,)
