"""`key_tolerance` and `mirror`."""

from dataclasses import replace

import bpy
import numpy as np
import pytest

import camr_blender as camr
from camr_blender.humanoid.skeleton import JOINTS, MIRRORED
from camr_blender.scene.data.actions import curves_of
from camr_blender.scene.showing.mannequins import add_mannequin
from tests.bodies import HEAD, Bones, body, bulky, routine
from tests.encounters import block, drinker, from_box, skin_of
from tests.staging import animate, build, named, performer, snapshot, stage_pair, tracks

FEET = [JOINTS.index(name) for name in ("foot.l", "foot.r")]


def ends(armature, frames):
    """[F, 52, 2, 3] heads and tails in cm."""
    rows = []
    for frame in frames:
        bpy.context.scene.frame_set(frame)
        bones = (armature.pose.bones[named(joint)] for joint in JOINTS)
        rows.append([[armature.matrix_world @ point for point in (bone.head, bone.tail)] for bone in bones])
    return 100 * np.array(rows)


def key_count(action):
    return sum(len(curve.keyframe_points) for curve in curves_of(action))


def with_ik_arm(target):
    bpy.context.view_layer.objects.active = target
    bpy.ops.object.mode_set(mode="EDIT")
    hand, goal = target.data.edit_bones[named("hand.l")], target.data.edit_bones.new("goal")
    goal.head, goal.tail, goal.use_deform = hand.head, hand.tail, False
    bpy.ops.object.mode_set(mode="OBJECT")
    constraint = target.pose.bones[named("forearm.l")].constraints.new("IK")
    constraint.target, constraint.subtarget, constraint.chain_count = target, "goal", 2


@pytest.mark.parametrize("kind", ["QUATERNION", "ZXY", "AXIS_ANGLE", "ik", "object root"])
def test_thinned_curves_keep_every_joint_within_the_tolerance(scene, kind):
    source, frames = performer(slice(0, 110)), range(1, 111)
    target = build(Bones(), rolls=np.random.default_rng(0), name="root" if kind == "object root" else "Built")
    for bone in target.pose.bones if kind.isupper() else ():
        bone.rotation_mode = kind
    if kind == "ik":
        with_ik_arm(target)
    how = {"method": "copy", "root_motion": "root_turn" if kind == "object root" else "hips"}
    dense, wanted = camr.retarget(source, target, **how).action, ends(target, frames)
    thin = camr.retarget(source, target, key_tolerance=0.3, **how).action
    errors = np.linalg.norm(ends(target, frames) - wanted, axis=-1)
    assert errors[..., 0].max() <= 0.3 and errors[:, 22:, 1].max() <= 0.3 and errors[85:, FEET, 0].max() <= 0.07
    assert key_count(thin) < 0.3 * key_count(dense) and tuple(thin.frame_range) == (1, 110)
    by_bone = {}
    for curve in curves_of(thin):
        keys = curve.keyframe_points
        assert all(key.co.x % 1 == 0 and (key.interpolation == "BEZIER" or len(keys) == 1) for key in keys)
        if len(keys) > 1:
            assert np.ptp([curve.evaluate(frame) for frame in frames]) > 0
            by_bone.setdefault(curve.data_path.rpartition(".")[0], set()).add(tuple(key.co.x for key in keys))
    assert all(len(frames) == 1 for frames in by_bone.values())


def test_a_still_pose_keeps_its_length(scene):
    source, target = add_mannequin(body(), "Source"), add_mannequin(bulky(), "Target")
    animate(source, routine(np.full(9, 130)))
    assert tuple(camr.retarget(source, target, method="copy", key_tolerance=1).action.frame_range) == (1, 9)


def test_a_clean_up_is_thinned_and_its_edits_start_from_the_original(scene):
    character, frames = add_mannequin(bulky(), "Big"), range(1, 81)
    original = animate(character, routine(slice(110, 190)))
    camr.clean_up(character)
    dense = tracks(character, frames)
    camr.clean_up(character, contacts=[camr.Contact("hand.r", "head", 72, 79)])
    moved = np.abs(tracks(character, frames) - dense).max((1, 2))
    assert moved[:40].max() < 1e-5 and moved[75] > 0.01
    thin = camr.clean_up(character, action=original, key_tolerance=0.5).action
    assert np.abs(tracks(character, frames) - dense).max() < 0.005 and key_count(thin) < key_count(original) / 2


