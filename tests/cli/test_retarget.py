import json
import shutil

import bpy
import numpy as np
import pytest

from camr_blender.exchange.importing import open_file
from tests.cli.running import camr, copy, played
from tests.staging import limb_angles


@pytest.mark.parametrize(
    ("character", "kind"), [("glb", "glb"), ("blend", "gltf"), ("fbx", "fbx"), ("glb", "bvh"), ("fbx", "blend")]
)
def test_every_format_comes_back_with_the_same_joints(library, tmp_path, character, kind):
    clip, outputs = library / "clips/walk.bvh", [tmp_path / "reference.blend", tmp_path / f"out.{kind}"]
    for output, target in zip(outputs, ("big.blend", f"big.{character}"), strict=True):
        assert camr("retarget", clip, library / target, "-o", output, "--method", "copy") == 0
    source, (reference, expected) = played(clip)[1], played(outputs[0])
    hierarchy = {bone.name: bone.parent and bone.parent.name for bone in reference.data.bones}
    armature, actual = played(outputs[1])
    assert limb_angles(source, expected).max() < 0.1 and np.abs(actual - expected).max() < 1e-3
    assert {bone.name: bone.parent and bone.parent.name for bone in armature.data.bones} == hierarchy
    assert bpy.context.scene.render.fps == 30
    if kind != "bvh":
        assert armature.name == "Big" and np.allclose(armature.scale, 1) and "Fur" in bpy.data.materials


def test_the_solver_with_a_report_a_map_and_a_picture(library, tmp_path, capsys):
    clip = shutil.copy(library / "clips/hips.bvh", tmp_path / "Mains à la taille.BVH")
    assert camr("map", clip, library / "big.glb", "-o", tmp_path / "map.json") == 0
    flags = ["--bone-map", tmp_path / "map.json", "--report", tmp_path / "report.json", "--preview", "--fps", 60]
    assert camr("retarget", clip, library / "big.glb", "-o", tmp_path / "out.GLB", *flags) == 0
    report = json.loads((tmp_path / "report.json").read_text())
    assert report["format_version"] == 1 and report["after"]["buried_pct"] < 1 < report["before"]["buried_pct"]
    assert "Contacts kept" in capsys.readouterr().out
    assert np.std(bpy.data.images.load(str(tmp_path / "out.png")).pixels[:][::404]) > 0.05
    assert report["frames"] == [1, 11] and report["fps"] == 60
    # The pose is held, so the file has two keys, which give its length but not its rate.
    first, last = open_file(tmp_path / "out.GLB", for_motion=True).animation_data.action.frame_range
    assert (last - first) / bpy.context.scene.render.fps == pytest.approx(10 / 60)


def test_a_preview_video(library, tmp_path):
    flags = ["--method", "copy", "--frame-range", 1, 3, "--preview", tmp_path / "out.mp4"]
    assert camr("retarget", library / "clips/walk.bvh", library / "big.glb", "-o", tmp_path / "out.bvh", *flags) == 0
    assert bpy.data.movieclips.load(str(tmp_path / "out.mp4")).frame_duration == 3


@pytest.mark.parametrize("name", ["big.glb", "big.fbx", "big.blend", "clips/walk.bvh"])
def test_truncated_files_are_explained(library, tmp_path, name, capsys):
    data = (library / name).read_bytes()
    (broken := tmp_path / (library / name).name).write_bytes(data[: len(data) // 10])
    assert camr("retarget", library / "clips/walk.bvh", broken, "-o", tmp_path / "out.glb", "--method", "copy") == 1
    assert broken.name in capsys.readouterr().err and list(tmp_path.iterdir()) == [broken]


def test_bad_arguments(library, tmp_path, capsys):
    clip, big = library / "clips/walk.bvh", library / "big.glb"
    for arguments, message in [
        ((clip, big, "-o", big), "never overwritten"),
        ((clip, big, "-o", tmp_path / "out.obj"), "not a supported"),
        ((tmp_path / "none.bvh", big, "-o", tmp_path / "out.glb"), "does not exist"),
        ((big, big, "-o", tmp_path / "out.glb"), "has no animation"),
        ((clip, big, "-o", tmp_path / "out.glb", "--action", "Run"), "has no action 'Run'"),
    ]:
        assert camr("retarget", *arguments, "--method", "copy") == 1
        assert message in capsys.readouterr().err
    assert camr("retarget", clip) == 2


def test_a_blend_file_is_opened_with_scripts_off(library, tmp_path):
    open_file(library / "big.blend", for_motion=False)
    text = bpy.data.texts.new("on_load.py")
    text.write(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    text.use_module = True
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "scripted.blend"))
    bpy.context.preferences.filepaths.use_scripts_auto_execute = True
    try:
        assert (
            camr(
                "retarget",
                library / "clips/walk.bvh",
                tmp_path / "scripted.blend",
                "-o",
                tmp_path / "out.glb",
                "--method",
                "copy",
            )
            == 0
        )
    finally:
        bpy.context.preferences.filepaths.use_scripts_auto_execute = False
    assert not (tmp_path / "ran").exists()


def test_doctor(capsys):
    assert camr("doctor") == 0
    said = capsys.readouterr().out
    assert "torch: 2." in said and "Trial on the CPU" in said


def test_verbose_prints_each_step_with_its_terms(library, tmp_path, capsys):
    files = library / "clips/hips.bvh", library / "big.fbx"
    assert camr("retarget", *files, "-o", tmp_path / "out.glb", "--verbose") == 0
    said = capsys.readouterr().out
    assert "untangle 1," in said and "arm_penetration" in said and "Peak jerk" in said


def test_clean_up_one_file_and_a_batch(library, tmp_path):
    buried = copy(library / "clips/hips.bvh", library / "big.fbx", tmp_path / "in/buried.fbx")
    before = played(buried, 6)[1]
    assert camr("clean", buried, "-o", tmp_path / "one.fbx", "--report", tmp_path / "report.json") == 0
    assert json.loads((tmp_path / "report.json").read_text())["after"]["buried_pct"] < 0.3
    assert camr("batch", buried.parent, "--clean", "-o", tmp_path / "out") == 0
    one, batched = (played(path, 6)[1] for path in (tmp_path / "one.fbx", tmp_path / "out/cleaned/buried.glb"))
    assert np.abs(one - batched).max() < 2e-3 and 0.05 < np.abs(one - before).max() < 0.4
