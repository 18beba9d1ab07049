"""The guide, with real clicks in a real Blender window that has the zip installed."""

import json
import os
import re
import signal
import time
from pathlib import Path

import numpy as np
import pytest

from tests.bodies import routine
from tests.real_blender import HEIGHT, WIDTH, blender, install_extension, needs_blender, needs_screen, open_window
from tests.rough_motion import joint_positions, rough

pytestmark = [needs_blender, needs_screen]

# Pixels below the sidebar's top edge.
SWAP, RETARGET, LIVE, CONTACTS, PREVIEW, FIRST_CONTACT, STRENGTH = 43, 153, 183, 208, 237, 267, 447
SOLVE_TAKE, COMPARE, FIX_LAYER, REPORT = 208, 239, 259, 284
ROW, HEADER, VERDICT = 20, 25, 100  # the last is what a report without findings adds
ON_LIVE, ON_RECORD = 0.45, 0.72  # shares of the sidebar's width
STATE = "len(bpy.data.actions), bpy.context.mode, camr.contact_index, [round(c.strength, 2) for c in camr.contacts]"
REPAINTED = "sorted(module('scene.showing.preview').repainted_groups(objects['Target']))"


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("home")
    install_extension(folder)
    script = Path(__file__).with_name("stage_scene.py")
    done = blender(folder, "--background", "--python-exit-code", 1, "--python", script, "--", folder / "scene.blend")
    assert done.returncode == 0, done.stdout + done.stderr
    return folder


@pytest.fixture
def window(home, tmp_path):
    with open_window(home, home / "scene.blend", tmp_path) as window:
        window.wait("camr.source and camr.source.name == 'Source'")
        yield window
        assert not re.search("Traceback|camr failed", window.log()), window.log()


def press(window, down, **place):
    """The line that names a frame range pushes all below it down."""
    window.click(down + ROW * window.ask("camr.use_frame_range"), **place)


def start_solving(window):
    """The solver is paused, so that the test need not race it."""
    press(window, RETARGET)
    window.wait("running() and module('ui.session').session.job.text.startswith('Retargeting')")
    signal_solver(window, signal.SIGSTOP)


def signal_solver(window, number):
    for process in window.ask("workers()"):
        os.kill(process, number)


def retarget(window):
    earlier = window.ask("camr.report")
    press(window, RETARGET)
    window.wait(f"not running() and camr.report != {earlier!r}")
    return json.loads(window.ask("camr.report"))


def shorten(window):
    window.ask("camr.use_frame_range, camr.frame_start, camr.frame_end = True, 80, 140; bpy.ops.ed.undo_push()")


def undo(window):
    window.key("ctrl+z")
    return window.ask(STATE)


def test_retarget_compare_and_fix(window):
    shorten(window)
    for source in ("Target", "Source"):
        window.click(SWAP, across=0.86)
        window.wait(f"camr.source.name == '{source}'")
    assert retarget(window)["action"] == "Routine on Target"
    window.ask("bpy.context.scene.frame_current = 130; view().tag_redraw()")
    window.photograph("report")
    for shown in ("Routine on Target (copied rotations)", "Routine on Target"):
        press(window, COMPARE)
        window.wait(f"camr.target.animation_data.action.name == '{shown}'")

    press(window, FIX_LAYER)
    window.wait("camr.target.animation_data.action_blend_type == 'COMBINE'")
    window.ask(
        "b = camr.target.pose.bones['Head']; b.rotation_quaternion = (.9, 0, .44, 0); "
        "b.keyframe_insert('rotation_quaternion')"
    )
    window.ask("bpy.ops.ed.undo_push()")
    earlier = window.ask("camr.report")
    retarget(window)
    layers = "a = camr.target.animation_data; [a.action.name, *(s.action.name for t in a.nla_tracks for s in t.strips)]"
    assert window.ask(layers) == ["Fixes of Target", "Routine on Target"]
    assert window.ask("camr.target.pose.bones['Head'].matrix_basis.to_quaternion().angle") > 0.6
    window.key("ctrl+z")
    assert window.ask("camr.report") == earlier and window.ask(layers) == ["Fixes of Target", "Routine on Target"]


