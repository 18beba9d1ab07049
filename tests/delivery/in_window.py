"""Runs inside a real Blender window: stages a scene, then writes the add-on's state to a file ten times a second."""

import itertools
import json
import sys
from pathlib import Path

import bpy
import numpy as np

sys.path.insert(0, str(Path(__file__).parents[2]))
import camr_blender  # noqa: E402
from camr_blender.humanoid.mannequin.encounters import Box  # noqa: E402
from camr_blender.scene.mannequins import add_box  # noqa: E402
from camr_blender.ui import base  # noqa: E402
from camr_blender.worker import client  # noqa: E402
from tests.staging import stage_pair  # noqa: E402

STATE, TICKS = Path(sys.argv[-1]), itertools.count()


def view():
    return next(area for area in bpy.context.window_manager.windows[0].screen.areas if area.type == "VIEW_3D")


def stage():
    bpy.data.batch_remove(list(bpy.data.objects))
    bpy.context.preferences.view.show_splash = False
    bpy.context.preferences.view.show_tooltips = False
    bpy.context.preferences.system.viewport_aa = "OFF"  # the virtual screen draws in software
    bpy.context.scene.render.fps, bpy.context.scene.frame_end = 30, 360
    source, target = stage_pair(np.r_[0:211, 209:60:-1])  # long enough to be cancelled on a quick machine
    target.location.x = 1.5
    add_box("Mat", Box((90, 220, 2), np.array([[0, -80, -1]])))
    source.select_set(True)
    target.select_set(True)
    space = view().spaces.active
    space.show_region_ui, space.show_region_toolbar, space.overlay.show_bones = True, False, False
    space.region_3d.view_location, space.region_3d.view_distance = (1.75, 0, 0.9), 4.4
    space.region_3d.view_rotation = (0.73, 0.67, 0.08, 0.09)


def publish():
    if (trigger := STATE.with_name("open another file")).exists():
        trigger.unlink()
        with bpy.context.temp_override(window=bpy.context.window_manager.windows[0]):
            bpy.ops.wm.read_homefile()
        return 0.1
    settings, region = bpy.context.scene.camr, next(each for each in view().regions if each.type == "UI")
    state = {
        "corner": [region.x, bpy.context.window_manager.windows[0].height - region.y - region.height],
        "ticks": next(TICKS),
        "bones": len(settings.bones),
        "width": region.width,
        "source": settings.source and settings.source.name,
        "running": bool(base.Status.text),
        "share": base.Status.share,
        "contacts": len(settings.contacts),
        "things": len(settings.things),
        "actions": len(bpy.data.actions),
        "mode": bpy.context.view_layer.objects.active.mode,
        "workers": [worker.process.pid for worker in client._workers if worker.alive],
    }
    STATE.with_suffix(".new").write_text(json.dumps(state))
    STATE.with_suffix(".new").replace(STATE)
    return 0.1


camr_blender.register()
stage()
bpy.app.timers.register(publish, first_interval=1, persistent=True)
