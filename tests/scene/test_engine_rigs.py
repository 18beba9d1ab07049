"""Roots, IK bones, props and long spines, as game engines have them."""

import bpy
import numpy as np
import pytest
from mathutils import Quaternion

import camr_blender as camr
from camr_blender.humanoid.rotations import from_rotation_vector
from camr_blender.humanoid.types import Motion
from camr_blender.scene.showing.mannequins import add_mannequin, add_performer
from tests.bodies import WALK, Bones, body, routine, with_joint
from tests.staging import animate, build, limb_angles, named, performer, snapshot, tracks

FRAMES = (1, 20, 40)


def rooted():
    return Bones().add("root", None, (0, 0, 0)).reparent("root", "hips")


def turning_walk():
    walk, turns = routine(WALK), from_rotation_vector(np.outer(np.linspace(0, np.pi / 2, 40), (0, 0, 1)))
    rotations = np.concatenate([turns[:, None] @ walk.rotations[:, :1], walk.rotations[:, 1:]], 1)
    return add_performer(body(), Motion(rotations, walk.root, 30.0), "Source")


def world(armature, name, frame):
    bpy.context.scene.frame_set(frame)
    return armature.matrix_world @ armature.pose.bones[name].matrix if name else armature.matrix_world.copy()


@pytest.mark.parametrize("root", ["bone", "connected", "object"])
@pytest.mark.parametrize(("mode", "degrees"), [("root", 0), ("root_turn", 90)])
def test_the_root_takes_travel_and_turn_and_the_body_stays(scene, root, mode, degrees):
    source, target = turning_walk(), build(Bones(), name="root") if root == "object" else build(rooted())
    if root == "connected":
        bpy.ops.object.mode_set(mode="EDIT")
        target.data.edit_bones["Hips"].use_connect = True
        bpy.ops.object.mode_set(mode="OBJECT")
    for _ in range(2):  # the second call starts where the first left the root
        camr.retarget(source, target, method="copy", root_motion=mode)
        assert np.abs(tracks(source, FRAMES) - tracks(target, FRAMES)).max() < 1e-3
    first, last = (world(target, "" if root == "object" else "root", frame) for frame in (1, 40))
    assert np.degrees((last @ first.inverted()).to_euler()) == pytest.approx((0, 0, degrees), abs=8)
    travel = np.diff(tracks(source, (1, 40), ["hips"])[:, 0, :2], axis=0)[0]
    assert (last.translation - first.translation)[:2] == pytest.approx(travel, abs=0.01)
    camr.retarget(source, target, method="copy")
    assert np.abs(tracks(source, FRAMES) - tracks(target, FRAMES)).max() < 1e-3


def test_unreals_ik_bones_follow_hands_and_feet(scene):
    bones = rooted().add("ik_hand_root", "root", (0, 0, 0)).add("ik_foot_l", "root", (0, 0, 0.1))
    bones.add("ik_hand_gun", "ik_hand_root", bones.heads["hand.r"]).add(
        "ik_hand_l", "ik_hand_gun", bones.heads["hand.l"]
    )
    source, target = performer(WALK), build(bones)
    camr.retarget(source, target, method="copy", root_motion="root_turn")
    followers, limbs = ["ik_foot_l", "ik_hand_gun", "ik_hand_l"], ["foot.l", "hand.r", "hand.l"]
    assert np.abs(tracks(target, FRAMES, followers) - tracks(target, FRAMES, limbs)).max() < 1e-4


@pytest.mark.parametrize("parent", ["hand.r", "root"])
def test_a_prop_bone_of_the_same_name_moves_alike_whatever_its_roll(scene, parent):
    bones = rooted()
    bones.add("prop", parent, bones.heads["hand.r"] - (0.1, 0, 0)).add("idle", "head", (0, 0, 1.8))
    source, target = build(bones), build(bones, rolls=np.random.default_rng(0))
    animate(source, routine(WALK))
    for frame, share in ((1, 0), (40, 1)):
        prop = source.pose.bones["prop"]
        prop.location.x, prop.rotation_quaternion = 0.3 * share, Quaternion((1, 0, 0), share)
        for channel in ("location", "rotation_quaternion"):
            prop.keyframe_insert(channel, frame=frame)
    camr.retarget(source, target, method="copy")
    theirs, ours = (
        world(each, "prop", 40) @ each.data.bones["prop"].matrix_local.inverted() for each in (source, target)
    )
    assert np.abs(np.array(theirs) - np.array(ours)).max() < 1e-3