@pytest.mark.parametrize(
    "bad", [{"key_tolerance": each} for each in (-1, 9, float("nan"), "1", True)] + [{"mirror": "no"}]
)
def test_bad_values_are_refused(pair, bad):
    before = snapshot()
    with pytest.raises(camr.RetargetError, match=f"{next(iter(bad))} must be"):
        camr.retarget(*pair, **bad)
    assert snapshot() == before


def test_a_mirrored_copy_is_the_mirror_image(scene):
    source, target = performer(slice(160, 166)), add_mannequin(bulky(), "Target")
    camr.retarget(source, target, method="copy")
    plain = tracks(target, range(1, 7), JOINTS)
    assert camr.retarget(source, target, method="copy", mirror=True).action.name == "Routine mirrored on Target"
    assert np.allclose(tracks(target, range(1, 7), JOINTS), plain[:, MIRRORED] * (-1, 1, 1), atol=1e-3)


@pytest.mark.parametrize(("method", "bound"), [("copy", 1e-4), ("full", 0.015)])  # a body's samples are not symmetric
def test_mirroring_twice_gives_the_unmirrored_result(scene, method, bound):
    source, (once, twice, plain) = performer(slice(150, 170)), (add_mannequin(body(), name) for name in "ABC")
    camr.retarget(source, once, method=method, mirror=True)
    camr.retarget(once, twice, method=method, mirror=True)
    camr.retarget(source, plain, method=method)
    assert np.abs(tracks(twice, range(1, 21)) - tracks(plain, range(1, 21))).max() < bound


def test_a_symmetric_body_gives_the_exact_mirror_image_with_its_edits(scene):
    source, target, results = performer(HEAD), add_mannequin(bulky(), "Target"), []
    for mirror, hand in ((False, "hand.l"), (True, "hand.r")):
        contacts = camr.detect_contacts(source, target, mirror=mirror)
        next(each for each in contacts if each.hand == hand).enabled = False
        report = camr.retarget(source, target, mirror=mirror, contacts=contacts).report
        assert {each["hand"] for each in report["contacts"]} == {"hand.l", "hand.r"} - {hand}
        results.append(tracks(target, range(1, 25), JOINTS))
    assert np.abs(results[1] - results[0][:, MIRRORED] * (-1, 1, 1)).max() < 1e-3


def test_mirrored_contacts_are_solved_on_the_real_lopsided_body(scene):
    vertices = bulky().vertices.copy()
    vertices[(vertices[:, 2] > 150) & (vertices[:, 0] > 0), 0] *= 1.6
    lopsided = replace(bulky(), vertices=vertices)
    source, target = performer(HEAD), add_mannequin(lopsided, "Target")
    found = camr.detect_contacts(source, target, mirror=True)
    report = camr.retarget(source, target, mirror=True, contacts=found).report
    assert {("hand.l", "head"), ("hand.r", "torso")} <= {(each.hand, each.part) for each in found}
    hand, head = (skin_of(target, lopsided, 20, part) for part in ("hand.l", "head"))
    assert np.linalg.norm(hand[:, None] - head, axis=2).min() < 2.5 and report["after"]["buried_pct"] < 0.3


def test_a_prop_changes_hands_and_is_not_turned_inside_out(scene):
    (source, cup), target = drinker(), add_mannequin(bulky(), "Target")
    (copy,) = camr.retarget(source, target, props=[cup], mirror=True).props
    assert copy.parent_bone == "LeftHand" and abs(from_box(skin_of(target, bulky(), 6, "hand.l"), copy).min()) < 1.5
    assert copy.matrix_world.determinant() > 0


def test_mirror_is_refused_with_scenery_or_partners(scene):
    pair, others = stage_pair(slice(0, 3)), stage_pair(slice(0, 3))
    with pytest.raises(camr.RetargetError, match="miss its scenery and partners"):
        camr.retarget(*pair, mirror=True, scenery=[block("Step", (50, 50, 5), (0, 0, 2))])
    with pytest.raises(camr.RetargetError, match="miss its scenery and partners"):
        camr.retarget_together([pair, others], mirror=True)
