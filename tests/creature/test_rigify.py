"""Rigify's own animals, whose limbs are cut into pieces and whose tails may run from the tip to the body."""

import bpy
import numpy as np
import pytest

import camr_blender
from camr_blender.creature.figure import tubes
from tests.animals import performing
from tests.staging import tracks

FRAMES = range(1, 25)


@pytest.fixture(params=["basic_quadruped", "horse"])
def rig(scene, request):
    bpy.ops.preferences.addon_enable(module="rigify")
    getattr(bpy.ops.object, f"armature_{request.param}_metarig_add")()
    bpy.ops.pose.rigify_generate()
    bpy.ops.object.mode_set(mode="OBJECT")
    rig = bpy.data.objects["rig"]
    bones = [bone for bone in rig.data.bones if bone.use_deform]
    heads, tails = np.array([(bone.head_local, bone.tail_local) for bone in bones]).swapaxes(0, 1)
    vertices, triangles, owners = tubes(heads, tails, 0.03)
    body = bpy.data.objects.new("Body", bpy.data.meshes.new("Body"))
    body.data.from_pydata(vertices.tolist(), [], triangles.tolist())
    for at, bone in enumerate(bones):
        body.vertex_groups.new(name=bone.name).add(np.flatnonzero(owners == at).tolist(), 1, "REPLACE")
    body.modifiers.new("Armature", "ARMATURE").object = rig
    scene.collection.objects.link(body)
    yield rig
    bpy.ops.preferences.addon_disable(module="rigify")


def test_it_walks_on_its_controls_with_straight_thighs_and_a_tail_that_starts_at_the_rump(rig):
    source = performing(frames=slice(len(FRAMES)))
    names, report = camr_blender.map_bones(source, rig).target, camr_blender.retarget(source, rig).report
    assert report["body"] == "a creature with four legs" and len(report["notes"]) == 1
    assert rig.data.bones[names["tail"]].head_local.y < rig.data.bones[names["tail_end"]].head_local.y
    knee = rig.data.bones["DEF-thigh.L.001"].children[0].name
    hip, middle, knee, foot = tracks(rig, FRAMES, ["DEF-thigh.L", "DEF-thigh.L.001", knee, names["foot2.l"]]).swapaxes(
        0, 1
    )
    assert np.abs(middle - (hip + knee) / 2).max() < 0.003 and np.ptp((foot - hip)[:, 1]) > 0.1
