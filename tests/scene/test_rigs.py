"""Targets of every build give the pose that a plain rig does."""

import bpy
import numpy as np
import pytest
from mathutils import Matrix

import camr_blender as camr
from camr_blender.humanoid.rotations import from_rotation_vector
from camr_blender.humanoid.skeleton import FINGERS, JOINTS
from camr_blender.scene.data.actions import curves_of
from camr_blender.scene.showing.mannequins import add_mannequin
from tests.bodies import HEAD, WALK, Bones, body, bulky, routine, with_joint
from tests.staging import LIMB_JOINTS, animate, build, keys_of, limb_angles, named, performer, tracks, world_vertices

FRAMES = (1, 12, 24)


def assert_copies(source, target, degrees=0.1, rename=named):
    result = camr.retarget(source, target, method="copy")
    assert limb_angles(tracks(source, FRAMES), tracks(target, FRAMES, rename=rename)).max() < degrees
    return result


@pytest.mark.parametrize("seed", range(4))
def test_names_rolls_scale_and_orientation_do_not_change_the_result(scene, seed):
    random, method = np.random.default_rng(seed), "full" if seed == 0 else "copy"
    plain = build(Bones(bulky()), bulky())
    camr.retarget(performer(slice(126, 134)), plain, method=method)

    def disguised(character):
        space = np.eye(4)
        space[:3] = np.column_stack(
            [10.0 ** random.integers(-2, 3) * from_rotation_vector(random.normal(0, 2, 3)), random.normal(size=3)]
        )
        names = {joint: f'b"{number}\\]' for joint, number in zip(JOINTS, random.permutation(len(JOINTS)), strict=True)}
        return build(Bones(character), character, names.get, random, space)

    source, target = disguised(body()), disguised(bulky())
    animate(source, routine(slice(126, 134)))
    camr.retarget(source, target, method=method)
    for frame in (1, 8):
        assert np.abs(world_vertices(target, frame) - world_vertices(plain, frame)).max() < (
            0.01 if seed == 0 else 2e-4
        )


@pytest.mark.parametrize(
    "change",
    [
        lambda b: b.remove("neck", "shoulder", "toe", "spine1", *FINGERS),
        lambda b: b.insert("spine_a", "spine1").insert("spine_b", "spine2").insert("spine_c", "neck"),
        lambda b: b.reparent("spine", "thigh.l", "thigh.r").reparent("neck", "shoulder.l", "shoulder.r"),
        lambda b: b.add("root", None, (0, 0, 0)).reparent("root", "hips", "foot.l", "foot.r"),
        lambda b: b.add("centre", None, (0, 0, 0.8)).reparent("centre", "hips", "spine"),
        lambda b: b.reparent(None, "spine"),
        lambda b: b.remove("hand", *FINGERS),
    ],
    ids=["minimal", "six spine bones", "biped", "feet on root", "split hips", "two roots", "no hands"],
)
def test_other_hierarchies(scene, change):
    source, bones = performer(WALK), change(Bones())
    target = build(bones)
    camr.retarget(source, target, method="copy")
    joints = [joint for joint in LIMB_JOINTS if joint in bones.heads]
    assert np.abs(tracks(source, FRAMES, joints) - tracks(target, FRAMES, joints)).max() < 0.04


def test_twist_bones_share_the_roll_and_hair_is_left_alone(scene):
    source = add_mannequin(body(), "Source")
    animate(source, with_joint(routine(WALK), "hand.l", (1.0, 0, 0)))
    bones = Bones().add("hair", "head", (0, 0.1, 1.7))
    target = build(bones.add("LeftForeArmTwist", "forearm.l", (bones.heads["forearm.l"] + bones.heads["hand.l"]) / 2))
    assert not any("hair" in path for path, _ in keys_of(assert_copies(source, target).action))
    twist, hand = (target.pose.bones[name].rotation_quaternion.angle for name in ("LeftForeArmTwist", "LeftHand"))
    assert twist == pytest.approx(hand / 2, abs=0.05)


