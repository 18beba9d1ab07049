import json

import bpy
import numpy as np
import pytest

from camr_blender.batch.review import review_page
from camr_blender.exchange.importing import empty_scene, open_file
from camr_blender.humanoid.mannequin.body import Build
from camr_blender.scene.showing.groups import painted_groups
from camr_blender.ui import choices
from tests.bodies import body
from tests.cli.running import camr
from tests.encounters import block, carrier, greeters, staff_in_hand, standing_aside


def test_the_panel_suggests_lists_and_retargets_a_world(panel):
    host, guest = greeters(slice(26, 32))
    block("Mat", (200, 300, 2), (0, 0, -0.7)), block("Tree", (50, 50, 300), (500, 0, 150))
    panel.source, panel.target = host, standing_aside(body(), 1.6)
    bpy.ops.camr.suggest_world()
    assert [(row.kind, row.thing.name) for row in panel.things] == [("scenery", "Mat")]
    assert [row.source for row in panel.partners] == [guest]
    with pytest.raises(RuntimeError, match="lacks its source or its target"):
        bpy.ops.camr.retarget()
    other = panel.partners[0].target = standing_aside(body(), 1.9, "Other")
    bpy.ops.camr.preview_contacts()
    shake = next(row for row in panel.contacts if row.by == guest and row.other == host)
    assert len(painted_groups(other.children[0])[shake.group][0]) and any(
        row.other and row.other.name == "Mat" for row in panel.contacts
    )
    for row in panel.contacts:
        row.enabled = row.other not in (host, guest)
    bpy.ops.camr.retarget()
    touched = {c.get("other") for c in json.loads(panel.partner_reports)[0]["contacts"]}
    assert other.animation_data.action and "Mat" in touched and "Host" not in touched
    bpy.ops.camr.clear_preview()
    assert not painted_groups(other.children[0])
    bpy.ops.camr.remove_partner(), bpy.ops.camr.remove_thing()
    assert not (panel.partners or panel.things)
    bpy.data.objects["Tree"].select_set(True)
    bpy.ops.camr.add_thing(), bpy.ops.camr.add_partner()
    assert [row.thing.name for row in panel.things] == ["Tree"] and len(panel.partners) == 1


def test_an_edit_of_a_deleted_object_does_not_become_one_of_the_body(panel):
    panel.source, panel.target = greeters(slice(0, 2))[0], standing_aside(body(), 1.6)
    wall = panel.things.add().thing = block("Wall", (200, 10, 200), (0, 50, 100))
    bpy.ops.camr.add_contact()
    panel.contacts[0].other = wall
    assert [contact.other for contact in choices.contacts(panel, None)] == ["Wall"]
    bpy.data.objects.remove(wall)
    assert choices.contacts(panel, None) == []


def test_the_review_page_ranks_by_harm_and_not_by_the_slide_of_a_cycle_in_place():
    def entry(name, slide, **harm):
        figures = {"foot_slide_cm_s": slide}
        report = {"contacts": [], "notes": [], "before": figures, "after": figures, "source_slide_cm_s": slide}
        report |= {"source": "Host", "harm": harm}
        return {"name": name, "status": "done", "error": None, "picture": None, "target": "a.glb", "report": report}

    page = review_page([entry("treadmill", 150), entry("stoop", 0, bob_cm=4), entry("kneel", 0, bob_cm=21)], "3 done")
    assert page.index("kneel") < page.index("rise and fall by 21 cm") < page.index("stoop") < page.index("treadmill")


def test_the_review_page_puts_a_partners_miss_first():
    def report(source, kept):
        state = {"kept": kept > 80, "missed_frames": [[3, 9]]}
        contact = {"hand": "hand.r", "part": "", "other": "Rail", "after": state}
        figures = {"before": {"world_kept_pct": 0}, "after": {"world_kept_pct": kept}}
        return {"source": source, "contacts": [contact], "notes": []} | figures

    entry = {"status": "done", "error": None, "picture": None, "target": "ogre.glb"}
    page = review_page(
        [
            entry | {"name": "solo", "report": report("Host", 90)},
            entry | {"name": "duet", "report": report("Host", 100) | {"partners": [report("Guest", 20)]}},
        ],
        "2 done",
    )
    assert page.index("duet") < page.index("Guest: Missed: Right hand on Rail") < page.index("solo")
    assert "World contacts kept" in page and "Foot slide" not in page


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("world")
    for name, stage in (
        ("carry", lambda: staff_in_hand(carrier(slice(24, 32))[0])),
        ("greet", lambda: (greeters(slice(0, 4)), block("Mat", (200, 300, 2), (0, 0, -1)))),
        # Unscaled, because Blender's glTF importer misplaces what hangs from the bones of a scaled armature.
        ("short", lambda: standing_aside(body(Build(leg_length=0.7)), 1.8)),
    ):
        empty_scene()
        stage()
        bpy.ops.wm.save_as_mainfile(filepath=str(folder / f"{name}.blend"), copy=True)
    return folder


def prop_paths(path):
    first = round(open_file(path, for_motion=True).animation_data.action.frame_range[0])
    props, paths = [bpy.data.objects[f"{name} of Target"] for name in ("Box", "Staff")], []
    for frame in (first, first + 7):
        bpy.context.scene.frame_set(frame)
        paths.append([[prop.matrix_world @ v.co for v in prop.data.vertices] for prop in props])
    return np.array([[(np.min(each, 0), np.max(each, 0)) for each in row] for row in paths])


def test_props_are_exported_with_the_character(files, tmp_path):
    for kind in ("blend", "glb", "fbx"):
        flags = [
            "--prop",
            "Box",
            "--prop",
            "Staff",
            "--method",
            "copy",
            "--prop-scale",
            0.8,
            *["--preview"] * (kind == "blend"),
        ]
        assert (
            camr("retarget", files / "carry.blend", files / "short.blend", "-o", tmp_path / f"out.{kind}", *flags) == 0
        )
    expected = prop_paths(tmp_path / "out.blend")
    assert (expected[1] - expected[0])[0, 0, 2] > 0.02
    for kind in ("glb", "fbx"):
        assert np.allclose(prop_paths(tmp_path / f"out.{kind}"), expected, atol=3e-3)


def test_a_batch_takes_scenery_and_a_partner_by_name(files, tmp_path, capsys):
    flags = ["--target", files / "short.blend", "-o", tmp_path, "--method", "copy", "--source-armature", "Host"]
    assert (
        camr("batch", files / "greet.blend", *flags, "--scenery", "Mat", "--partner", "Guest", files / "short.blend")
        == 0
    )
    assert sorted(path.name for path in (tmp_path / "short").glob("*.glb")) == ["greet+Guest.glb", "greet.glb"]
    assert json.loads((tmp_path / "report.json").read_text())["clips"][0]["report"]["partners"][0]["source"] == "Guest"
    assert (
        camr("retarget", files / "greet.blend", files / "short.blend", "-o", tmp_path / "x.glb", "--scenery", "Rug")
        == 1
    )
    assert "no scenery named 'Rug'" in capsys.readouterr().err
