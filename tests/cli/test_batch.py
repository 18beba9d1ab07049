import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import bpy
import numpy as np
import pytest

from camr_blender.batch import runner
from camr_blender.batch.plan import unique_names
from camr_blender.cli import main
from camr_blender.exchange.importing import open_file
from tests.bodies import ROOT
from tests.cli.running import played
from tests.real_blender import blender, needs_blender

ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT)}


def arguments_for(clips, library, out, *flags, character="big.blend"):
    return [
        str(each) for each in ("batch", clips, "--target", library / character, "-o", out, "--method", "copy", *flags)
    ]


def statuses(out, report="report.json"):
    return {entry["name"]: entry["status"] for entry in json.loads((out / report).read_text())["clips"]}


def copies(library, folder, count):
    folder.mkdir()
    for number in range(count):
        shutil.copy(library / "clips/walk.bvh", folder / f"clip{number}.bvh")
    return folder


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_names_never_collide():
    names = unique_names({"a/Walk.bvh": "Walk", "b/walk.fbx": "walk", "run": "run", "odd": "../a:b@c."})
    assert len({name.lower() for name in names.values()}) == 4 and names["run"] == "run" and names["odd"] == "_._a_b_c_"


def test_a_broken_clip_fails_alone_and_a_second_run_skips(library, tmp_path):
    clips = copies(library, tmp_path / "clips", 2)
    (clips / "<b>broken.bvh").write_text("HIERARCHY\nROOT")
    out = clips / "out"
    assert main(arguments_for(clips, library, out, "--jobs", 2, "--target", library / "big.glb")) == 1
    assert statuses(out) == {"_b_broken": "failed", "clip0": "done", "clip1": "done"}
    assert len(list(out.glob("big-*/clip?.glb"))) == 4
    page = (out / "report.html").read_text()
    assert "&lt;b&gt;broken" in page and "<b>" not in page and page.index("broken") < page.index("clip0")

    (clips / "<b>broken.bvh").unlink()
    shutil.copy(library / "clips/hips.bvh", clips / "clip1.bvh")
    assert main(arguments_for(clips, library, out, "--target", library / "big.glb")) == 0
    assert statuses(out) == {"clip0": "skipped", "clip1": "done"}
    assert (
        main(
            arguments_for(clips / "clip0.*", library, out, "--target", library / "big.glb", "--root-motion", "in_place")
        )
        == 0
    )
    assert statuses(out) == {"clip0": "done"}


@pytest.mark.parametrize("combining", [[], ["--combine"]])
def test_mirror_and_key_tolerance_count_in_resuming_and_export_right(library, tmp_path, combining, capsys):
    clips, out, results = copies(library, tmp_path / "clips", 1), tmp_path / "out", []
    for flags in ([], ["--key-tolerance", 0.3], ["--key-tolerance", 0.3, "--mirror"]):
        assert main(arguments_for(clips, library, out, *flags, *combining)) == 0 and statuses(out) == {"clip0": "done"}
        results.append(played(next(out.glob("big/*.glb")))[1])
    assert 0 < np.abs(results[1] - results[0]).max() < 0.0031
    assert np.abs(results[2] - results[0][:, np.arange(12) ^ 1] * (-1, 1, 1)).max() < 0.005
    for flags, cause in (
        (["--key-tolerance", -1], "from 0 to 5"),
        (["--mirror", "--scenery", "Wall"], "miss its scenery"),
    ):
        assert main(arguments_for(clips, library, out, *flags)) == 1 and cause in capsys.readouterr().err


def test_inputs_are_never_overwritten(library, tmp_path):
    clips = copies(library, tmp_path / "big", 1)
    before = (clips / "clip0.bvh").read_bytes()
    assert main(arguments_for(clips, library, tmp_path, "--format", "bvh")) == 1
    assert (clips / "clip0.bvh").read_bytes() == before


@pytest.mark.parametrize(
    ("fault", "reason"), [("os.abort()", "stopped unexpectedly"), ("time.sleep(600)", "no progress")]
)
def test_a_clip_that_crashes_or_hangs_the_importer_fails_alone(library, tmp_path, monkeypatch, fault, reason):
    launcher = tmp_path / "faulty.py"
    launcher.write_text(
        f"import os, sys, time, pathlib\nsys.path.insert(0, {str(ROOT)!r})\n"
        "from camr_blender.batch import child\nreal = child.open_source\n"
        f"child.open_source = lambda path, *a, **k: {fault} if path.stem == 'clip0' else real(path, *a, **k)\n"
        "child.main(pathlib.Path(sys.argv[-1]))\n"
    )
    monkeypatch.setattr(runner, "LAUNCHER", launcher)
    assert main(arguments_for(copies(library, tmp_path / "clips", 2), library, tmp_path / "out", "--timeout", 12)) == 1
    assert statuses(tmp_path / "out") == {"clip0": "failed", "clip1": "done"}
    assert reason in (tmp_path / "out/report.html").read_text()


