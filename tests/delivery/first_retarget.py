"""A new user's first minutes: `python first_retarget.py ZIP [WHEELS]`, with a Python that has bpy and no torch.

Installs the zip into the Blender home in BLENDER_USER_RESOURCES, retargets, and prints the report.
"""

import importlib
import importlib.util
import os
import sys
import traceback

import bpy

NAME = "bl_ext.user_default.camr"


def load(module):
    return importlib.import_module(f"{NAME}.{module}")


def main(archive, wheels=None):
    assert importlib.util.find_spec("torch") is None
    bpy.ops.extensions.package_install_files(
        filepath=os.path.abspath(archive), repo="user_default", enable_on_install=True
    )
    assert importlib.util.find_spec("c3d")  # Blender installs it from the manifest
    load("exchange.importing").empty_scene()
    slim = load("humanoid.mannequin.body").make_mannequin(cell=3)
    settings = bpy.context.scene.camr
    settings.source, settings.target = (load("scene.showing.mannequins").add_mannequin(slim, each) for each in "AB")
    motion = load("humanoid.mannequin.routine").perform(slim).take(slice(130, 134))
    binding = load("scene.reading.characters").read_target(settings.source)
    load("scene.writing.motions").write_action(settings.source, binding, motion, 1, "Hips", "hips")
    if wheels:
        assert not bpy.ops.camr.retarget.poll() and not bpy.ops.camr.install_solver.poll()  # no solver, and offline
        bpy.context.preferences.addons[NAME].preferences.wheels = wheels
        assert bpy.ops.camr.install_solver() == {"FINISHED"}
    assert bpy.ops.camr.retarget() == {"FINISHED"}
    assert importlib.util.find_spec("torch") is None
    print(settings.report, flush=True)


try:
    main(*sys.argv[1:])
except BaseException:
    traceback.print_exc()
    sys.stderr.flush()
    os._exit(1)
os._exit(0)  # the bpy module can hang in its own clean-up
