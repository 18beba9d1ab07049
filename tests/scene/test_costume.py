import json
from dataclasses import replace

import bpy
import numpy as np
import pytest
from mathutils.bvhtree import BVHTree

import camr_blender
from camr_blender import RetargetError
from camr_blender.formats.gltf import Gltf, spring_nodes
from camr_blender.humanoid.clip.source_clip import motion_at_rate
from camr_blender.humanoid.mannequin.encounters import Box
from camr_blender.humanoid.mannequin.wardrobe import braid, cape, skirt
from camr_blender.humanoid.rotations import from_rotation_vector
from camr_blender.humanoid.skeleton import both
from camr_blender.humanoid.types import Spring
from camr_blender.retargeting import dressing
from camr_blender.scene.data.skins import triangles_of, vertex_positions
from camr_blender.scene.reading.humanoid_table import GRAVITY, SPRING
from camr_blender.scene.showing.mannequins import add_box, add_garment, add_mannequin, add_performer
from tests.bodies import HIPS, SHARED, WALK, body, routine, shuffle_loop, with_joint
from tests.staging import keys_of, tracks

CUTS = {"Skirt": skirt, "Cape": cape, "Braid": braid}


def dressed(*names):
    target = add_mannequin(body(), "Target")
    for name in names:
        add_garment(target, CUTS[name](body()), name)
    return target


def squat(frames=40, depth=1.85):
    """The thighs rise by `depth` radians in a second, and stay."""
    motion = routine(slice(1)).take(np.zeros(frames, int))
    angles = depth * (np.arange(frames) / 30).clip(max=1)
    for joint, share in (("thigh", -1), ("shin", 1.25), ("foot", -0.25)):
        motion.rotations[:, both(joint)] = from_rotation_vector(np.outer(share * angles, (1, 0, 0)))[:, None]
    motion.root[:, 2] -= body().leg_length / 2 * (2 - np.cos(angles) - np.cos(angles / 4))
    return motion


def shape(name, frame):
    bpy.context.scene.frame_set(frame)
    mesh = bpy.data.objects[name].evaluated_get(bpy.context.evaluated_depsgraph_get())
    return vertex_positions(mesh.data), triangles_of(mesh.data)


def buried_share(name, frame):
    """Below the seam, which no bone can move."""
    heights = vertex_positions(bpy.data.objects[name].data)[:, 2]
    skin = BVHTree.FromPolygons(*(each.tolist() for each in shape("Target body", frame)))
    found = [(point, *skin.find_nearest(point)[:2]) for point in shape(name, frame)[0][heights < heights.max() - 0.08]]
    return np.mean([np.dot(point - on, normal) < -0.01 for point, on, normal in found])


def bend(armature, bone, frame):
    """Degrees."""
    bpy.context.scene.frame_set(frame)
    return np.degrees(armature.pose.bones[bone].matrix_basis.to_quaternion().angle)


def move(source, target, **options):
    return camr_blender.retarget(source, target, **{"method": "copy", "costume": True} | options)


def test_garments_are_found_whatever_they_are_called(scene):
    target = dressed(*CUTS)
    for number, bone in enumerate([bone for bone in target.data.bones if bone.name.startswith(tuple(CUTS))]):
        bone.name = f"b{number}"
    found = sorted((len(each.bones), each.material) for each in camr_blender.find_costume(target))
    assert found == [(4, "hair"), (12, "cloth"), (24, "cloth")]


def test_what_is_held_driven_or_animated_is_left_alone(scene):
    target = dressed("Cape", "Braid")
    add_garment(target, replace(braid(body()), joint="hand.l"), "Whip")
    target.pose.bones["Braid"].constraints.new("DAMPED_TRACK").target = bpy.data.objects["Cape"]
    assert [each.name for each in camr_blender.find_costume(target)] == ["Cape"]
    source = add_performer(body(), routine(HIPS), "Source")
    add_garment(source, cape(body()), "Cape")
    for name in ("Cape", "Cape.004", "Cape.008"):
        source.pose.bones[name].rotation_quaternion = 0.9, 0.3, 0, 0
        source.pose.bones[name].keyframe_insert("rotation_quaternion", frame=1)
    assert not any(each["moved"] for each in move(source, target).report["costume"])


