"""Each fault ends in a working solver, or in its true cause with the earlier solver intact."""

import errno
import platform
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import pytest

from camr_blender import RetargetError
from camr_blender.worker.install import installation, machine, unpacking
from camr_blender.worker.install.installation import install
from tests.wheels import tiny_bundle


@pytest.fixture
def folder(tmp_path):
    (earlier := tmp_path / "Zoë Ng" / "py311").mkdir(parents=True)
    (earlier / "old").touch()
    return earlier


def assert_refused(folder, source, cause):
    with pytest.raises(RetargetError, match=cause):
        list(install(folder, source))
    assert [path.name for path in folder.iterdir()] == ["old"] and not list(folder.parent.glob("py311-*"))


def test_leftovers_long_paths_and_escaping_names_do_no_harm(folder, tmp_path):
    (folder.with_name("py311-new") / "p/torch").mkdir(parents=True)
    extra = {f"tiny-1.dist-info/licenses/{'deep/' * 60}LICENSE": "", "../../escaped": ""}
    shares = [share for share, _ in install(folder, tiny_bundle(tmp_path, **extra))]
    assert shares == sorted(shares) and sorted(path.name for path in folder.iterdir()) == ["numba", "scipy", "torch"]
    assert not list(folder.parent.glob("py311-*")) and not list(tmp_path.rglob("escaped"))


@pytest.mark.parametrize(("path", "expected"), [(r"C:\a", r"\\?\C:\a"), (r"\\host\share\a", r"\\?\UNC\host\share\a")])
def test_windows_paths_are_written_without_their_limit(monkeypatch, path, expected):
    monkeypatch.setattr(unpacking, "sys", SimpleNamespace(platform="win32"))
    assert str(unpacking.extended(SimpleNamespace(absolute=lambda: PureWindowsPath(path)))) == expected


def test_a_full_disk(folder, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1000))
        assert_refused(folder, tiny_bundle(tmp_path), r"disk is full \(100 MB")

    def fill_up(*_):
        yield 1
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(unpacking, "_extracted", fill_up)
    assert_refused(folder, tiny_bundle(tmp_path), "disk is full")


@pytest.mark.parametrize("attempts", [2, 10**9], ids=["for a moment", "for good"])
def test_a_locked_file(folder, tmp_path, monkeypatch, attempts):
    real, refused = Path.rename, []

    def rename(path, other):
        if path.name == "p" and len(refused) < attempts:
            refused.append(path)
            raise PermissionError(errno.EACCES, "Access is denied", str(path))
        return real(path, other)

    monkeypatch.setattr(Path, "rename", rename)
    monkeypatch.setattr(installation, "LOCKED_SECONDS", 0.3 if attempts > 2 else 60)
    if attempts > 2:
        assert_refused(folder, tiny_bundle(tmp_path), "in use or protected")
    else:
        assert list(install(folder, tiny_bundle(tmp_path))) and (folder / "torch").is_dir()


def test_two_blenders_at_once(tmp_path):
    first, second = (install(tmp_path / "py311", tiny_bundle(tmp_path), replace=False) for _ in range(2))
    next(first)
    assert "another Blender" in next(second)[1]
    list(first)
    assert list(second) == [] and (tmp_path / "py311/torch").is_dir()


def test_cancelling_leaves_the_earlier_solver(folder, tmp_path):
    steps = install(folder, tiny_bundle(tmp_path))
    next(steps)
    steps.close()
    assert sorted(path.name for path in folder.parent.rglob("*")) == ["old", "py311", "py311.lock"]


def test_bad_wheels(folder, tmp_path):
    bundle = tiny_bundle(tmp_path)
    assert_refused(folder, replace(bundle, wheels=dict.fromkeys(bundle.wheels, "0" * 64)), "is damaged")
    assert_refused(folder, tiny_bundle(tmp_path, **{"scipy/spatial.py": "raise OSError('no DLL')"}), "load: .*no DLL")
    assert_refused(folder, folder, "holds no .whl files")


def test_the_wrong_zip_says_which_to_get(folder, tmp_path):
    assert_refused(
        folder, replace(tiny_bundle(tmp_path), python="3.9"), f"Install camr-.*-{machine.this_platform()}-py3"
    )


@pytest.mark.parametrize(
    ("name", "kernel", "cause"),
    [("macos-x64", "23.1", "Intel Macs"), ("macos-arm64", "22.6", "macOS 14"), ("windows-arm64", "11", "x64 build")],
)
def test_platforms_without_a_torch_are_told_before_any_download(folder, monkeypatch, name, kernel, cause):
    monkeypatch.setattr(machine, "this_platform", lambda: name)
    monkeypatch.setattr(platform, "release", lambda: kernel)
    monkeypatch.delattr(installation, "run_python")
    assert_refused(folder, "cpu", cause)


@pytest.mark.parametrize(
    ("system", "card", "expected"),
    [
        ("win32", "GeForce RTX 5080, 12.0, 581.29", "2.13.0+cu130"),
        ("win32", "GeForce GTX 1060, 6.1, 581.29\nGeForce RTX 5080, 12.0, 581.29", "2.13.0+cu130"),
        ("linux", "GeForce RTX 5080, 12.0, 580.65.06", "torch===2.13.0"),
        ("linux", "GeForce GTX 1070, 6.1, 580.65.06", "2.13.0+cu126"),
        ("win32", "GeForce RTX 3060, 8.6, 560.94", "2.13.0+cu126"),
        ("win32", "GeForce RTX 5080, 12.0, 572.16", "driver 580 or later"),
        ("linux", "GeForce GTX 780, 3.5, 470.256", "no build for the GeForce GTX 780"),
        ("linux", "", "No NVIDIA card"),
    ],
)
def test_the_cuda_build_suits_the_card_and_its_driver(monkeypatch, system, card, expected):
    monkeypatch.setattr(machine, "sys", SimpleNamespace(platform=system, version_info=sys.version_info))
    monkeypatch.setattr(shutil, "which", lambda name: name)
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: SimpleNamespace(stdout=card))
    try:
        chosen = machine.torch_arguments("cuda")[0]
    except RetargetError as error:
        chosen = str(error)
    assert expected in chosen


def test_a_folder_that_lacks_a_package_is_installed_again(tmp_path):
    ((folder := tmp_path / "py") / "torch").mkdir(parents=True)
    list(install(folder, tiny_bundle(tmp_path), replace=False))
    assert (folder / "numba").is_dir()