def test_preview_paint_and_undo_one_step_at_a_time(window):
    window.click(CONTACTS)
    window.click(PREVIEW)
    window.wait("len(camr.contacts) >= 4")
    window.ask("camr.target.data.bones.active = camr.target.data.bones['Hips']; bpy.ops.object.mode_set(mode='POSE')")
    window.ask("bpy.ops.ed.undo_push()")
    states = [window.ask(STATE)]
    window.click(FIRST_CONTACT + 2 * ROW)
    states.append(window.ask(STATE))
    assert states[-1][1:3] == ["PAINT_WEIGHT", 2]
    assert window.ask("objects['Target body'].vertex_groups.active.name == camr.contacts[2].group")
    window.photograph("contact")
    window.drag(*(window.in_sidebar(STRENGTH, across) for across in (0.45, 0.5, 0.6)))
    states.append(window.ask(STATE))
    assert states[-1][3][2] > 1
    window.click(FIRST_CONTACT + 3 * ROW)
    states.append(window.ask(STATE))

    window.ask("bpy.ops.brush.asset_activate(asset_library_type='LOCAL', relative_asset_identifier='Brush/Paint')")
    window.drag((540, 440), (545, 450), (550, 455))
    assert window.ask(REPAINTED) == [window.ask("camr.contacts[3].group")]
    assert [undo(window) for _ in states] == states[::-1] and not window.ask(REPAINTED)

    window.click(CONTACTS)
    window.click(CONTACTS + 2 + 6 * HEADER)
    window.click(CONTACTS + 2 + 6 * HEADER + 29)  # Find Bones
    window.wait("len(camr.bones) == 52")
    window.ask("camr.bone_side, camr.bone_index = 'source', 9; region('UI').tag_redraw()")
    window.photograph("bones")
    for below in (6, 5, 1):
        window.click(CONTACTS + 2 + below * HEADER)
    window.photograph("settings")
    window.click(CONTACTS + 2 + HEADER)
    window.click(CONTACTS + 2 + 2 * HEADER)
    window.click(CONTACTS + 2 + 2 * HEADER + 29)  # Suggest
    window.wait("len(camr.things) == 1")
    window.photograph("world")


def test_whatever_happens_during_a_solve_the_panel_stays_usable(window, home):
    idle = "not running() and len(bpy.data.actions) == 1"
    start_solving(window)
    first = window.ask("workers()")
    window.ask("bpy.ops.screen.animation_play()")
    window.send("key", "Escape")
    window.wait("not window().screen.is_animation_playing")
    assert window.ask("running()")
    window.click(RETARGET, across=0.8)  # Cancel
    window.wait(idle, seconds=10)
    signal_solver(window, signal.SIGCONT)

    start_solving(window)
    window.photograph("running")
    window.send("key", "Escape")
    window.wait(idle, seconds=10)
    signal_solver(window, signal.SIGCONT)
    assert window.ask("workers()") == first

    start_solving(window)
    window.ask("bpy.ops.preferences.addon_disable(module=ADDON)")
    time.sleep(0.5)
    window.ask("bpy.ops.preferences.addon_enable(module=ADDON)")
    window.wait(f"{idle} and not workers()", seconds=10)
    window.open_tab()

    start_solving(window)
    window.ask(f"bpy.ops.wm.open_mainfile(filepath={str(home / 'scene.blend')!r}, load_ui=False)")
    window.wait(f"{idle} and camr.source is not None", seconds=30)
    signal_solver(window, signal.SIGCONT)

    window.ask("bpy.ops.ed.undo_push()")
    window.ask("objects['Mat'].location.z = 1; bpy.ops.ed.undo_push()")
    start_solving(window)
    window.key("ctrl+z")
    signal_solver(window, signal.SIGCONT)
    window.wait("not running() and camr.result is not None and objects['Mat'].location.z < 1")

    window.ask("camr.plant_feet = 2; 1")  # or the kept solve would answer at once
    start_solving(window)
    window.ask("b = module('ui.base'); b.told = []; b.explain = lambda e, b=b: b.told.append(str(e)) or str(e); 1")
    window.ask("bpy.data.objects.remove(camr.target)")
    signal_solver(window, signal.SIGCONT)
    window.wait("not running()")
    assert "was deleted while camr ran" in window.ask("module('ui.base').told[0]")  # errors go to a pop-up, not the log
    assert window.ask("bpy.ops.camr.clean_up.poll()")


