"""What blend shapes' names mean, and how one face's motion becomes another's."""

from dataclasses import replace

import numpy as np
import pytest

from camr_blender.humanoid.face.carrying import carry, closed_face
from camr_blender.humanoid.face.expressions import as_shapes, best_weights
from camr_blender.humanoid.face.gaze import angles_of, turns_of
from camr_blender.humanoid.face.names import shape_names
from camr_blender.humanoid.face.types import Expression, Face, FaceRig, LookAt
from tests.faces import ARKIT

RAMP = np.linspace(0, 1, 5)
EYES = {"eye.l": "left eye", "eye.r": "right eye"}


def rig_of(*names, mesh="Head", **more):
    return FaceRig([(mesh, name) for name in names], **more)


def acting(rig, *names, **more):
    shapes = [shape for shape in rig.shapes if shape[1] in names]
    return Face(rig, shapes, np.outer(RAMP, np.ones(len(shapes))), **more)


def peaks(face, rig):
    return {name: round(values[-1], 2) for (_, name), values in carry(face, rig).shapes.items() if values[-1] > 0.02}


def avatar(**more):
    """Its shapes' names say nothing, as in many a VRM."""
    presets = ["aa", "ih", "ou", "ee", "oh", "happy", "sad", "angry", "blinkLeft", "blinkRight", "lookLeft", "lookUp"]
    expressions = [Expression(name, [("Face", f"target_{at}", 1.0)]) for at, name in enumerate(presets)]
    expressions.append(Expression("blink", [("Face", "target_8", 1.0), ("Face", "target_9", 1.0)]))
    return FaceRig([("Face", f"target_{at}") for at in range(len(presets))], expressions, **more)


@pytest.mark.parametrize(
    "name",
    ["EyeBlinkLeft", "eyeBlink_L", "Eye_Blink_L", "blendShape1.eye_blink.l", "AK_09_EyeBlinkLeft", "L_EYEBLINK",
     "head_geo:LeftEyeBlink", "Face.M_F00_000_Fcl_EYE_Close_L", "blink_left"],
)  # fmt: skip
def test_a_name_is_known_however_it_is_spelt(name):
    source, target = rig_of(*ARKIT), rig_of(name, "Belly")
    assert peaks(acting(source, "eyeBlinkLeft"), target) == {name: 1}
    assert peaks(acting(target, name), source) == {"eyeBlinkLeft": 1}


def test_all_of_arkits_shapes_are_known_and_differ():
    meanings = {name.meaning for name in shape_names(ARKIT, "Head")}
    assert len(meanings - {()}) == len(ARKIT) == 52


def test_unknown_names_match_without_prefix_and_on_every_mesh():
    source = rig_of("hero_Smirk.L", "hero_Smirk.R", "hero_Gulp")
    target = FaceRig([("Head", "BS_left_smirk"), ("Head", "BS_right_smirk"), ("Beard", "SmirkLeft")])
    carried = carry(acting(source, "hero_Smirk.L", "hero_Gulp"), target)
    assert set(carried.shapes) == {("Head", "BS_left_smirk"), ("Beard", "SmirkLeft")}
    assert carried.unmatched == ["hero_Gulp"]


@pytest.mark.parametrize("other", ["Brow_Angry", "Ear_A", "angry2", "Key 1"])
def test_a_name_that_only_ends_alike_is_another_shape(other):
    source = rig_of("angry", "A", "Key 1", mesh="Other")
    assert peaks(acting(source, "angry", "A", "Key 1"), rig_of(other, "Belly")) == {}


def test_the_sets_translate():
    arkit, creator = rig_of(*ARKIT), rig_of("Brow_Raise_Inner_L", "Brow_Raise_Inner_R", "Eye_L_Look_L", "Jaw_L")
    assert peaks(acting(arkit, "browInnerUp", "eyeLookOutLeft", "jawLeft"), creator) == {
        n: 1 for _, n in creator.shapes
    }
    assert peaks(acting(creator, "Brow_Raise_Inner_L"), arkit) == {"browInnerUp": 0.5}
    visemes = rig_of("viseme_aa", "viseme_PP", "viseme_O", "viseme_U")
    assert peaks(acting(visemes, "viseme_O"), avatar()) == {"target_4": 1}
    assert peaks(acting(visemes, "viseme_aa"), arkit)["jawOpen"] == 0.7
    assert peaks(acting(arkit, "mouthPucker"), visemes) == {"viseme_U": 1}


def test_a_vrms_expressions_translate_in_both_directions():
    arkit = rig_of(*ARKIT)
    assert peaks(acting(arkit, "jawOpen", "eyeBlinkRight"), avatar())["target_9"] == 1
    assert peaks(acting(arkit, "jawOpen"), avatar())["target_0"] == 1
    smile = peaks(acting(arkit, "mouthSmileLeft", "mouthSmileRight"), avatar())
    assert max(smile, key=smile.get) == "target_5"
    assert peaks(acting(avatar(), "target_8", "target_9"), arkit) == {"eyeBlinkLeft": 1, "eyeBlinkRight": 1}
    assert peaks(acting(avatar(), "target_5"), arkit)["mouthSmileLeft"] == 1