def test_a_killed_batch_resumes(library, tmp_path):
    arguments = arguments_for(copies(library, tmp_path / "clips", 6), library, out := tmp_path / "out")
    with subprocess.Popen([sys.executable, "-m", "camr_blender", *arguments], env=ENVIRONMENT) as process:
        wait_for((out / "big/.camr/clip1.json").exists)
        process.kill()
    time.sleep(0.5)
    assert main(arguments) == 0
    assert [statuses(out)[name] for name in ("clip0", "clip1", "clip5")] == ["skipped", "skipped", "done"]
    assert sorted(path.name for path in (out / "big").iterdir()) == [".camr", *(f"clip{n}.glb" for n in range(6))]


@pytest.mark.parametrize("kind", ["glb", "fbx"])
def test_clips_combine_into_one_file_whose_actions_are_clips_again(library, tmp_path, kind):
    assert main(arguments_for(library / "clips", library, tmp_path / "one", "--combine", "--format", kind)) == 0
    open_file(combined := tmp_path / f"one/big/big.{kind}", for_motion=True)
    lengths = {
        action.name.rpartition("|")[2]: round(action.frame_range[1] - action.frame_range[0]) + 1
        for action in bpy.data.actions
    }
    assert lengths == {"hips": 6, "walk": 12}
    if kind == "glb":
        assert main(arguments_for(combined, library, tmp_path / "two")) == 0
        assert sorted(path.name for path in (tmp_path / "two/big").glob("*.glb")) == ["big@hips.glb", "big@walk.glb"]


def test_shards_split_the_work(library, tmp_path):
    clips = copies(library, tmp_path / "clips", 3)
    for index in (1, 2):
        assert main(arguments_for(clips, library, tmp_path / "out", "--shard", f"{index}/2", "--format", "bvh")) == 0
    assert [sorted(statuses(tmp_path / "out", f"report-{n}-of-2.json")) for n in (1, 2)] == [
        ["clip0", "clip2"],
        ["clip1"],
    ]


@needs_blender
def test_inside_a_real_blender(library, tmp_path):
    clips = tmp_path / "clips"
    clips.mkdir()
    shutil.copy(library / "clips/hips.bvh", clips)
    (clips / "broken.bvh").write_text("nothing")
    script = ["--background", "--factory-startup", "--python", ROOT / "examples/batch.py", "--"]
    finished = blender(
        tmp_path, *script, clips, "--target", library / "big.fbx", "-o", tmp_path / "out", "--format", "fbx"
    )
    assert finished.returncode == 1, finished.stdout + finished.stderr
    assert statuses(tmp_path / "out") == {"broken": "failed", "hips": "done"}, finished.stdout
    assert open_file(tmp_path / "out/big/hips.fbx", for_motion=True).animation_data.action


def test_a_dask_cluster_that_loses_a_worker(library, tmp_path):
    pytest.importorskip("distributed")
    dask, known = str(Path(sys.executable).with_name("dask")), tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", known]
    processes = [subprocess.Popen([dask, "scheduler", "--port", "0", *local], env=ENVIRONMENT, cwd=tmp_path)]
    try:
        wait_for(lambda: known.exists() and known.read_text().endswith("}"))
        processes += [
            subprocess.Popen([dask, "worker", "--nthreads", "1", "--no-nanny", *local], env=ENVIRONMENT, cwd=tmp_path)
            for _ in range(2)
        ]
        out, address = tmp_path / "out", json.loads(known.read_text())["address"]
        arguments = arguments_for(copies(library, tmp_path / "clips", 10), library, out, "--scheduler", address)
        processes.append(batch := subprocess.Popen([sys.executable, "-m", "camr_blender", *arguments], env=ENVIRONMENT))
        wait_for(lambda: len(list(out.glob("big/*.glb"))) >= 2)
        processes[1].kill()
        assert not (out / "report.json").exists() and batch.wait(120) == 0
    finally:
        for process in processes:
            process.kill()
            process.wait()
    expected = [f"clip{number}" for number in range(10)]
    assert [entry["name"] for entry in json.loads((out / "report.json").read_text())["clips"]] == expected
    assert sorted(path.stem for path in out.glob("big/*.glb")) == expected


def test_the_benchmark_scores_a_folder_of_the_users(library):
    from benchmarks.scores import batch_reports, table

    lines = table(batch_reports([str(library / "clips/hips.bvh"), "--target", str(library / "big.fbx")])).splitlines()
    name, clips, _, _, world, buried, *_ = (cell.strip() for cell in lines[2].strip("|").split("|"))
    before, after = map(float, buried.split(" to "))
    assert (name, clips, world) == ("big", "1", "none") and before > 1 > after