def on_screen(window, area, code):
    """`code` gives pixels of the area's main region."""
    return window.ask(f"on_screen({area!r}, lambda: {code})")


HANDLE = "next(h for s, h, _ in module('ui.viewport').handles(bpy.context) if s.contact.hand == 'hand.l')"
WRIST = "objects['Target'].pose.bones['LeftHand'].head[:]"
BAR = "next(b for b in module('ui.timeline').bars(bpy.context) if b.shown.contact.place)"
EDITS = "[(c.hand, c.first, c.last, c.moved, c.enabled) for c in camr.contacts], keys_on(90), keys_on(135)"


def updated(window, before):
    window.wait(f"not running() and camr.report != {before!r}")
    return window.ask(EDITS)


def test_a_handle_and_a_bar_are_dragged_and_undone(window):
    window.ask("camr.use_frame_range, camr.frame_start, camr.frame_end = True, 80, 211; bpy.ops.ed.undo_push()")
    retarget(window)
    window.ask("bpy.context.scene.frame_set(135); bpy.ops.ed.undo_push(); view().tag_redraw()")
    start, report, (x, y) = window.ask(EDITS), window.ask("camr.report"), on_screen(window, "VIEW_3D", HANDLE)
    wrist = window.ask(WRIST)
    window.photograph("handles")
    for escape in (("key", "Escape"), ("click", 3)):
        window.move(x, y)
        window.send("mousedown", 1)
        window.move(x - 30, y - 30)
        window.wait(f"{WRIST}[2] > {wrist[2] + 0.02}")
        window.photograph("dragging")
        window.send(*escape)
        window.send("mouseup", 1)
        assert window.ask(EDITS) == start and not window.ask("running()")
        assert window.ask(WRIST) == pytest.approx(wrist, abs=1e-4)

    window.drag((x, y), (x - 20, y - 20), (x - 45, y - 45))
    rows, far, near = moved = updated(window, report)
    window.photograph("dragged")
    assert [row[0] for row in rows if row[3]] == ["hand.l"] and far == start[1] and near != start[2]
    assert window.ask("objects['Target'].pose.bones['LeftHand'].head.z") > wrist[2] + 0.05
    assert np.hypot(*np.subtract(on_screen(window, "VIEW_3D", HANDLE), (x - 45, y - 45))) < 20

    report, end = window.ask("camr.report"), f"module('ui.timeline').pixel_of(bpy.context, {{}}), {BAR}.height"
    index = next(at for at, row in enumerate(rows) if row[3])

    def drag_end(*frames):
        window.drag(*(on_screen(window, "DOPESHEET_EDITOR", f"({end.format(frame)})") for frame in frames))

    drag_end(rows[index][2], 150, 152)  # the selected target has a key there
    assert window.ask(EDITS)[0] == rows
    window.key("ctrl+z")
    window.ask("bpy.ops.object.select_all(action='DESELECT')")
    drag_end(rows[index][2], 150, 130)
    rows, far, near = updated(window, report)
    window.photograph("bar")
    assert rows[index][2] == 130 and far == start[1] and near != moved[2]
    window.key("ctrl+z")
    assert window.ask(EDITS) == moved
    window.ask("bpy.ops.object.select_all(action='DESELECT')")
    drag_end(moved[0][index][2], 200, 240)
    assert updated(window, report)[0][index][2] == 211


