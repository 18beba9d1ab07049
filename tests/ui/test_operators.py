import json

import bpy
import pytest

from camr_blender import ui
from camr_blender.scene.data.actions import assign
from camr_blender.scene.showing.mannequins import add_mannequin, add_performer
from tests.bodies import CLAP, ROUND, arms_against_the_belly, body, routine
from tests.staging import animate, keys_of, limb_angles, snapshot, tracks, twin_of


def test_an_incidental_touch_is_listed_unticked_and_ticking_it_holds_it(panel):
    panel.source = add_performer(body(ROUND), arms_against_the_belly(), "Source")
    panel.target = add_mannequin(body(), "Target")
    assert bpy.ops.camr.preview_contacts() == {"FINISHED"}
    assert panel.contacts and all(row.incidental and not row.enabled for row in panel.contacts)
    panel.contacts[0].enabled = True
    assert bpy.ops.camr.preview_contacts() == bpy.ops.camr.retarget() == {"FINISHED"}
    assert [each["hand"] for each in json.loads(panel.report)["contacts"]] == [panel.contacts[0].hand]
    assert bpy.ops.camr.remove_contact() == {"FINISHED"} and not panel.contacts[0].enabled


def test_retarget_reports_and_compares(settings):
    source, target = settings.source, settings.target
    assert bpy.ops.camr.retarget() == {"FINISHED"}
    result = target.animation_data.action
    assert json.loads(settings.report)["action"] == result.name
    assert limb_angles(tracks(source, [20]), tracks(target, [20])).max() > 3
    bpy.ops.camr.compare()
    assert limb_angles(tracks(source, [20]), tracks(target, [20])).max() < 0.1
    bpy.ops.camr.compare()
    assert target.animation_data.action == result and len(bpy.data.actions) == 2


def test_a_disabled_button_says_why(settings):
    settings.target = None
    with pytest.raises(RuntimeError, match="Pick a target armature"):
        bpy.ops.camr.retarget()


def test_the_selection_fills_empty_pickers(settings):
    source, target = settings.source, settings.target
    settings.source = settings.target = None
    settings.method = "copy"
    source.select_set(True)
    target.children[0].select_set(True)
    bpy.ops.camr.retarget()
    assert (settings.source, settings.target) == (source, target)


def test_several_actions_go_to_nla_tracks(settings):
    first = settings.source.animation_data.action
    animate(settings.source, routine(CLAP), name="Clap")
    assign(settings.source, first)
    settings.method, settings.use_actions, settings.push_to_nla = "copy", True, True
    for row in settings.actions:
        row.use = True
    bpy.ops.camr.retarget()
    strips = [track.strips[0] for track in settings.target.animation_data.nla_tracks]
    assert sorted(strip.action.name for strip in strips) == ["Clap on Target", "Routine on Target"]
    assert keys_of(strips[0].action) != keys_of(strips[1].action)


def test_the_bone_list_is_mirrored_saved_loaded_and_obeyed(settings, tmp_path):
    path = str(tmp_path / "map.json")
    bpy.ops.camr.map_bones()
    assert settings.bones["toe.r"].target == "RightToeBase"
    settings.bones["toe.l"].target = ""
    bpy.ops.camr.mirror_bones()
    bpy.ops.camr.save_bone_map(filepath=path)
    bpy.ops.camr.map_bones()
    bpy.ops.camr.load_bone_map(filepath=path)
    settings.method = "copy"
    bpy.ops.camr.retarget()
    assert not any("Toe" in path for path, _ in keys_of(settings.result))


def test_unticked_meshes_do_not_count(settings):
    settings.method, settings.use_meshes = "copy", True
    assert [row.use for row in settings.meshes] == [True, True]
    settings.meshes["Target body"].use = False
    bpy.ops.camr.retarget()
    assert "'Target' has no skinned body" in json.loads(settings.report)["notes"][0]


def test_deleting_the_target_in_mid_run_is_safe(settings):
    from camr_blender import RetargetError
    from camr_blender.ui.retarget_operators import retarget_steps

    steps = retarget_steps(lambda text: None)
    next(steps)
    bpy.data.objects.remove(settings.target)
    with pytest.raises(RetargetError, match="was deleted"):
        list(steps)
    assert len(bpy.data.actions) == 1


@pytest.mark.parametrize("alone", [False, True])
def test_clean_up(settings, alone):
    settings.method, settings.use_frame_range, settings.frame_start, settings.frame_end = "copy", True, 21, 24
    bpy.ops.camr.retarget()
    settings.method, settings.source = "full", None if alone else settings.source
    assert bpy.ops.camr.clean_up() == {"FINISHED"}
    report = json.loads(settings.report)
    assert report["after"]["buried_pct"] < 0.3 < report["before"]["buried_pct"]
    assert settings.target.animation_data.action.name == "Routine on Target cleaned"


def test_a_preview_can_be_cancelled(settings):
    from camr_blender.ui.contact_operators import CAMR_OT_preview_contacts

    before, steps = snapshot(), CAMR_OT_preview_contacts.steps(None)
    next(steps)
    steps.close()
    assert snapshot() == before and not settings.contacts


def test_everything_has_a_tooltip(settings):
    for kind in ui._CLASSES:
        if issubclass(kind, bpy.types.Operator):
            assert kind.__doc__, kind
        elif issubclass(kind, bpy.types.PropertyGroup):
            assert all(each.description for each in kind.bl_rna.properties if each.is_runtime), kind


def test_the_list_is_filled_by_a_retarget(settings):
    for _ in range(2):
        bpy.ops.camr.retarget()
    report = json.loads(settings.report)
    assert sorted((row.hand, row.first) for row in settings.contacts) == sorted(
        (each["hand"], each["first"]) for each in report["contacts"] + report["incidental"]
    )
    assert report["contacts"]


@pytest.mark.parametrize("button", ["preview_contacts", "clean_up"])
def test_one_active_character_goes_into_one_picker(pair, panel, button):
    bpy.context.view_layer.objects.active = pair[0]
    assert getattr(bpy.ops.camr, button)() == {"FINISHED"}
    assert (panel.source, panel.target) == (None, pair[0]) and panel.contacts


def test_an_action_that_was_picked_for_one_source_is_not_played_on_the_next(settings):
    settings.action = settings.source.animation_data.action
    settings.source = twin_of(settings.source)
    assert settings.action is None
