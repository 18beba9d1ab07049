"""The add-on's preferences: installing the solver, and choosing its Python."""

from pathlib import Path

import bpy
from bpy.props import EnumProperty, StringProperty
from bpy.types import AddonPreferences, Context, Event, Operator, UILayout

from ..common.files import weights_path
from ..common.version import __version__
from ..retargeting.diagnostics import system_report
from ..retargeting.run import SolverCall
from ..worker.client import Interpreter, stop_solvers
from ..worker.install.bundle import Bundle, bundled
from ..worker.install.installation import Steps, folder_name, install
from ..worker.install.machine import unsupported
from . import choices, installing
from .base import Action, LongAction, block_on, waiting_for
from .installing import Installing
from .session import session
from .widgets import button, paragraph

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


def _source() -> Bundle | Path | str:
    """A folder of wheels that the user named; else the zip's wheels, which are the CPU build; else a download."""
    chosen = _preferences()
    if chosen and chosen.wheels:
        return Path(bpy.path.abspath(chosen.wheels))
    build, bundle = chosen.build if chosen else "cpu", bundled()
    return bundle if bundle and not bundle.misfit and build == "cpu" else build


class CAMR_OT_install_solver(Action, Operator):
    """Install torch, scipy, numba and numpy into camr's own folder. Blender's packages are not touched"""

    bl_idname = "camr.install_solver"
    bl_label = "Install Solver"
    bl_options = {"INTERNAL"}

    @classmethod
    def obstacle(cls, context: Context) -> str:
        if Installing.steps:
            return "The solver is being installed"
        if unsupported() or not isinstance(_source(), str) or getattr(bpy.app, "online_access", True):
            return unsupported()
        return "Allow online access in Preferences > System, or choose a folder of wheels in camr's preferences"

    def invoke(self, context: Context, _: Event | None) -> set[str]:
        stop_solvers()
        _described.clear()
        installing.begin(install(packages_folder(), _source()))
        return {"FINISHED"}

    def act(self, context: Context) -> None:
        self.invoke(context, None)
        block_on(installing.wait())
        self.report({"INFO"}, "The solver is installed")


class CAMR_OT_cancel_install(Operator):
    """Stop installing the solver. An earlier installation stays as it was"""

    bl_idname = "camr.cancel_install"
    bl_label = "Cancel"
    bl_options = {"INTERNAL"}

    def execute(self, context: Context) -> set[str]:
        installing.cancel()
        installing.redraw()
        return {"FINISHED"}


class CAMR_OT_check_solver(LongAction, Operator):
    """Time a short solve on the CPU and on any GPU, and copy the result to the clipboard for a bug report"""

    bl_idname = "camr.check_solver"
    bl_label = "Check Solver"
    bl_options = {"INTERNAL"}

    @classmethod
    def obstacle(cls, context: Context) -> str:
        return choices.missing_solver()

    def steps(self) -> Steps:
        _described.clear()
        yield from installing.solver_ready()
        trial = SolverCall("trial", str(weights_path()))
        yield from waiting_for(trial, "Trying the solver")
        _described.update(trial.wait())
        bpy.context.window_manager.clipboard = system_report(_described)
        self.report({"INFO"}, "The solver works. Its report is in the clipboard")


def draw_installation(layout: UILayout, context: Context) -> None:
    """Progress with a Cancel button, or what went wrong."""
    if Installing.steps:
        paragraph(layout, context, f"{Installing.share:.0%} {Installing.text}", "TIME")
        layout.operator("camr.cancel_install", icon="CANCEL")
    elif Installing.error:
        paragraph(layout, context, Installing.error, "ERROR")


class CamrPreferences(AddonPreferences):
    bl_idname = ADDON

    build: EnumProperty(
        name="Build",
        description="Which build of torch to install",
        items=[
            ("cpu", "CPU", "For any computer, Apple GPUs included. About 1 GB", 0),
            ("cuda", "CUDA", "Downloads the build for your NVIDIA card and driver. Several GB", 1),
        ],
    )
    wheels: StringProperty(
        name="Wheels", description="Install from this folder of wheels instead of downloading", subtype="DIR_PATH"
    )
    python: StringProperty(
        name="Python",
        description=(
            "Run the solver with this Python, which has torch, scipy and numba, instead of installing them. "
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
        button(row, "install_solver", "IMPORT", "Reinstall Solver" if packages_folder().is_dir() else None)
        button(row, "check_solver", "CHECKMARK")
        draw_installation(layout, context)
        column = layout.column(align=True)
        doing = session.job.text if session.job else ""
        column.label(text=doing or f"camr {__version__}, Blender {bpy.app.version_string}")
        for name, value in _described.items():
            column.label(text=f"{name}: {value}")


CLASSES = (CAMR_OT_install_solver, CAMR_OT_cancel_install, CAMR_OT_check_solver, CamrPreferences)
