"""Runs inside a real Blender window, and evaluates what the test leaves in a file, so that it can look inside."""

import contextlib
import importlib
import json
import math
import sys
import time
import traceback
from pathlib import Path

import bpy
from io_scene_fbx import parse_fbx

FOLDER, ADDON = Path(sys.argv[-1]), "bl_ext.user_default.camr"
HEIGHTS = []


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


def fbx_values(path):
    objects = next(each for each in parse_fbx.parse(path)[0].elems if each.id == b"Objects")
    return [v for curve in objects.elems for each in curve.elems if each.id == b"KeyValueFloat" for v in each.props[0]]


def watch_wrist():
    def note(*_):
        HEIGHTS.append(bpy.data.objects["Target"].pose.bones["LeftHand"].head.z)

    bpy.app.handlers.frame_change_post.append(note)


def quietly(act):
    with contextlib.suppress(RuntimeError):
        act()


def start_stream():
    """As a webcam's add-on does, with a slow viewport."""

    def pose():
        turn = 0.3 * math.sin(2 * time.monotonic())
        bpy.data.objects["Source"].pose.bones["mixamorig:LeftArm"].rotation_quaternion = (1, turn, 0, 0)
        time.sleep(0.05)
        return 0.01

    bpy.app.timers.register(pose)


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
