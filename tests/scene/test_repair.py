"""Repair through the functions that scripts call."""

import bpy
import numpy as np
import pytest

import camr_blender
from camr_blender import RetargetError, Stance
from camr_blender.scene.showing.mannequins import add_mannequin
from tests.bodies import body, bulky, routine
from tests.rough_motion import rough
from tests.staging import animate, keys_of, snapshot, tracks

FRAMES = range(11, 101)


def rough_performer(name="Source", x=0.0):
    source = add_mannequin(body(), name)
    source.location.x = x
    bpy.context.view_layer.update()
    animate(source, rough(routine(slice(0, len(FRAMES)))), first=FRAMES[0])
    return source


def skate(armature):
    """cm/s of the slower ankle."""
    feet = tracks(armature, FRAMES, ["foot.l", "foot.r"])
    return np.median(np.linalg.norm(np.diff(feet, axis=0), axis=-1).min(1)) * 3000


@pytest.mark.parametrize(("method", "most"), [("copy", 8), ("network", 8), ("full", 2)])
def test_every_method_gets_a_repaired_source(scene, method, most):
    source, target = rough_performer(), add_mannequin(bulky(), "Target")
    keys = keys_of(source.animation_data.action)
    report = camr_blender.retarget(source, target, method=method, repair=True).report
    assert skate(target) < most < skate(source) / 4 and keys_of(source.animation_data.action) == keys
    (lost,) = (mend for mend in report["repair"]["mended"] if mend["fault"] == "lost_limb")
    assert (lost["part"], lost["frames"]) == ("forearm.l", [[31, 32]])
    assert report["repair"]["stances"]["foot.r"][-1][1] == FRAMES[-1] and "Repair" not in " ".join(report["notes"])


def test_by_default_a_rough_source_is_repaired_and_a_range_is_a_part_of_that(scene):
    source, target = rough_performer(), add_mannequin(body(), "Target")
    camr_blender.retarget(source, target, repair=False)
    assert skate(target) > 20
    camr_blender.retarget(source, target)
    whole = tracks(target, range(50, 70), ["hips"])
    assert skate(target) < 2
    camr_blender.retarget(source, target, frame_range=(45, 75))
    assert np.abs(tracks(target, range(50, 70), ["hips"]) - whole).max() < 0.01


def test_without_repair_one_note_suggests_it(pair):
    assert "Repair" not in " ".join(camr_blender.retarget(*pair, method="copy").report["notes"])
    report = camr_blender.retarget(rough_performer("Rough"), pair[1], method="copy").report
    assert report["repair"] is None and sum("--repair" in note for note in report["notes"]) == 1


def test_a_clean_source_gives_the_same_keys(pair):
    plain, repaired = (camr_blender.retarget(*pair, method="copy", repair=each) for each in (False, True))
    assert keys_of(plain.action) == keys_of(repaired.action) and repaired.report["repair"]["mended"] == []


@pytest.mark.parametrize("method", ["copy", "full"])
def test_a_clean_up_repairs_a_copy_of_the_action(scene, method):
    character = rough_performer()
    keys = keys_of(original := character.animation_data.action)
    camr_blender.clean_up(character, method=method, repair=True)
    assert skate(character) < 2 and keys_of(original) == keys


def test_partners_are_repaired_where_they_perform(scene):
    pairs = [(rough_performer(f"Source{x}", x), add_mannequin(body(), f"Target{x}")) for x in (0, 2)]
    stances = [Stance("foot.l", 85, 100, planted=False, by="Source2")]
    results = camr_blender.retarget_together(pairs, method="copy", repair=True, stances=stances)
    assert [each.report["repair"]["stances"]["foot.l"][-1][1] for each in results] == [100, 84]
    for source, target in pairs:
        assert (
            skate(target) < 4
            and np.abs(np.subtract(*(tracks(a, FRAMES, ["hips"]) for a in (source, target)))).max() < 0.2
        )


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"repair": 0.5}, "True or False"),
        ({"repair": True, "repair_strength": 3}, "from 0 to 2"),
        ({"repair": True, "stances": [("foot.l", 1, 2)]}, "Stance objects"),
        ({"stances": [Stance("foot.l", 1, 2)]}, "Switch on repair"),
        ({"repair": True, "stances": [Stance("foot.l", 1, 2, by="Nobody")]}, "Nobody"),
    ],
)
def test_bad_settings_change_nothing(pair, given, words):
    before = snapshot()
    with pytest.raises(RetargetError, match=words):
        camr_blender.retarget(*pair, method="copy", **given)
    assert snapshot() == before
