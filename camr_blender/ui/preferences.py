"""The add-on's preferences: installing the solver, and choosing its Python."""

from pathlib import Path

import bpy
from bpy.props import EnumProperty, StringProperty
from bpy.types import AddonPreferences, Context, Operator

from .. import __version__
from ..worker.client import Interpreter, describe_solver, solver_available, stop_solvers
from ..worker.installer import BUNDLED_WHEELS, Installation, folder_name
from .base import Action, LongAction, Status, Steps

ADDON = __name__.rpartition(".ui")[0]
_described: dict[str, str] = {}


def _preferences() -> AddonPreferences | None:
    addon = bpy.context.preferences.addons.get(ADDON)
    return addon.preferences if addon else None


def packages_folder() -> Path:
    if ADDON.startswith("bl_ext."):
        return Path(bpy.utils.extension_path_user(ADDON), folder_name())
    return Path(bpy.utils.user_resource("DATAFILES"), "camr", folder_name())


def interpreter() -> Interpreter:
    chosen = _preferences()
    return Interpreter(bpy.path.abspath(chosen.python) if chosen and chosen.python else "", packages_folder())


def _wheels() -> Path | None:
    chosen = _preferences()
    if chosen and chosen.wheels:
        return Path(bpy.path.abspath(chosen.wheels))
    return BUNDLED_WHEELS if BUNDLED_WHEELS.is_dir() else None


class CAMR_OT_install_solver(LongAction, Operator):
    """Install torch, scipy and numpy into camr's own folder. Blender's packages are not touched"""

    bl_idname = "camr.install_solver"
    bl_label = "Install Solver"
    bl_options = {"INTERNAL"}

    @classmethod
    def obstacle(cls, context: Context) -> str:
        if _wheels() or getattr(bpy.app, "online_access", True):
            return ""
        return "Allow online access in Preferences > System, or choose a folder of wheels in camr's preferences"

    def steps(self) -> Steps:
        stop_solvers()
        chosen = _preferences()
        installation = Installation(packages_folder(), chosen.build if chosen else "cpu", _wheels())
        try:
            while not installation.done():
                yield installation.progress()
        finally:
            installation.cancel()
        _described.clear()
        self.report({"INFO"}, "The solver is installed")


class CAMR_OT_check_solver(Action, Operator):
    """Start the solver, and show its versions and the device that it will use"""

    bl_idname = "camr.check_solver"
    bl_label = "Check Solver"
    bl_options = {"INTERNAL"}

    @classmethod
    def obstacle(cls, context: Context) -> str:
        return "" if solver_available() else "Install the solver first"

    def act(self, context: Context) -> None:
        _described.clear()
        _described.update(describe_solver())


class CamrPreferences(AddonPreferences):
    bl_idname = ADDON

    build: EnumProperty(
        name="Build",
        description="Which build of torch to install",
        items=[
            ("cpu", "CPU", "For any computer, Apple GPUs included. About 1 GB", 0),
            ("cuda", "CUDA", "For NVIDIA GPUs. Several GB", 1),
        ],
    )
    wheels: StringProperty(
        name="Wheels", description="Install from this folder of wheels instead of downloading", subtype="DIR_PATH"
    )
    python: StringProperty(
        name="Python",
        description=(
            "Run the solver with this Python, which has torch and scipy, instead of installing them. "
            "CAMR_PYTHON overrides it"
        ),
        subtype="FILE_PATH",
    )

    def draw(self, context: Context) -> None:
        layout = self.layout
        layout.use_property_split = True
        layout.row().prop(self, "build", expand=True)
        layout.prop(self, "wheels")
        layout.prop(self, "python")
        row = layout.row()
        row.operator(
            "camr.install_solver",
            text="Reinstall Solver" if packages_folder().is_dir() else "Install Solver",
            icon="IMPORT",
        )
        row.operator("camr.check_solver", icon="CHECKMARK")
        column = layout.column(align=True)
        column.label(text=Status.text or f"camr {__version__}, Blender {bpy.app.version_string}")
        for name, value in _described.items():
            column.label(text=f"{name}: {value}")


CLASSES = (CAMR_OT_install_solver, CAMR_OT_check_solver, CamrPreferences)