def test_an_end_marker_with_skin_stays_on_the_body(scene):
    bones = Bones().add("head_end", "head", (0, 0, 1.8))
    source, target = build(bones), build(bones)
    target.children[0].vertex_groups["Head"].name = "head_end"
    animate(source, routine(WALK))
    source.pose.bones["head_end"].location.x = 0.2
    source.pose.bones["head_end"].keyframe_insert("location", frame=1)
    camr.retarget(source, target, method="copy")
    scene.frame_set(5)
    assert target.pose.bones["head_end"].location.length == 0


def test_five_spine_bones_and_two_neck_bones_all_bend(scene):
    bent = routine(WALK)
    for joint in ("spine", "spine1", "spine2", "neck", "head"):
        bent = with_joint(bent, joint, (0.3, 0, 0))
    bones = Bones().insert("spine_a", "spine1").insert("spine_b", "spine2").insert("neck_b", "head")
    source, target = add_performer(body(), bent, "Source"), build(bones)
    assert camr.retarget(source, target, method="copy").report["notes"] == []
    assert np.abs(tracks(source, FRAMES) - tracks(target, FRAMES)).max() < 0.003
    chain = [bone for bone in target.pose.bones["Head"].parent_recursive if bone.name != "Hips"]
    assert len(chain) == 7 and all(0.1 < bone.rotation_quaternion.angle < 0.3 for bone in chain)
    assert all(bone.location.length < 1e-4 for bone in chain)
    # And as a source, the same rig gives its whole bend back.
    camr.retarget(target, plain := add_mannequin(body(), "Plain"), method="copy")
    assert np.abs(tracks(source, FRAMES) - tracks(plain, FRAMES)).max() < 0.003


def test_clavicles_that_a_turning_neck_swings_along_are_followed(scene):
    source, target = build(Bones().reparent("neck", "shoulder.l", "shoulder.r")), add_mannequin(body(), "Target")
    neck = source.pose.bones["Neck"]
    neck.rotation_quaternion = Quaternion((1, 0, 0), 0.4)
    neck.keyframe_insert("rotation_quaternion", frame=1)
    camr.retarget(source, target, method="copy")
    assert np.abs(tracks(source, (1,)) - tracks(target, (1,))).max() < 0.005


def test_a_short_spine_bends_all_of_a_longer_one(scene):
    source, target = build(Bones().remove("spine1", "neck")), add_mannequin(body(), "Target")
    animate(source, with_joint(with_joint(routine(WALK), "spine2", (0.6, 0, 0)), "head", (0.4, 0, 0)))
    camr.retarget(source, target, method="copy")
    scene.frame_set(10)
    assert all(target.pose.bones[name].rotation_quaternion.angle > 0.1 for name in ("Spine1", "Spine2", "Neck", "Head"))


@pytest.mark.parametrize(("roll", "by_limits"), [(0.0, False), (0.5, False), (0.5, True)])
def test_legs_on_hinged_ik(scene, roll, by_limits):
    bones = Bones()
    bones.heads["shin.l"] = bones.heads["shin.l"] - (0, 0.02, 0)
    plain, target = build(bones), build(bones.add("goal", None, bones.heads["foot.l"]))
    bpy.ops.object.mode_set(mode="EDIT")
    target.data.edit_bones["LeftLeg"].align_roll((np.sin(roll), np.cos(roll), 0))
    bpy.ops.object.mode_set(mode="OBJECT")
    target.data.bones["goal"].use_deform = False
    shin = target.pose.bones["LeftLeg"]
    ik = shin.constraints.new("IK")
    ik.target, ik.subtarget, ik.chain_count = target, "goal", 2
    shin.lock_ik_y = shin.lock_ik_z = not by_limits
    shin.use_ik_limit_y = shin.use_ik_limit_z = by_limits
    shin.ik_min_y = shin.ik_max_y = shin.ik_min_z = shin.ik_max_z = 0
    source = add_performer(body(), with_joint(routine(WALK), "shin.l", (0.4, 0.2, 0)), "Source")
    for each in (plain, target):
        camr.retarget(source, each, method="copy")
    assert np.abs(tracks(plain, FRAMES) - tracks(target, FRAMES)).max() < 0.004