def test_auto_update_follows_the_list_in_one_undo_step(window):
    window.ask("camr.use_frame_range, camr.frame_start, camr.frame_end, camr.auto_update = True, 80, 150, True; 1")
    retarget(window)
    press(window, CONTACTS + VERDICT)
    assert window.ask("camr.show_contacts and len(camr.contacts) > 2")
    start, report = window.ask(EDITS), window.ask("camr.report")
    press(window, FIRST_CONTACT + VERDICT, across=0.13)
    rows, *keys = edited = updated(window, report)
    assert not rows[0][4] and keys[0] != start[1]
    for key, expected in (("ctrl+z", start), ("ctrl+shift+z", edited)):
        window.key(key)
        assert window.ask(EDITS) == expected


FOLLOWING = "module('ui.session').session.live.following"
SOLVED = f"bool({FOLLOWING}.solved and {FOLLOWING}.solved[0].frame == bpy.context.scene.frame_current)"


def test_live_follows_playing_scrubbing_and_posing_whatever_happens(window, tmp_path):
    rest = window.ask(WRIST)
    window.ask("bpy.ops.ed.undo_push()")
    window.click(LIVE, across=ON_LIVE)
    window.wait(SOLVED)
    window.ask("bpy.ops.screen.animation_play()")
    window.wait(f"{FOLLOWING}.solved and {FOLLOWING}.solved[0].frame > 6")
    window.photograph("playing")
    window.ask("bpy.ops.screen.animation_cancel(restore_frame=False)")
    window.ask("bpy.context.scene.frame_current = 130; 1")
    window.wait(SOLVED)
    window.photograph("live")
    on_hip = window.ask(WRIST)
    assert on_hip[2] < rest[2] - 0.2
    window.ask("camr.source.pose.bones['mixamorig:LeftArm'].rotation_quaternion = (1, 0, 0, 0); bpy.ops.ed.undo_push()")
    window.wait(f"{WRIST}[2] > {on_hip[2] + 0.1}")
    window.photograph("posed")
    window.key("ctrl+z")
    window.ask("bpy.context.scene.frame_current = 130; 1")
    window.wait(f"abs({WRIST}[2] - {on_hip[2]}) < 0.03")
    window.ask(f"bpy.ops.wm.save_as_mainfile(filepath={str(tmp_path / 'live.blend')!r}, copy=True)")
    window.ask("r = bpy.context.scene.render; r.engine, r.resolution_percentage = 'BLENDER_WORKBENCH', 5; 1")
    window.ask("bpy.ops.object.camera_add(); bpy.context.scene.camera = objects['Camera']; bpy.ops.render.render()")
    window.wait(f"abs({WRIST}[2] - {on_hip[2]}) < 0.03")

    os.kill(window.ask("module('worker.client')._reserved[0].process.pid"), signal.SIGKILL)
    window.ask("bpy.context.scene.frame_current = 131; 1")
    window.wait(f"{FOLLOWING}.failure")
    window.photograph("fallback")
    window.ask("bpy.ops.preferences.addon_disable(module=ADDON)")
    assert window.ask(WRIST) == pytest.approx(rest, abs=1e-4) and window.ask("len(bpy.data.actions)") == 1


POSE = "[[round(v, 5) for row in b.matrix_basis for v in row] for b in objects['Target'].pose.bones]"