def test_a_skirt_drapes_over_the_thighs_and_a_cape_stays_off_the_floor(scene):
    source, target = add_performer(body(), squat(), "Source"), dressed("Skirt", "Cape")
    rigid = move(source, target, costume=False)
    assert buried_share("Skirt", 13) > 0.05 and shape("Cape", 40)[0][:, 2].min() < -0.03
    assert "Move Costume would help" in " ".join(rigid.report["notes"])
    moved = move(source, target)
    assert max(buried_share("Skirt", frame) for frame in range(1, 41, 6)) < 0.005
    assert shape("Cape", 40)[0][:, 2].min() > -0.005
    cloth, (hip, knee) = (
        BVHTree.FromPolygons(*(e.tolist() for e in shape("Skirt", 40))),
        tracks(target, [40], ["thigh.l", "shin.l"])[0],
    )
    assert cloth.ray_cast((hip + 2 * knee) / 3, (0, 0, 1), 0.2)[0]
    assert keys_of(rigid.action).items() <= keys_of(moved.action).items()
    json.dumps(moved.report)


def test_the_body_does_not_sit_on_its_hem(scene):
    low, heights = add_performer(body(), squat(31, 2.0).take(np.full(4, 30)), "Low"), []
    for target in (add_mannequin(body(), "Bare"), dressed("Skirt", "Cape")):
        camr_blender.retarget(low, target)
        heights.append(tracks(target, [2], ["hips"])[0, 0, 2])
    assert heights[1] == pytest.approx(heights[0], abs=0.01)


def test_it_starts_settled_and_is_the_same_on_every_run_and_at_any_rate(scene):
    source, target = add_performer(body(), squat().take(np.full(12, 35)), "Source"), dressed("Skirt", "Braid")
    move(source, target)
    assert max(np.abs(shape(name, 1)[0] - shape(name, 12)[0]).mean() for name in ("Skirt", "Braid")) < 0.003
    walker = add_performer(body(), routine(slice(0, 31)), "Walker")
    first, ends = keys_of(move(walker, target).action), shape("Braid", 31)[0]
    dressing._swings.clear()
    assert keys_of(move(walker, target).action) == first
    scene.render.fps = 60
    move(add_performer(body(), motion_at_rate(routine(slice(0, 31)), 60), "Quick"), target)
    assert np.abs(shape("Braid", 61)[0] - ends).max() < 0.005


def test_hair_hangs_where_what_is_stiff_does_not_and_a_loop_closes(scene):
    source, target = add_performer(body(), with_joint(squat(4, 0), "spine", (-0.7, 0, 0)), "Source"), dressed("Braid")
    slants = []
    for material in ("hair", "stiff"):
        move(source, target, costume={"Braid.002": material})
        top, end = tracks(target, [2], ["Braid", "Braid.003"])[0]
        slants.append(np.arccos((top - end)[2] / np.linalg.norm(top - end)))
    assert slants[0] < 0.2 and slants[1] > 0.35
    keys = keys_of(move(add_performer(body(), shuffle_loop(), "Loop"), target).action)
    assert max(abs(own[0][1] - own[-1][1]) for (path, _), own in keys.items() if "Braid" in path) < 1e-5


def test_cloth_keeps_off_scenery(scene):
    source, target = add_performer(body(), squat(), "Source"), dressed("Cape")
    step = add_box("Step", Box((150, 80, 20), np.array([[0, 52, 10]])))
    move(source, target, scenery=[step])
    points = shape("Cape", 40)[0]
    assert points[points[:, 1] > 0.15, 2].min() > 0.19


