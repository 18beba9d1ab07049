"""Runs inside a real Blender window, and evaluates what the test leaves in a file, so that it can look inside."""

import importlib
import json
import sys
import traceback
from pathlib import Path

import bpy

FOLDER, ADDON = Path(sys.argv[-1]), "bl_ext.user_default.camr"


def window():
    return bpy.context.window_manager.windows[0]


def view():
    return next(area for area in window().screen.areas if area.type == "VIEW_3D")


def region(kind):
    return next(each for each in view().regions if each.type == kind)


def module(name):
    return importlib.import_module(f"{ADDON}.{name}")


def running():
    return bool(module("ui.session").session.job)


def workers():
    return [worker.process.pid for worker in module("worker.client")._workers if worker.alive]


def on_screen(kind, pixels):
    area = next(each for each in window().screen.areas if each.type == kind)
    main = next(each for each in area.regions if each.type == "WINDOW")
    with bpy.context.temp_override(window=window(), area=area, region=main):
        x, y = pixels()
    return round(main.x + x), round(window().height - 1 - main.y - y)


def keys_on(frame):
    curves = module("scene.data.actions").curves_of(bpy.data.objects["Target"].animation_data.action)
    return sum(abs(curve.evaluate(frame)) for curve in curves)


def answer():
    if (question := FOLDER / "question").exists():
        *statements, last = question.read_text().split("; ")
        question.unlink()
        names = globals() | {"camr": getattr(bpy.context.scene, "camr", None), "objects": bpy.data.objects}
        try:
            with bpy.context.temp_override(window=window(), area=view(), region=region("WINDOW")):
                exec("; ".join(statements), names)
                reply = json.dumps({"value": eval(last, names)}, default=str)
        except Exception:
            reply = json.dumps({"error": traceback.format_exc()})
        (FOLDER / "answer.new").write_text(reply)
        (FOLDER / "answer.new").replace(FOLDER / "answer")
    return 0.02


preferences = bpy.context.preferences
preferences.view.show_splash = preferences.view.show_tooltips = False
preferences.system.viewport_aa = "OFF"  # the virtual screen draws in software
view().spaces.active.show_region_ui, view().spaces.active.show_region_toolbar = True, False
bpy.app.timers.register(answer, first_interval=0.5, persistent=True)