def test_a_live_pose_reaches_no_undo_step_export_or_bake(window, tmp_path):
    def exported(name):
        path = str(tmp_path / f"{name}.fbx")
        how = "bake_anim_use_all_actions=False, bake_anim_use_nla_strips=False, object_types={'ARMATURE'}"
        window.ask(f"bpy.ops.export_scene.fbx(filepath={path!r}, {how})")
        curves = window.ask(f"fbx_values({path!r})")
        window.wait(f"not module('ui.session').session.live or {SOLVED}")
        return curves

    window.ask("s = bpy.context.scene; s.frame_start, s.frame_current, s.frame_end = 126, 130, 134; 1")
    window.ask("objects['Target'].pose.bones['Head'].rotation_quaternion = (.9, 0, .44, 0); bpy.ops.ed.undo_push()")
    own, rest, plain = window.ask(POSE), window.ask(WRIST), exported("plain")
    window.click(LIVE, across=ON_LIVE)
    window.wait(SOLVED)
    assert np.abs((np.subtract(exported("live"), plain) + 180) % 360 - 180).max() < 1e-3
    for place in ((480, 420), (100, 400)):
        window.move(*place)
        window.send("click", 1)
    window.wait(f"{WRIST}[2] < {rest[2] - 0.2}")

    window.ask("bpy.ops.mesh.primitive_grid_add(location=(0, 2, 1)); bpy.ops.object.modifier_add(type='CLOTH')")
    window.ask("cache = objects['Grid'].modifiers[0].point_cache; cache.frame_start, cache.frame_end = 100, 160; 1")
    window.ask("watch_wrist()")
    for _ in range(10):
        window.ask("bpy.ops.ptcache.free_bake_all()")  # apart, for the window then evaluates the frame again
        window.ask("bpy.ops.ptcache.bake_all('INVOKE_DEFAULT', bake=True)")
        window.wait(
            "not bpy.context.window_manager.is_interface_locked and objects['Grid'].modifiers[0].point_cache.is_baked"
        )
        window.wait(f"{WRIST}[2] < {rest[2] - 0.2}")
    assert np.median(window.ask("HEIGHTS")) == pytest.approx(rest[2], abs=1e-4)

    window.ask("r = bpy.context.scene.render; r.image_settings.file_format, r.filepath = 'FFMPEG', '/proc/none/'; 1")
    window.ask("bpy.ops.object.camera_add(); bpy.context.scene.camera = objects['Camera']; 1")
    window.ask("quietly(lambda: bpy.ops.render.render(animation=True))")
    window.ask("bpy.context.scene.frame_current = 131; 1")
    window.wait(SOLVED)
    window.ask("bpy.ops.camr.live()")
    window.key("ctrl+z")
    assert window.ask(POSE) == own and window.ask(WRIST) == pytest.approx(rest, abs=1e-4)


def test_a_stream_is_recorded_by_the_clock_and_solved_while_it_runs(window):
    window.ask("camr.source.animation_data_clear(); bpy.context.scene.frame_end = 9000; start_stream()")
    window.click(LIVE, across=ON_RECORD)
    window.wait("bool(module('ui.session').session.live.recording)")
    assert window.ask(f"{FOLLOWING}.is_open")
    time.sleep(2)
    samples = "s = module('ui.session').session.live.recording._samples"
    seconds = window.ask(f"{samples}; bpy.ops.camr.record(); s[-1].seconds - s[0].seconds")
    assert np.ptp(window.ask("camr.take.frame_range[:]")) == pytest.approx(30 * seconds, abs=1)
    window.click(SOLVE_TAKE)
    window.wait("not running() and camr.report")


def test_a_take_is_recorded_and_solved(window):
    window.ask("s = bpy.context.scene; s.frame_start, s.frame_current, s.frame_end = 110, 110, 122; 1")
    window.click(LIVE, across=ON_RECORD)
    window.wait("camr.take and not window().screen.is_animation_playing")
    assert window.ask("a = camr.target.animation_data.action; [a.name, *a.frame_range]") == [
        "Take of Source on Target, live",
        110,
        122,
    ]
    window.photograph("take")
    window.click(SOLVE_TAKE)
    window.wait("not running() and camr.report")
    assert json.loads(window.ask("camr.report"))["frames"] == [110, 122]


def test_a_costume_is_listed_and_moved(window):
    shorten(window)
    wardrobe = (
        "w = module('humanoid.mannequin.wardrobe'); b = module('scene.reading.characters').read_target(camr.target)"
    )
    window.ask(
        f"{wardrobe}; module('scene.showing.mannequins').add_garment(camr.target, w.skirt(b.character), 'Skirt')"
    )
    press(window, CONTACTS + 2 + 3 * HEADER)
    press(window, CONTACTS + 2 + 3 * HEADER + 29)
    window.wait("[(row.name, row.material) for row in camr.garments] == [('Skirt', 'cloth')]")
    assert retarget(window)["costume"][0]["moved"]
    window.ask("bpy.context.scene.frame_current = 130; view().tag_redraw()")
    window.photograph("costume")


