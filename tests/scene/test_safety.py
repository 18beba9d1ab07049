"""Nothing is damaged: by success, by bad input or by a fault at any stage."""

import signal

import bpy
import pytest

import camr_blender as camr
from camr_blender.api import start
from camr_blender.common.settings import Options
from camr_blender.retargeting import shared_space
from camr_blender.scene.data.actions import curves_of
from camr_blender.scene.reading import characters
from camr_blender.scene.writing import keying, motions
from camr_blender.worker import client
from tests.bodies import CLAP, routine
from tests.staging import animate, snapshot


@pytest.fixture
def busy(pair, scene):
    """A scene in mid-work: on a subframe, in Pose Mode, with an action on the target and an unkeyed pose on the
    source.
    """
    source, target = pair
    animate(target, routine(CLAP), name="Earlier")
    scene.frame_set(7, subframe=0.5)
    bpy.context.view_layer.objects.active = source
    bpy.ops.object.mode_set(mode="POSE")
    source.pose.bones["Head"].rotation_quaternion = (0.8, 0.6, 0, 0)
    target.children[0].hide_viewport = True
    return pair


def test_success_adds_one_action(busy):
    source, target = busy
    before = snapshot(ignore=[target])
    result = camr.retarget(source, target, method="copy")
    after = snapshot(ignore=[target])
    del after["actions"][result.action.name]
    assert after == before


@pytest.mark.parametrize(
    ("module", "function"),
    [
        (characters, "read_skins"),
        (characters, "read_body_poses"),
        (shared_space, "copy_rotations"),
        (keying, "key_basis"),
        (motions, "check_pose"),
    ],
)
@pytest.mark.parametrize("fault", [MemoryError, KeyboardInterrupt, KeyError])
def test_a_fault_at_any_stage_changes_nothing(busy, monkeypatch, module, function, fault):
    real = getattr(module, function)

    def fail_afterwards(*arguments, **keywords):
        real(*arguments, **keywords)
        raise fault

    monkeypatch.setattr(module, function, fail_afterwards)
    before = snapshot()
    with pytest.raises(camr.RetargetError, match="KeyError.*bug report") if fault is KeyError else pytest.raises(fault):
        camr.retarget(*busy, method="copy")
    assert snapshot() == before


def test_a_killed_or_cancelled_worker_changes_nothing(busy):
    before, worker = snapshot(), client.idle_solver()
    worker.process.send_signal(signal.SIGSTOP)  # or it might answer before it is killed
    running = start(*busy, Options())
    worker.process.kill()
    with pytest.raises(camr.RetargetError, match="killed"):
        running.finish(busy[1])
    worker = client.idle_solver()
    start(*busy, Options()).cancel()
    assert worker.alive and not worker.busy and snapshot() == before


def test_constraints_that_override_the_keys_are_reported(busy):
    source, target = busy
    limit = target.pose.bones["LeftArm"].constraints.new("LIMIT_ROTATION")
    limit.name, limit.owner_space, limit.use_limit_x, limit.use_limit_z = "Stiff", "LOCAL", True, True
    before = snapshot()
    with pytest.raises(camr.RetargetError, match="'Stiff' on 'LeftArm'"):
        camr.retarget(source, target, method="copy")
    assert snapshot() == before


def spoil_a_key(source, target):
    next(curves_of(source.animation_data.action)).keyframe_points[3].co.y = float("nan")


def remove_the_arms(source, target):
    bpy.ops.object.mode_set(mode="EDIT")
    for bone in [
        bone for bone in source.data.edit_bones if any(word in bone.name for word in ("Arm", "Hand", "Shoulder"))
    ]:
        source.data.edit_bones.remove(bone)
    bpy.ops.object.mode_set(mode="OBJECT")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda source, target: source.animation_data_clear(), "has no animation"),
        (lambda source, target: {"target": source}, "both the source and the target"),
        (lambda source, target: {"source": source.children[0]}, "must be an armature"),
        (lambda source, target: {"target": None}, "must be an armature"),
        (lambda source, target: {"method": "best"}, "Unknown method"),
        (lambda source, target: {"device": "tpu"}, "Unknown device"),
        (lambda source, target: {"plant_feet": float("nan")}, "from 0 to 10"),
        (lambda source, target: {"frame_range": (9, 2)}, "before it starts"),
        (lambda source, target: {"frame_range": (1, 10**7)}, "limit is 50,000"),
        (lambda source, target: {"bone_map": "missing.json"}, "Cannot read the bone map"),
        (lambda source, target: {"target_meshes": source.children}, "not a mesh that"),
        (lambda source, target: {"contacts": [camr.Contact("hand.l", "forearm.l", 1, 2)]}, "its own arm"),
        (lambda source, target: setattr(target, "scale", (1, 0, 1)), "scale of zero"),
        (spoil_a_key, "not a number"),
        (remove_the_arms, "not recognised as a humanoid"),
    ],
)
def test_bad_input_is_explained_and_changes_nothing(pair, spoil, message):
    source, target = pair
    bpy.context.view_layer.objects.active = source
    arguments = {"source": source, "target": target, "method": "copy"} | (spoil(source, target) or {})
    before = snapshot()
    with pytest.raises(camr.RetargetError, match=message):
        camr.retarget(**arguments)
    assert snapshot() == before
