"""Chains are found whatever the proportions, the bones, their names and the axes."""

import bpy
import numpy as np
import pytest

import camr_blender
from camr_blender import BoneMap, RetargetError
from camr_blender.creature.legs import toes_of, with_toes_at
from camr_blender.creature.menagerie import BOAR, HOUND, Breed
from camr_blender.exchange.importing import open_file
from camr_blender.humanoid.pose import posed
from camr_blender.humanoid.types import Motion
from camr_blender.scene.reading.characters import read_anatomy, read_source_clip, read_target
from camr_blender.scene.showing.animals import bone_names
from camr_blender.scene.showing.mannequins import add_mannequin
from tests.animals import animal, anonymous, performing, random_breed, standing, turned, with_feet_on_a_root
from tests.bodies import SHARED, body
from tests.creature.test_moving import assert_walks_alike

TURNS = [(0, 0, 0), (0, 0, np.pi), (0, 0, 0.7), (np.pi / 2, 0, 0), (0, np.pi / 2, 0), (-1.2, 0, 0)]


@pytest.mark.parametrize("seed", range(18))
def test_the_chains_of_a_random_animal_are_found(scene, seed):
    random = np.random.default_rng(seed)
    breed = random_breed(random, pairs=3 if seed % 9 == 8 else 2)
    rig = standing(breed, bones=(names := anonymous(breed, random)))
    if seed % 3 == 1:
        with_feet_on_a_root(rig, breed, names)
    turned(rig, TURNS[seed % len(TURNS)])
    found, plan = read_anatomy(rig).bone_names, animal(breed).plan
    for leg in plan.legs:
        assert found[leg.name] == names[leg.joints[0]]
        assert found[leg.name.replace("leg", "foot")] == names[leg.joints[-1]]
    assert found["head"] == names[plan.chain("neck").joints[-1]]
    assert found["tail_end"] == names[plan.chain("tail").joints[-1]]


def test_a_biped_with_a_tail_is_a_creature(scene):
    assert len(read_target(standing(Breed(pairs=1, length=45, tail=80))).character.plan.legs) == 2


@pytest.mark.parametrize("seed", range(6))
def test_a_leg_reaches_what_is_in_reach_and_keeps_its_way_of_bending(seed):
    random = np.random.default_rng(seed)
    beast = animal(random_breed(random))
    start = Motion(np.tile(np.eye(3), (20, len(beast.joints), 1, 1)), np.tile(beast.joints[0], (20, 1)), 30.0)
    goals = toes_of(beast, start)[2] + random.uniform((-4, -8, 5), (4, 8, 25), (20, 4, 3))
    reached = with_toes_at(beast, start, goals)
    assert np.abs(toes_of(beast, reached)[2] - goals).max() < 0.3
    for leg in beast.plan.legs:
        bones = (np.diff(each[..., leg.joints, :], axis=-2) for each in (beast.joints, posed(beast, reached)[1]))
        at_rest, now = (np.cross(each[..., :-1, :], each[..., 1:, :])[..., 0] for each in bones)
        assert (at_rest * now > 0).all()


def test_bodies_of_different_kinds_are_refused_by_what_each_was_taken_for(scene):
    source = performing(frames=slice(3))
    for target, kind in (
        (add_mannequin(body(), "Person"), "a humanoid"),
        (standing(Breed(pairs=3, length=110)), "six legs"),
    ):
        with pytest.raises(RetargetError, match=f"'Source' was taken for a creature with four legs.*{kind}"):
            camr_blender.retarget(source, target)
        assert not target.animation_data or not target.animation_data.action


def test_a_bone_map_shows_the_chains_and_corrects_them(scene, tmp_path):
    source, target = performing(frames=slice(6)), standing(HOUND)
    camr_blender.map_bones(source, target).save(path := tmp_path / "map.json")
    assert BoneMap.load(path).target["leg2.r"] == "leg2.r 1"
    camr_blender.retarget(source, target, method="copy", bone_map=path)
    assert read_anatomy(target, given={"tail": "tail 3"}).bone_names["tail"] == "tail 3"
    assert "tail" not in read_anatomy(target, given={"tail": ""}).bone_names
    for given, cause in (({"tail_end": "neck 1"}, "does not hang from"), ({"tail": "nothing"}, "no such bone")):
        with pytest.raises(RetargetError, match=cause):
            read_anatomy(target, given=given)


def test_a_bare_capture_whose_rest_pose_is_no_stance_is_read_from_its_motion(scene):
    source, target = performing(frames=slice(0, 72)), standing(BOAR)
    names, frames = bone_names(animal()), range(1, 73)
    expected = camr_blender.retarget(source, target).report
    skinned = performing(frames=slice(0, 72))
    bpy.data.objects.remove(source.children[0])
    poses = []
    for frame in frames:
        scene.frame_set(frame)
        poses.append([source.pose.bones[name].matrix.copy() for name in names])
    bpy.context.view_layer.objects.active = source
    bpy.ops.object.mode_set(mode="EDIT")
    for name in names[::-1]:  # every limb is laid along the spine, as some capture formats have it
        bone = source.data.edit_bones[name]
        if name.startswith("leg") and name.endswith(" 1"):
            move = bone.matrix @ poses[0][0].Rotation(1.4, 4, "X") @ bone.matrix.inverted()
            for each in (bone, *bone.children_recursive):
                each.transform(move)
    bpy.ops.object.mode_set(mode="OBJECT")
    for frame, matrices in zip(frames, poses, strict=True):
        for name, matrix in zip(names, matrices, strict=True):
            bone = source.pose.bones[name]
            parent = (
                {
                    "parent_matrix": matrices[names.index(bone.parent.name)],
                    "parent_matrix_local": bone.parent.bone.matrix_local,
                }
                if bone.parent
                else {}
            )
            bone.matrix_basis = bone.bone.convert_local_to_pose(matrix, bone.bone.matrix_local, invert=True, **parent)
            for channel in ("location", "rotation_quaternion"):
                bone.keyframe_insert(channel, frame=frame)
    report = camr_blender.retarget(source, target).report
    assert report["body"] == expected["body"] and "stick figure" in " ".join(report["notes"])
    assert_walks_alike(skinned, target, BOAR, frames, slide=6.0)


@pytest.mark.skipif(not SHARED.exists(), reason="needs the shared captures")
@pytest.mark.parametrize("name", ["rokoko_dance.bvh", "cmu_85_04.fbx"])
def test_a_person_whose_rest_pose_is_no_stance_is_no_creature(scene, name):
    assert read_source_clip(open_file(SHARED / "field" / name, for_motion=True)).binding.character.plan is None
