import bpy
import numpy as np
import pytest
from mathutils import Matrix

from camr_blender import RetargetError
from camr_blender.humanoid.skeleton import BODY_JOINTS, JOINTS, PART, TO_PARTS
from camr_blender.scene.data.skeletons import bone_name
from camr_blender.scene.reading.characters import read_anatomy
from camr_blender.scene.showing.mannequins import add_mannequin
from tests.bodies import Bones, body
from tests.staging import build, world_vertices


def add_box(armature, bone, name, size):
    bpy.ops.mesh.primitive_cube_add(size=1)
    box = bpy.context.object
    box.name, box.parent, box.parent_type, box.parent_bone = name, armature, "BONE", bone
    bpy.context.view_layer.update()
    box.matrix_world = Matrix.LocRotScale(armature.pose.bones[bone].head, None, size)
    return box


@pytest.fixture
def armature(scene):
    return add_mannequin(body(), "Character")


def test_shape_keys_and_modifiers_count(armature):
    mesh = armature.children[0]
    mesh.shape_key_add()
    fatter = mesh.shape_key_add()
    fatter.data.foreach_set("co", (body().vertices / 100 * (1, 1.5, 1)).ravel())
    fatter.value = 1
    smooth = mesh.modifiers.new("smooth", "SUBSURF")
    smooth.levels = smooth.quality = 1
    assert np.allclose(read_anatomy(armature).flesh.vertices, world_vertices(armature, 1), atol=1e-5)


def test_a_mirror_modifier_gives_both_sides(armature):
    mirror = armature.children[0].modifiers.new("mirror", "MIRROR")
    mirror.use_bisect_axis[0] = True
    armature.children[0].modifiers.move(1, 0)
    flesh = read_anatomy(armature).flesh
    right_hand = (flesh.weights @ TO_PARTS)[:, PART["hand.r"]] > 0.9
    assert right_hand.sum() > 100 and flesh.vertices[right_hand, 0].max() < -0.5


def test_the_rest_shape_is_read_from_a_posed_character(armature):
    add_box(armature, "Head", "Hat", (0.1, 0.1, 0.1))
    at_rest = world_vertices(armature, 1)
    armature.pose.bones["Spine"].rotation_quaternion = (0.8, 0.6, 0, 0)
    assert np.allclose(read_anatomy(armature).flesh.vertices, at_rest, atol=1e-5)


def test_props_capes_and_lods_are_left_out_unless_chosen(armature):
    mesh = armature.children[0]
    extras = [
        add_box(armature, "RightHand", "Mug", (0.1, 0.1, 0.1)),
        add_box(armature, "Spine2", "Red Cape", (0.4, 0.02, 1)),
    ]
    lod = mesh.copy()
    lod.name = "Body_LOD1"
    bpy.context.scene.collection.objects.link(lod)
    assert read_anatomy(armature).flesh.meshes == (mesh.name,)
    assert read_anatomy(armature, [mesh, *extras]).flesh.meshes == (mesh.name, "Mug", "Red Cape")


def test_a_robot_of_rigid_parts(scene):
    robot = build(Bones(), skinned=False)
    for joint in JOINTS[:BODY_JOINTS]:
        add_box(robot, bone_name(joint), f"part {joint}", (0.1, 0.1, 0.1))
    assert len(read_anatomy(robot).flesh.meshes) == BODY_JOINTS


def test_unweighted_vertices_are_left_out(armature):
    for group in armature.children[0].vertex_groups:
        group.remove(list(range(50)))
    flesh = read_anatomy(armature).flesh
    assert len(flesh.vertices) <= len(body().vertices) - 50 and np.allclose(flesh.weights.sum(1), 1, atol=1e-5)


def test_damaged_and_huge_meshes_are_refused(armature):
    mesh = armature.children[0]
    mesh.data.vertices[0].co.x = float("nan")
    with pytest.raises(RetargetError, match="damaged"):
        read_anatomy(armature)
    mesh.hide_viewport = True
    mesh.modifiers.new("smooth", "SUBSURF").levels = 6
    with pytest.raises(RetargetError, match="limit is 2,000,000"):
        read_anatomy(armature)