def test_a_deforming_bone_that_is_torn_from_the_body_fails_the_call(scene):
    source = performer(WALK)
    bones = Bones().add("belly", "spine", (0, -0.1, 1.1))
    target = build(bones, skinned=False)
    anchor = bpy.data.objects.new("anchor", None)
    target.pose.bones["belly"].constraints.new("COPY_LOCATION").target = anchor
    before = snapshot()
    with pytest.raises(camr.RetargetError, match="'belly'.*constraints"):
        camr.retarget(source, target, method="copy")
    assert snapshot() == before


def test_a_result_that_does_not_point_as_the_source_does_is_refused(pair, monkeypatch):
    from camr_blender.retargeting import shared_space

    real = shared_space.copy_rotations
    monkeypatch.setattr(shared_space, "copy_rotations", lambda *given: with_joint(real(*given), "hips", (1.5, 0, 0)))
    with pytest.raises(camr.RetargetError, match="degrees from the source's"):
        camr.retarget(*pair, method="copy")


@pytest.mark.skipif(bpy.app.version < (4, 4), reason="no slots")
def test_the_slot_with_the_sources_bones_plays(pair):
    source, target = pair
    expected, own = tracks(source, (1, 24)), source.animation_data.action
    prop = bpy.data.objects.new("Prop", None)
    for frame in (1, 500):
        prop.keyframe_insert("location", frame=frame)
    action = prop.animation_data.action
    bag = action.layers[0].strips[0].channelbag(action.slots.new("OBJECT", "Other name"), ensure=True)
    for curve in own.layers[0].strips[0].channelbags[0].fcurves:
        copy = bag.fcurves.new(curve.data_path, index=curve.array_index)
        for key in (curve.keyframe_points[0], curve.keyframe_points[-1]):
            copy.keyframe_points.insert(*key.co)
    assert camr.retarget(source, target, method="copy", action=action).report["frames"] == [1, 24]
    assert limb_angles(expected, tracks(target, (1, 24))).max() < 0.1


def test_a_given_floor_lowers_the_target(pair):
    source, target = pair
    camr.retarget(source, target, method="copy")
    before = tracks(target, (1,))
    camr.retarget(source, target, method="copy", floor_height=-0.5)
    assert 0.35 < (tracks(target, (1,)) - before)[..., 2].mean() < 0.5
    with pytest.raises(camr.RetargetError, match="floor_height"):
        camr.retarget(source, target, method="copy", floor_height="low")


def test_a_robot_of_rigid_parts_with_fingers_on_its_forearms_and_feet_on_its_root(scene):
    bones = Bones().remove("hand", "toe").add("root", None, (0, 0, 0)).reparent("root", "hips", "foot.l", "foot.r")
    numbered = {name: f"{named(name)}_{number}" for number, name in enumerate(bones.heads)}
    target = build(bones, rename=numbered.get, skinned=False)
    for bone in target.data.bones[1:]:
        bpy.ops.mesh.primitive_cube_add(size=0.7 * bone.length, location=(0, -bone.length / 2, 0))
        part = bpy.context.object
        part.parent, part.parent_type, part.parent_bone = target, "BONE", bone.name
    source = performer(WALK)
    assert not any("mannequin" in note for note in camr.retarget(source, target, method="copy").report["notes"])
    joints = ["forearm.l", "shin.r", "foot.l", "middle1.r"]
    assert np.abs(tracks(source, FRAMES, joints) - tracks(target, FRAMES, joints, numbered.get)).max() < 0.04
    assert all(target.pose.bones[numbered[name]].location.length < 1e-4 for name in ("index1.l", "thumb1.r"))