def test_the_installed_extension_is_a_command(home, tmp_path):
    scene, pair = home / "scene.blend", ["--source-armature", "Source", "--target-armature", "Target"]
    flags = ["-o", tmp_path / "out.glb", "--report", tmp_path / "report.json", "--frame-range", 125, 130]
    done = blender(home, "--command", "camr", "retarget", scene, scene, *pair, *flags)
    assert done.returncode == 0, done.stdout + done.stderr
    assert json.loads((tmp_path / "report.json").read_text())["after"]["buried_pct"] < 0.5
    assert blender(home, "--command", "camr", "retarget", "none.fbx", scene, "-o", tmp_path / "x.glb").returncode == 1


def test_import_and_repair_a_rough_file(window, tmp_path):
    np.save(path := tmp_path / "phone.npy", joint_positions(rough(routine(slice(0, 61)))))
    window.move(60, 400)
    window.ask(f"bpy.ops.camr.import_motion('INVOKE_DEFAULT', filepath={str(path)!r})")
    window.wait("len(bpy.context.window_manager.windows) == 2")
    window.photograph("import")
    window.move(WIDTH // 2, HEIGHT // 2)
    window.send("key", "Return")
    window.wait("camr.source.name == 'phone' and camr.repair")
    window.click(RETARGET)
    window.wait("not running() and camr.report")
    assert json.loads(window.ask("camr.report"))["repair"]["mended"]
    window.ask("camr.show_details = True; region('UI').tag_redraw()")
    window.photograph("repair")
    window.ask("camr.show_details, camr.report = False, ''; bpy.ops.camr.add_stance(); region('UI').tag_redraw()")
    window.click(CONTACTS + 2 + 4 * HEADER)
    window.photograph("stances")
    window.click(CONTACTS + 2 + 4 * HEADER + 29)
    assert not window.ask("camr.repair") and retarget(window)["repair"] is None


def test_an_animal_is_retargeted_previewed_mapped_and_followed(window):
    window.ask(
        "bpy.data.batch_remove(list(objects)); "
        "zoo, put = module('creature.menagerie'), module('scene.showing.animals'); "
        "hound, boar = zoo.make_animal(zoo.HOUND, cell=3.5), zoo.make_animal(zoo.BOAR, cell=3.5); "
        "camr.source, camr.target = put.add_animal(hound, 'Source'), put.add_animal(boar, 'Target'); "
        "put.key_animal(camr.source, hound, zoo.walk_and_graze(hound)); camr.target.location.x = 1.2; "
        "bpy.context.scene.frame_current = zoo.FRAMES - 5; bpy.ops.ed.undo_push()"
    )
    assert retarget(window)["body"] == "a creature with four legs" and window.ask("len(camr.contacts)")
    window.photograph("animal")
    window.key("ctrl+z")
    window.click(CONTACTS)
    window.click(PREVIEW)
    window.wait("len(camr.contacts) and camr.contacts[0].group in objects['Target body'].vertex_groups")
    window.click(FIRST_CONTACT)
    window.photograph("animal_contact")
    window.ask("bpy.ops.object.mode_set(mode='OBJECT')")
    window.click(CONTACTS)
    window.click(CONTACTS + 2 + 6 * HEADER)
    window.click(CONTACTS + 2 + 6 * HEADER + 29)  # Find Bones
    window.wait("any(row.name == 'leg2.r' for row in camr.bones)")
    window.photograph("animal_bones")
    window.click(LIVE, across=ON_LIVE)
    window.wait(SOLVED)
    assert window.ask("objects['Target'].pose.bones['neck 2'].tail.z") < 0.2
    window.photograph("animal_live")