def test_a_mix_comes_back_from_the_units_as_it_was():
    for name in ("target_0", "target_2", "target_4", "target_5", "target_6"):
        there = carry(acting(avatar(), name), rig_of(*ARKIT)).shapes
        assert peaks(Face(rig_of(*ARKIT), list(there), np.column_stack(list(there.values()))), avatar()) == {name: 1}


def test_a_mirror_swaps_the_sides():
    arkit, own = rig_of(*ARKIT), rig_of("Smirk_L", "Smirk_R")
    face = acting(arkit, "eyeBlinkLeft", "jawLeft", "eyeLookInLeft", "jawOpen", mirrored=True)
    assert set(peaks(face, arkit)) == {"eyeBlinkRight", "jawRight", "eyeLookInRight", "jawOpen"}
    assert peaks(acting(own, "Smirk_L", mirrored=True), own) == {"Smirk_R": 1}
    assert peaks(acting(avatar(), "target_8", mirrored=True), avatar()) == {"target_9": 1}


def test_pairs_by_hand_come_first():
    face = acting(rig_of("Gulp", "jawOpen", "Wink"), "Gulp", "jawOpen", "Wink")
    carried = carry(replace(face, pairs={"Gulp": "Throat", "jawOpen": "", "Wink": "Gone"}), rig_of("Throat", "jawOpen"))
    assert (list(carried.shapes), carried.unmatched) == ([("Head", "Throat")], ["Wink"])


def test_a_gaze_passes_between_shapes_bones_and_a_look_at():
    arkit, gaze = rig_of(*ARKIT), np.broadcast_to(np.outer(RAMP, (15, 0))[:, None], (5, 2, 2))
    left, bones = acting(arkit, "eyeLookOutLeft", "eyeLookInRight"), FaceRig(bones=EYES)
    painted = FaceRig(bones=EYES, look_at=LookAt(True, [90] * 4, [10, 10, 8, 12]))

    def turned(face, rig):
        return [round(angles_of(bone.turns)[-1, 0]) for bone in carry(face, rig).bones.values()]

    assert turned(left, bones) == [30, 30] and carry(left, bones).unmatched == []
    assert turned(left, painted) == [12, 8]
    assert turned(acting(FaceRig(), gaze=gaze * 3, is_aim=True), painted) == [6, 4]
    assert turned(acting(bones, gaze=gaze, mirrored=True), bones) == [-15, -15]
    assert peaks(acting(bones, gaze=gaze), arkit) == {"eyeLookOutLeft": 0.5, "eyeLookInRight": 0.5}
    assert peaks(acting(bones, gaze=gaze), avatar(look_at=LookAt(False, [90] * 4, [1] * 4))) == {"target_10": 0.5}


def test_a_jaw_opens_once():
    face, both = acting(rig_of("jawOpen"), "jawOpen"), rig_of("Jaw_Open", bones={"jaw": "jaw"})
    assert angles_of(carry(face, both).bones["jaw"].turns)[-1, 1] == pytest.approx(-20)
    assert not carry(face, replace(both, turned={"jaw": both.shapes})).bones
    assert peaks(acting(FaceRig(), jaw=10 * RAMP), rig_of("jawOpen")) == {"jawOpen": 0.5}


def test_binary_expressions_and_overrides():
    happy = Expression("happy", [("F", "joy", 1.0)], overrides={"blink": "blend", "mouth": "block"})
    others = [Expression("blink", [("F", "shut", 1.0)]), Expression("aa", [("F", "a", 1.0)], is_binary=True)]
    values = as_shapes([happy, *others], {"happy": np.array([0, 0.25]), "blink": np.ones(2), "aa": np.full(2, 0.6)})
    assert (list(values["F", "shut"]), list(values["F", "a"])) == ([1, 0.75], [1, 0])


def test_only_a_face_that_nearly_closes_is_closed_with_its_cycle():
    face = Face(rig_of("a", "b"), rig_of("a", "b").shapes, np.column_stack([RAMP, [0, 0.5, 1, 0.5, 0.1]]))
    assert list(closed_face(face, 4, 30, forced=False).values[-1]) == [1, 0]
    assert list(closed_face(face, 4, 30, forced=True).values[-1]) == [0, 0]


@pytest.mark.parametrize("seed", range(5))
def test_weights_and_angles_are_recovered(seed):
    random = np.random.default_rng(seed)
    mixes, weights = random.random((6, 40)) ** 4, random.uniform(-0.3, 1.3, (9, 6)).clip(0, 1)
    assert np.allclose(best_weights(mixes, weights @ mixes), weights, atol=1e-3)
    angles = random.uniform(-60, 60, (9, 2))
    assert np.allclose(angles_of(turns_of(angles)), angles)