@pytest.mark.parametrize("mode", ["QUATERNION", "AXIS_ANGLE", "XYZ", "ZXY"])
def test_rotation_modes_are_kept_and_never_flip(scene, mode):
    spinning = routine(slice(0, 24))
    turns = from_rotation_vector(np.outer(np.linspace(0.1, 5.9, 24), (0, 0, 1)))
    source, target = add_mannequin(body(), "Source"), add_mannequin(body(), "Target")
    animate(source, type(spinning)(np.concatenate([turns[:, None], spinning.rotations[:, 1:]], 1), spinning.root, 30.0))
    for bone in target.pose.bones:
        bone.rotation_mode = mode
    keys = keys_of(assert_copies(source, target).action)
    steepest = 2 if mode == "XYZ" else 0.5  # this spin passes close to gimbal lock in that order
    assert {bone.rotation_mode for bone in target.pose.bones} == {mode}
    assert (
        max(np.abs(np.diff(np.array(curve)[:, 1])).max() for (path, _), curve in keys.items() if "Hips" in path)
        < steepest
    )


def test_connected_bones_and_inheritance_settings(scene):
    source, target = performer(WALK), build(Bones().add("root", None, (0, 0, 0)).reparent("root", "hips"))
    bpy.ops.object.mode_set(mode="EDIT")
    for bone in target.data.edit_bones:
        bone.use_connect = bone.parent is not None and (bone.parent.tail - bone.head).length < 1e-5
        bone.use_inherit_rotation, bone.inherit_scale = "Arm" not in bone.name, "NONE"
        bone.use_local_location = False
    bpy.ops.object.mode_set(mode="OBJECT")
    assert_copies(source, target)
    assert np.abs(tracks(source, FRAMES) - tracks(target, FRAMES)).max() < 1e-3


def test_a_posed_target(scene):
    source, target = performer(), build(Bones().add("root", None, (0, 0, 0)).reparent("root", "hips"))
    for name in ("root", "Spine", "LeftForeArm"):
        target.pose.bones[name].matrix_basis = Matrix.LocRotScale(
            (0.1, 0, 0.2), Matrix.Rotation(1, 3, "X"), (1.5, 1.5, 1.5)
        )
    assert_copies(source, target)
    assert np.abs(tracks(source, FRAMES) - tracks(target, FRAMES)).max() < 1e-3


def test_a_mirrored_target_moves_the_same_side_in_the_world(scene):
    source, target = performer(HEAD), add_mannequin(body(), "Target")
    target.scale.x = -1
    camr.retarget(source, target, method="copy")
    swapped = [joint[:-1] + {"l": "r", "r": "l"}[joint[-1]] for joint in LIMB_JOINTS]
    assert np.abs(tracks(source, FRAMES) - tracks(target, FRAMES, swapped)).max() < 1e-3


def test_a_parented_target_in_a_y_up_world(scene):
    source, target = performer(WALK), add_mannequin(body(), "Target")
    target.parent = bpy.data.objects.new("stage", None)
    scene.collection.objects.link(target.parent)
    target.parent.rotation_euler.x, target.parent.scale = -np.pi / 2, (100, 100, 100)
    camr.retarget(source, target, method="copy")
    assert np.allclose(tracks(target, FRAMES), 100 * tracks(source, FRAMES)[..., [0, 2, 1]] * (1, 1, -1), atol=0.05)


def test_an_ik_rig_is_keyed_through_its_controls(scene):
    source, bones = performer(WALK), Bones()
    target = build(
        bones.add("goal", None, bones.heads["foot.l"]).add("pole", None, bones.heads["shin.l"] - (0, 0.5, 0))
    )
    for name in ("goal", "pole"):
        target.data.bones[name].use_deform = False
    ik = target.pose.bones["LeftLeg"].constraints.new("IK")
    ik.target, ik.subtarget, ik.pole_target, ik.pole_subtarget, ik.chain_count = target, "goal", target, "pole", 2
    ik.pole_angle = np.pi / 2
    paths = {path for path, _ in keys_of(assert_copies(source, target, degrees=0.5).action)}
    assert {'pose.bones["goal"].location', 'pose.bones["pole"].location'} <= paths


@pytest.fixture
def rigify(scene):
    bpy.ops.preferences.addon_enable(module="rigify")
    bpy.ops.object.armature_human_metarig_add()
    bpy.ops.pose.rigify_generate()
    bpy.ops.object.mode_set(mode="OBJECT")
    yield bpy.data.objects["rig"]
    bpy.ops.preferences.addon_disable(module="rigify")


