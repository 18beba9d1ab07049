"""`blender --background --python stage_scene.py -- FILE`: the scene that the window tests open."""

import sys
from pathlib import Path

import bpy
import numpy as np

sys.path.insert(0, str(Path(__file__).parents[2]))
from camr_blender.humanoid.mannequin.encounters import Box  # noqa: E402
from camr_blender.scene.showing.mannequins import add_box  # noqa: E402
from tests.staging import stage_pair  # noqa: E402

bpy.data.batch_remove(list(bpy.data.objects))
bpy.context.scene.render.fps, bpy.context.scene.frame_end = 30, 211
source, target = stage_pair(slice(0, 211))
target.location.x = 1.5
for bone in source.data.bones:
    bone.name = f"mixamorig:{bone.name}"
add_box("Mat", Box((90, 220, 2), np.array([[0, -80, -1]])))
source.select_set(True)
target.select_set(True)
space = next(area for area in bpy.data.screens["Layout"].areas if area.type == "VIEW_3D").spaces.active
space.overlay.show_bones = False
space.region_3d.view_location, space.region_3d.view_distance = (1.4, 0, 0.9), 3.9
space.region_3d.view_rotation = (0.73, 0.67, 0.08, 0.09)
brush = bpy.data.brushes.new("Paint", mode="WEIGHT_PAINT")  # Debian's Blender comes without brushes
brush.asset_mark()
bpy.ops.wm.save_as_mainfile(filepath=sys.argv[-1])
