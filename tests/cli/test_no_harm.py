"""A command harms no file that it was not asked to write, and a bad ending names its cause."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

from camr_blender.common.files import staged
from camr_blender.errors import explain
from tests.bodies import ROOT
from tests.cli.running import camr, copy, played


@pytest.fixture
def walk(library):
    return library / "clips" / "walk.bvh"


@pytest.mark.parametrize("character", ["big.glb", "big.fbx"])
def test_side_files_replace_only_their_own_earlier_version(walk, library, tmp_path, character):
    (tmp_path / "out.bin").write_text("mine")
    (tmp_path / "out.png").write_text("a texture")
    for _ in range(2):
        played(copy(walk, library / character, tmp_path / "out.gltf", "--preview"))
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        f"out.{ending}" for ending in ("2.bin", "bin", "gltf", "png", "preview1.png")
    ]
    assert (tmp_path / "out.bin").read_text() + (tmp_path / "out.png").read_text() == "minea texture"


def test_bad_outputs_are_refused_before_any_file_is_opened(library, tmp_path, capsys):
    (locked := tmp_path / "locked.glb").touch(0o444)
    (tmp_path / "folder.glb").mkdir()
    for flags, cause in (
        (("-o", locked), "read-only"),
        (("-o", tmp_path / "folder.glb"), "is a folder"),
        (("-o", tmp_path / "a.glb", "--report", tmp_path / "." / "a.glb"), "two outputs"),
    ):
        assert camr("retarget", tmp_path / "missing.bvh", library / "big.glb", *flags) == 1
        assert cause in capsys.readouterr().err


def test_two_writers_of_one_file_do_not_disturb_each_other(tmp_path):
    with staged(tmp_path / "out.txt") as first:
        first.write_text("first")
        with staged(tmp_path / "out.txt") as second:
            second.write_text("second")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.txt", "first")]


def test_a_full_disk_is_named_and_the_old_file_stays(walk, library, tmp_path, capsys, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    (tmp_path / "out.glb").write_text("old")
    monkeypatch.setattr("camr_blender.formats.gltf_package.write_gltf", full)
    assert camr("retarget", walk, library / "big.glb", "-o", tmp_path / "out.glb", "--method", "copy") == 1
    assert "disk is full" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
    assert "is full" in explain(RuntimeError(f"Error: Cannot open file: {os.strerror(errno.ENOSPC)}"))


def test_a_clip_that_was_cut_at_a_lines_end_is_refused(walk, library, tmp_path, capsys):
    (cut := tmp_path / "cut.bvh").write_text("".join(walk.read_text().splitlines(keepends=True)[:-6]))
    assert camr("retarget", cut, library / "big.glb", "-o", tmp_path / "out.glb", "--method", "copy") == 1
    assert "ends after 6 of the 12 frames" in capsys.readouterr().err


def test_a_frame_rate_cannot_get_round_the_limit_on_frames(walk, library, tmp_path, capsys):
    (slow := tmp_path / "slow.bvh").write_text(walk.read_text().replace("Frame Time: 0.0", "Frame Time: 9.0"))
    assert camr("retarget", slow, library / "big.glb", "-o", tmp_path / "out.glb", "--fps", 1000) == 1
    assert "frames" in capsys.readouterr().err
    assert camr("retarget", walk, library / "big.glb", "-o", tmp_path / "out.glb", "--fps", 3000) == 2


def test_commands_leave_nothing_in_the_temporary_folder(walk, library, tmp_path):
    (temporary := tmp_path / "temporary").mkdir()
    for command in (("retarget", walk, library / "big.glb"), ("batch", walk, "--target", library / "big.glb")):
        arguments = [*command, "-o", tmp_path / ("out.glb" if "retarget" in command else "out"), "--method", "copy"]
        environment = os.environ | {"TMPDIR": str(temporary)}
        subprocess.run([sys.executable, "-m", "camr_blender", *arguments], env=environment, cwd=ROOT, check=True)
    assert not [Path(each).name for each in temporary.iterdir()]