def test_rigify_is_keyed_on_its_fk_and_ik_controls(rigify):
    source = performer(slice(30, 100, 3))
    result = assert_copies(source, rigify, 0.2, rename=lambda j: f"DEF-{j[:-1]}{j[-1].upper()}")
    keyed = {path.split('"')[1] for path, _ in keys_of(result.action)}
    assert {"torso", "upper_arm_fk.L", "hand_ik.R", "foot_ik.L", "head", "f_index.01.L"} <= keyed
    assert not any(name.startswith(("DEF-", "MCH-", "ORG-")) for name in keyed) and len(result.report["notes"]) == 1

    deform = [f"DEF-{joint[:-1]}{joint[-1].upper()}" for joint in LIMB_JOINTS]
    in_fk = tracks(rigify, FRAMES, deform)
    for curve in curves_of(result.action):
        if "IK_FK" in curve.data_path:
            curve.keyframe_points[0].co.y = 0
    assert np.abs(tracks(rigify, FRAMES, deform) - in_fk).max() < 0.02


def test_rigify_follows_live_and_is_put_back(rigify):
    source, wrists = performer(slice(90, 100, 3)), ["DEF-hand.L", "DEF-hand.R"]
    rest = tracks(rigify, [2], wrists)
    with camr.follow(source, rigify) as follower:
        follower.step()
        live = tracks(rigify, [2], wrists)
    assert np.abs(tracks(rigify, [2], wrists) - rest).max() < 1e-5
    camr.retarget(source, rigify)
    assert np.abs(tracks(rigify, [2], wrists) - live).max() < 0.04 < np.abs(live - rest).max()


def test_rigify_is_recognised_whatever_its_bones_are_called(scene):
    bpy.ops.preferences.addon_enable(module="rigify")
    bpy.ops.object.armature_basic_human_metarig_add()
    bpy.ops.pose.rigify_generate()
    bpy.ops.object.mode_set(mode="OBJECT")
    bpy.ops.preferences.addon_disable(module="rigify")
    rig = bpy.data.objects["rig"]
    names = {bone.name: f"n{number}" for number, bone in enumerate(rig.data.bones)}
    for old, new in names.items():
        rig.data.bones[old].name = new
    result = assert_copies(
        performer(slice(30, 100, 3)), rig, 0.5, rename=lambda j: names[f"DEF-{j[:-1]}{j[-1].upper()}"]
    )
    keyed = {path.split('"')[1] for path, _ in keys_of(result.action)}
    assert {names[name] for name in ("torso", "upper_arm_fk.L", "foot_ik.R", "head")} <= keyed
    assert all(abs(bone.length / bone.bone.length - 1) < 0.03 for bone in rig.pose.bones if bone.bone.use_deform)


def test_a_library_override_works_and_a_plain_link_says_so(scene, tmp_path):
    library = str(tmp_path / "library.blend")
    linked = add_mannequin(body(), "Linked")
    collection = bpy.data.collections.new("Character")
    for thing in (linked, *linked.children):
        collection.objects.link(thing)
    bpy.data.libraries.write(library, {collection})
    bpy.data.batch_remove([collection, linked, *linked.children])
    with bpy.data.libraries.load(library, link=True) as (_, loaded):
        loaded.collections = ["Character"]
    scene.collection.children.link(loaded.collections[0])
    source = performer()
    with pytest.raises(camr.RetargetError, match="library override"):
        camr.retarget(source, bpy.data.objects["Linked"], method="copy")
    override = loaded.collections[0].override_hierarchy_create(scene, bpy.context.view_layer, do_fully_editable=True)
    assert_copies(source, next(thing for thing in override.objects if thing.type == "ARMATURE"))


def test_an_exported_rigifys_limb_segments_share_the_roll(scene):
    source = add_mannequin(body(), "Source")
    animate(source, with_joint(routine(WALK), "hand.l", (1.0, 0, 0)))
    target = build(Bones().insert("LeftForeArm.001", "hand.l"))
    assert_copies(source, target)
    segment, hand = (target.pose.bones[name].rotation_quaternion.angle for name in ("LeftForeArm.001", "LeftHand"))
    assert segment > 0.4 and segment == pytest.approx(hand, abs=0.2)
