"""Reading the world and writing props, with copied rotations; and bad choices."""

import bpy
import numpy as np
import pytest

import camr_blender as camr
from camr_blender.retargeting import run
from camr_blender.scene.data.actions import shift_keys
from camr_blender.scene.data.skins import meshes_of
from tests.encounters import block, staff_in_hand
from tests.staging import snapshot, tracks, twin_of


def test_among_scenery_the_target_performs_where_the_source_is(pair, scene):
    source, target = pair
    source.location, source.rotation_euler.z, target.rotation_euler.z = (5, -2, 0), 2.0, -1.0
    level = bpy.data.collections.new("Level")
    for thing in (block("Mat", (100, 100, 2), (500, -200, -1)), *scene.objects):
        if thing.name not in level.objects:
            level.objects.link(thing)
    camr.retarget(source, target, scenery=[level], method="copy")
    theirs, ours = (tracks(each, [5], ["thigh.l", "thigh.r"])[0, :, :2] for each in pair)
    assert np.allclose(theirs.mean(0), ours.mean(0), atol=0.02)
    assert np.allclose(*((a - b) / np.linalg.norm(a - b) for a, b in (theirs, ours)), atol=0.02)


def test_a_prop_is_copied_with_its_children_and_an_earlier_copy_is_hidden(pair, scene):
    source, target = pair
    staff = staff_in_hand(source)
    block("Knob", (6, 6, 6), (0, 45, 0)).parent = staff
    earlier, later = (camr.retarget(*pair, props=[staff], prop_scale=s, method="copy").props[0] for s in (1, 2))
    scene.frame_set(5)
    assert earlier.hide_viewport and not later.hide_viewport and later.children[0].data == staff.children[0].data
    assert np.allclose(later.matrix_world.to_3x3(), 2 * staff.matrix_world.to_3x3(), atol=0.01)
    assert later not in meshes_of(target) and staff.parent == source


def test_a_failure_on_the_second_partner_leaves_the_first_as_it_was(pair, monkeypatch):
    others, write, staff = tuple(map(twin_of, pair)), run.keying_motion, staff_in_hand(pair[0])
    before = snapshot()

    def failing(armature, *arguments):
        if armature == others[1]:
            raise camr.RetargetError("No.")
        return write(armature, *arguments)

    monkeypatch.setattr(run, "keying_motion", failing)
    with pytest.raises(camr.RetargetError, match="No"):
        camr.retarget_together([pair, others], props=[staff], method="copy")
    assert snapshot() == before


def test_bad_choices_name_their_cause_and_change_nothing(pair):
    source, target = pair
    rock, (guest, other) = block("Rock", (9, 9, 9), (0, 0, 0)), map(twin_of, pair)
    shift_keys(guest.animation_data.action, 500)
    empty = bpy.data.objects.new("Marker", None)
    before = snapshot()
    for arguments, cause in (
        ({"scenery": meshes_of(target)}, "belongs to 'Target'"),
        ({"scenery": ["Rock"]}, "must be objects or collections"),
        ({"scenery": [empty]}, "has no faces"),
        ({"scenery": [rock], "props": [rock]}, "is a prop"),
        ({"scenery": [rock], "root_motion": "in_place"}, "stays in place"),
        ({"scenery": [rock], "method": "network"}, "knows no scenery"),
        ({"props": meshes_of(source)}, "must be rigid"),
        ({"props": [rock, rock]}, "given twice"),
        ({"props": [rock], "prop_scale": float("nan")}, "above zero"),
    ):
        with pytest.raises(camr.RetargetError, match=cause):
            camr.retarget(source, target, **{"method": "copy"} | arguments)
    for pairs, cause in (
        ([pair, (guest, target)], "'Target' is given twice"),
        ([pair, (guest, other)], "no frames in common"),
        ([pair], "two or more"),
        (pair, "as \\[\\(source, target"),
    ):
        with pytest.raises(camr.RetargetError, match=cause):
            camr.retarget_together(pairs, method="copy")
    assert snapshot() == before


def test_a_simulated_prop_must_be_baked(pair):
    bpy.ops.mesh.primitive_cube_add(size=0.1)
    bpy.ops.rigidbody.object_add()
    ball = bpy.context.object
    with pytest.raises(camr.RetargetError, match="Bake to Keyframes"):
        camr.retarget(*pair, props=[ball], method="copy")
    ball.rigid_body.kinematic = True
    assert camr.retarget(*pair, props=[ball], method="copy").props[0].rigid_body is None and ball.rigid_body