def test_an_edit_changes_only_the_frames_near_it(scene):
    source, target = add_performer(body(), routine(slice(40, 140)), "Source"), dressed("Skirt")
    first = keys_of(move(source, target, method="full").action)
    contact = camr_blender.Contact("hand.l", "thigh.l", 45, 48)
    edited = keys_of(move(source, target, method="full", contacts=[contact]).action)
    change = np.max([np.abs(np.subtract(own, edited[key]))[:, 1] for key, own in first.items() if "Skirt" in key[0]], 0)
    assert change[40:52].max() > 0.01 and max(change[:18].max(), change[79:].max()) < 1e-5


def test_keys_are_thinned_and_a_clean_up_moves_the_costume(scene):
    source, target = add_performer(body(), routine(WALK), "Source"), dressed("Braid")
    dense, tip = move(source, target), tracks(target, range(1, 41), ["Braid.003"])
    thin = move(source, target, key_tolerance=0.5)
    counts = [sum(len(own) for key, own in keys_of(r.action).items() if "Braid" in key[0]) for r in (dense, thin)]
    assert counts[1] < counts[0] / 2
    assert np.linalg.norm(tracks(target, range(1, 41), ["Braid.003"]) - tip, axis=-1).max() < 0.0051
    move(source, target, costume=False)
    camr_blender.clean_up(target, method="copy", costume=True)
    assert np.abs(tracks(target, range(1, 41), ["Braid.003"]) - tip).max() < 0.002


def test_a_vrms_springs_are_the_default(scene):
    target = dressed("Skirt", "Braid")
    target.data.bones["Braid"][SPRING] = 4.0
    assert {g.name: g.material for g in camr_blender.find_costume(target)} == {"Skirt": "off", "Braid": "stiff"}
    joints = [{"node": 1, "stiffness": 0.5, "gravityPower": 0.25}, {"node": 9}, 7, {"node": 2}]
    groups = [{"stiffiness": 2, "bones": [0]}, None]
    extensions = {
        "VRMC_springBone": {"springs": [{"joints": joints}]},
        "VRM": {"secondaryAnimation": {"boneGroups": groups}},
    }
    nodes = [{"children": [3]}, {"children": [2]}, {}, {}]  # all below VRM 0's root swings; VRM 1's last is a tail
    found = spring_nodes(Gltf({"nodes": nodes, "extensions": extensions}, None))
    assert found == {0: Spring(2, 0), 1: Spring(0.5, 0.25), 3: Spring(2, 0)}


def test_a_spring_hangs_only_by_its_own_gravity(scene):
    source, target = add_performer(body(), with_joint(squat(4, 0), "spine", (-0.7, 0, 0)), "Source"), dressed("Braid")
    bends = []
    for gravity in (0.0, 1.0):
        for name in ("Braid", "Braid.001", "Braid.002"):
            target.data.bones[name][SPRING], target.data.bones[name][GRAVITY] = 1.0, gravity
        moved = move(source, target)
        bends.append(bend(target, "Braid", 2))
    assert bends[0] < 2 and bends[1] > 10 and not any("Braid.003" in path for path, _ in keys_of(moved.action))


def test_by_default_a_garment_bends_only_as_far_as_it_must(scene):
    source, target = add_performer(body(), squat(), "Source"), dressed(*CUTS)
    result = camr_blender.retarget(source, target)
    assert buried_share("Skirt", 40) < 0.02 and shape("Cape", 40)[0][:, 2].min() > -0.01
    assert bend(target, "Cape.002", 1) < 1 and not any("Braid" in path for path, _ in keys_of(result.action))
    for options in ({"costume": False}, {"method": "copy"}):
        camr_blender.retarget(source, target, **options)
        assert bend(target, "Skirt", 40) + bend(target, "Cape.002", 40) < 0.01


def test_a_costume_is_not_left_in_mid_swing(scene):
    source, target = add_performer(body(), squat(), "Source"), dressed("Skirt")
    move(source, target)
    assert bend(target, "Skirt", 40) > 10
    move(source, target, costume=False)
    assert bend(target, "Skirt", 40) < 0.01


