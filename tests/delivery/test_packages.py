"""The zip, the wheel and the demo, as users get them."""

import email
import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import zipfile
from pathlib import Path

import bpy
import pytest
from packaging import tags
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name, parse_wheel_filename

import build
import camr_blender
from camr_blender.worker.install.bundle import bundled
from camr_blender.worker.install.machine import PYTHONS, this_platform, this_python
from camr_blender.worker.install.unpacking import unpack
from tests.bodies import ROOT
from tools.wheels import locked_wheels

FIRST_RETARGET = Path(__file__).with_name("first_retarget.py")
ON_LINUX = pytest.mark.skipif(
    (this_platform(), this_python()) != ("linux-x64", "3.11"), reason="builds environments from symbolic links"
)
BPY_ALONE = ("bpy*", "numpy*", "requests", "urllib3", "certifi", "idna", "charset*", "zstandard")


def run(*command, **keywords):
    finished = subprocess.run(
        [str(each) for each in command], capture_output=True, text=True, timeout=600, check=False, **keywords
    )
    assert finished.returncode == 0, finished.stdout + finished.stderr
    return finished.stdout


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    return Path(run(sys.executable, ROOT / "build.py", "zip", "-o", tmp_path_factory.mktemp("dist")).strip())


def assert_valid(archive):
    validator = next(Path(bpy.utils.resource_path("LOCAL")).rglob("blender_ext.py"))
    assert "Success" in run(sys.executable, validator, "validate", archive)


def test_blenders_validator_accepts_the_zip(archive):
    assert_valid(archive)
    with zipfile.ZipFile(archive) as zipped:
        assert tomllib.loads(zipped.read("blender_manifest.toml").decode())["version"] == camr_blender.__version__
        assert "models/camr.npz" in zipped.namelist() and not any("training" in name for name in zipped.namelist())


def environment_with(folder, *patterns):
    """A new Python that has only some of this one's packages."""
    run(sys.executable, "-m", "venv", "--without-pip", folder)
    packages = next(folder.glob("lib/*/site-packages"))
    for path in (path for pattern in patterns for path in Path(sysconfig.get_path("purelib")).glob(pattern)):
        (packages / path.name).symlink_to(path)
    return folder / "bin/python"


def first_retarget(folder, python, *arguments, before=()):
    """In a home with a space and an accent, among the settings of another Python."""
    home = folder / "Zoë Ng"
    variables = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "CAMR_PYTHON")}
    variables |= {"BLENDER_USER_RESOURCES": str(home), "PYTHONHOME": str(folder), "PIP_USER": "1"}
    variables |= {"PIP_REQUIRE_HASHES": "1", "PIP_REQUIRE_VIRTUALENV": "1", "PIP_PLATFORM": "win32"}
    output = run(*before, python, "-E", FIRST_RETARGET, *arguments, cwd=folder, env=variables)
    assert json.loads(output.splitlines()[-1])["after"]["contacts_kept_pct"] == 100
    assert list(home.glob("extensions/.user/user_default/camr/py*/torch"))


@ON_LINUX
def test_the_complete_zip_retargets_at_once_without_pip_or_a_network(tmp_path):
    archive = run(sys.executable, ROOT / "build.py", "zip", "--platform", "linux-x64", "-o", tmp_path).strip()
    python, offline = environment_with(tmp_path / "python", *BPY_ALONE), ["unshare", "--net"]
    assert subprocess.run([python, "-m", "pip"], capture_output=True, check=False).returncode
    if not shutil.which("unshare") or subprocess.run([*offline, "true"], capture_output=True, check=False).returncode:
        offline = []  # without privileges; Blender's online access is still off
    first_retarget(tmp_path, python, archive, before=offline)


@ON_LINUX
def test_the_small_zip_installs_its_solver_from_a_folder_of_wheels(archive, tmp_path):
    wheels = next(iter(locked_wheels("linux-x64", "3.11"))).parent
    first_retarget(tmp_path, environment_with(tmp_path / "python", *BPY_ALONE, "pip*"), archive, wheels)


