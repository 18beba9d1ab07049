"""Retargets between two armatures of the open scene. Run it in Blender's Text Editor, with the names changed."""

import importlib

import bpy

SOURCE, TARGET = "Source", "camr"  # as in the demo's .blend file

# An installed extension's module is named after its repository, such as bl_ext.user_default.camr.
package = next(
    (addon.module for addon in bpy.context.preferences.addons if addon.module.endswith(".camr")), "camr_blender"
)
camr = importlib.import_module(package)

try:
    result = camr.retarget(bpy.data.objects[SOURCE], bpy.data.objects[TARGET], root_motion="in_place")
except camr.RetargetError as error:
    print(f"Nothing was changed: {error}")
else:
    print(f"Made '{result.action.name}': {result.report['after']}")
    for contact in result.report["contacts"]:
        if not contact["after"]["kept"]:
            print(f"{contact['hand']} misses {contact['part']} on frames {contact['after']['missed_frames']}")