def test_a_fringe_keeps_its_shape(scene):
    source, target, long = add_performer(body(), squat(4, 0), "Source"), dressed(), braid(body())
    top, forwards = long.chains[0][0], from_rotation_vector(np.array([1.4, 0, 0]))
    points, chains = (top + 0.35 * (each - top) @ forwards.T for each in (long.vertices, long.chains))
    add_garment(target, replace(long, vertices=points, chains=chains), "Fringe")
    move(source, target, costume={"Fringe": "hair"})
    assert max(bend(target, name, 3) for name in ("Fringe", "Fringe.001", "Fringe.002")) < 4


def test_hair_streams_behind_a_run_in_place_and_is_not_thrown_by_a_cut(scene):
    target, walk, still = dressed("Braid"), routine(WALK), squat(30, 0)
    ends = []
    for name, motion in (("Travel", walk), ("In place", replace(walk, root=walk.root * (0, 0, 1)))):
        move(add_performer(body(), motion, name), target)
        ends.append(np.subtract(*tracks(target, range(15, 25), ["Braid.003", "Braid"]).swapaxes(0, 1)).mean(0))
    assert np.abs(ends[0] - ends[1]).max() < 0.01
    still.root[15:, 0] += 150
    move(add_performer(body(), still, "Cut"), target)
    assert max(abs(bend(target, "Braid", frame) - bend(target, "Braid", 5)) for frame in range(13, 30)) < 2


def test_a_mesh_without_weights_is_no_garment(scene):
    source, target = add_performer(body(), routine(HIPS), "Source"), dressed("Braid", "Cape")
    cape_mesh = bpy.data.objects["Cape"]
    for group in cape_mesh.vertex_groups:
        group.remove(range(len(cape_mesh.data.vertices)))
    assert [each["name"] for each in move(source, target).report["costume"] if each["moved"]] == ["Braid"]


def test_the_report_sees_a_sword_that_is_no_part_of_the_body(scene):
    source, target = add_performer(body(), squat(), "Source"), dressed()
    sword = add_box("Sword", Box((3, 3, 90), np.array([[25, 0, 50]])))
    bpy.context.view_layer.update()
    world, sword.parent, sword.parent_type, sword.parent_bone = sword.matrix_world.copy(), target, "BONE", "Hips"
    sword.matrix_world = world
    (found,) = (report := move(source, target, costume=False).report)["costume"]
    assert found["name"] == "Sword" and found["under_floor_cm"] > 30 and "cannot help" in " ".join(report["notes"])


def test_bad_choices_name_their_cause(scene):
    source, target = add_performer(body(), routine(HIPS), "Source"), dressed("Braid")
    for costume, cause in (
        ("yes", "must be True"),
        ({"Braid": "silk"}, "Unknown material"),
        ({"Hips": "hair"}, "no bone"),
    ):
        with pytest.raises(RetargetError, match=cause):
            move(source, target, costume=costume)
    assert target.animation_data is None


def test_the_panel_lists_garments_and_obeys_their_switches(panel):
    panel.source, panel.target = add_performer(body(), routine(HIPS), "Source"), dressed("Skirt", "Braid")
    panel.method, panel.costume = "copy", True
    panel.garments["Skirt"].use, panel.garments["Braid"].material = False, "tail"
    bpy.ops.camr.find_costume()
    bpy.ops.camr.retarget()
    assert {each["name"]: each["material"] for each in json.loads(panel.report)["costume"]} == {
        "Skirt": "off",
        "Braid": "tail",
    }
    assert not any("Skirt" in path for path, _ in keys_of(panel.result))


@pytest.mark.skipif(not SHARED.exists(), reason="needs the shared characters")
def test_a_real_costume(scene):
    bpy.ops.import_scene.fbx(filepath=str(SHARED / "field/seed_san.fbx"))
    target = next(thing for thing in scene.objects if thing.type == "ARMATURE")
    bones = {name for garment in camr_blender.find_costume(target) for name in garment.bones}
    assert {"hair_tail_6", "robo_wire.005", "bag_rope_L", "hair_A"} <= bones
    assert not any(name.startswith(("robo_f", "robo_upper", "bagpack", "heel")) for name in bones)
