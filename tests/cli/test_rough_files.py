"""The command and the batch on estimators' files."""

import json

import numpy as np

from camr_blender.formats.bvh import bvh_of
from tests.bodies import Bones, matrices, routine
from tests.cli.running import camr, copy, played
from tests.rough_motion import joint_positions, losing, rough


def test_a_file_of_joints_is_repaired_at_another_rate(library, tmp_path, capsys):
    np.save(clip := tmp_path / "clip.npy", joint_positions(rough(routine(slice(0, 61)))))
    flags = (
        "--repair",
        "--source-fps",
        30,
        "--fps",
        45,
        "--not-planted",
        "foot.r",
        1,
        11,
        "--report",
        tmp_path / "r.json",
    )
    played(copy(clip, library / "big.glb", tmp_path / "out.glb", *flags), 91)
    assert json.loads((tmp_path / "r.json").read_text())["repair"]["stances"]["foot.r"][0][0] > 16
    said = capsys.readouterr().out
    assert "Jitter of" in said and "frames 31\N{EN DASH}33" in said and "Y up (inferred)" in said


def test_a_batch_takes_every_take_and_passes_over_other_arrays(library, tmp_path, capsys):
    (clips := tmp_path / "clips").mkdir()
    np.save(clips / "run.npy", np.array([joint_positions(rough(routine(slice(0, 30))))] * 2))
    np.save(clips / "camera.npy", np.eye(3))
    assert camr("batch", clips, "--target", library / "big.glb", "-o", tmp_path, "--method", "copy", "--repair") == 0
    assert sorted(path.name for path in (tmp_path / "big").glob("*.glb")) == ["run@take 1.glb", "run@take 2.glb"]
    assert "Passed over: 'camera.npy'" in capsys.readouterr().out


def test_a_lost_limb_is_not_taken_for_a_wrong_bone_map(library, tmp_path):
    lost = losing(routine(slice(0, 21)), "forearm.l", slice(3, None, 4), (2.0, 0.9, 1.6))
    (clip := tmp_path / "lost.bvh").write_text(bvh_of(Bones().rig(), matrices(lost), 25).text())
    played(copy(clip, library / "big.glb", tmp_path / "out.glb", "--fps", 30), 25)


def test_flags_that_would_do_nothing_are_refused(library, tmp_path, capsys):
    given = "retarget", library / "clips/walk.bvh", library / "big.glb", "-o", tmp_path / "out.glb", "--method", "copy"
    for flags, words in (
        (("--source-up", "z"), "its own axes"),
        (("--planted", "foot.l", 1, 2), "Switch on repair"),
        (("--repair", "--planted", "left", 1, 2), "foot.l, foot.r"),
        (("--repair", "--planted", "foot.l", "a", 2), "whole frames"),
    ):
        assert camr(*given, *flags) == 1 and words in capsys.readouterr().err