@pytest.mark.skipif(not os.environ.get("CAMR_TEST_ZIPS"), reason="downloads 700 MB; set CAMR_TEST_ZIPS=1")
@pytest.mark.parametrize("python", PYTHONS)
@pytest.mark.parametrize("platform", ["windows-x64", "macos-arm64"])
def test_the_zips_of_other_platforms(tmp_path, platform, python):
    archive = Path(
        run(
            sys.executable, ROOT / "build.py", "zip", "--platform", platform, "--python", python, "-o", tmp_path
        ).strip()
    )
    assert_valid(archive)
    shutil.unpack_archive(archive, tmp_path / "addon")
    wheels = bundled(tmp_path / "addon").wheels
    versions = {name: version for name, version, _, _ in (parse_wheel_filename(wheel.name) for wheel in wheels)}
    windows = platform == "windows-x64"
    system = {
        "sys_platform": "win32" if windows else "darwin",
        "platform_system": "Windows" if windows else "Darwin",
        "os_name": "nt" if windows else "posix",
        "platform_machine": "AMD64" if windows else "arm64",
        "python_version": python,
        "python_full_version": f"{python}.0",
        "extra": "",
    }
    number, platforms = (
        tuple(map(int, python.split("."))),
        ["win_amd64"] if windows else list(tags.mac_platforms((14, 0), "arm64")),
    )
    fitting = {
        *tags.cpython_tags(number, [f"cp{python.replace('.', '')}"], platforms),
        *tags.compatible_tags(number, None, platforms),
    }
    for wheel in wheels:
        assert parse_wheel_filename(wheel.name)[3] & fitting, wheel.name
        with zipfile.ZipFile(wheel) as zipped:
            metadata = email.message_from_bytes(
                zipped.read(f"{'-'.join(wheel.name.split('-')[:2])}.dist-info/METADATA")
            )
        assert python in SpecifierSet(metadata.get("Requires-Python", ""))
        for needed in map(Requirement, metadata.get_all("Requires-Dist", [])):
            if not needed.marker or needed.marker.evaluate(system):
                assert versions[canonicalize_name(needed.name)] in needed.specifier, (wheel.name, needed)
    list(unpack(wheels, tmp_path / "p"))
    # The deepest folder that they are ever in, for a user with a name of 20 letters, and with Python's caches.
    deepest = rf"C:\Users\{'n' * 20}\AppData\Roaming\Blender Foundation\Blender\4.5\extensions\.user\user_default\camr"
    longest = max(len(str(path.relative_to(tmp_path))) for path in (tmp_path / "p").rglob("*"))
    assert len(deepest + r"\py311-0000\__pycache__\.cpython-311c") + longest <= 259


def test_a_python_is_found_through_the_windows_launcher(tmp_path, monkeypatch):
    monkeypatch.setenv("PYENV_ROOT", str(tmp_path))
    monkeypatch.setattr(shutil, "which", lambda name: "py" if name == "py" else None)
    real = subprocess.run
    monkeypatch.setattr(
        subprocess,
        "run",
        lambda command, **more: real(
            [sys.executable, *command[2:]] if command[:2] == ["py", "-3.11"] else [sys.executable, "-c", "exit(1)"],
            **more,
        ),
    )
    assert (build.find_python("3.11"), build.find_python("3.13")) == (sys.executable, None)


def test_the_wheel_runs_the_demo_outside_the_checkout(tmp_path):
    run(sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", tmp_path / "site", ROOT)
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    output = run(sys.executable, tmp_path / "site/bin/camr", "demo", cwd=tmp_path, env=environment)
    kept = float(output.split("Contacts kept: ")[1].split("%")[0].split()[-1])
    assert kept > 90 and (tmp_path / "out/demo.png").stat().st_size > 20_000

    example = (
        "import bpy, os, runpy; bpy.ops.wm.open_mainfile(filepath=os.path.abspath('out/demo.blend')); "
        f"runpy.run_path({str(ROOT / 'examples/retarget_open_scene.py')!r})"
    )
    assert "Made 'Routine on camr" in run(
        sys.executable, "-u", "-c", f"{example}; os._exit(0)", cwd=tmp_path, env=environment
    )
