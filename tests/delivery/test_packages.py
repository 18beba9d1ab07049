"""The zip, the wheel and the demo, as users get them."""

import json
import os
import subprocess
import sys
import sysconfig
import tomllib
import zipfile
from pathlib import Path

import bpy
import pytest

import camr_blender
from camr_blender.worker.installer import REQUIREMENTS, Installation
from tests.bodies import ROOT

INSIDE_BLENDER = """
import importlib, importlib.util, json, os, sys, bpy
archive, wheels = sys.argv[1:]
assert importlib.util.find_spec("torch") is None
bpy.ops.extensions.package_install_files(filepath=archive, repo="user_default", enable_on_install=True)
name = "bl_ext.user_default.camr"
load = lambda module: importlib.import_module(f"{name}.{module}")
load("exchange.importing").empty_scene()
slim = load("humanoid.mannequin.body").make_mannequin(cell=3)
settings = bpy.context.scene.camr
settings.source, settings.target = (load("scene.mannequins").add_mannequin(slim, each) for each in "AB")
motion = load("humanoid.mannequin.routine").perform(slim).take(slice(130, 134))
binding = load("scene.reading").read_target(settings.source)
load("scene.writing").write_action(settings.source, binding, motion, 1, "Hips", "hips")
assert not bpy.ops.camr.retarget.poll() and not bpy.ops.camr.install_solver.poll()  # no solver, and offline
bpy.context.preferences.addons[name].preferences.wheels = wheels
assert bpy.ops.camr.install_solver() == bpy.ops.camr.retarget() == {"FINISHED"}
assert importlib.util.find_spec("torch") is None
print(settings.report, flush=True)
os._exit(0)
"""


def run(*command, **keywords):
    finished = subprocess.run(
        [str(each) for each in command], capture_output=True, text=True, timeout=600, check=False, **keywords
    )
    assert finished.returncode == 0, finished.stdout + finished.stderr
    return finished.stdout


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    return Path(run(sys.executable, ROOT / "build.py", "zip", "-o", tmp_path_factory.mktemp("dist")).strip())


def test_blenders_validator_accepts_the_zip(archive):
    validator = next(Path(bpy.utils.resource_path("LOCAL")).rglob("blender_ext.py"))
    assert "Success" in run(sys.executable, validator, "validate", archive)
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


@pytest.mark.skipif(sys.platform != "linux", reason="builds environments from symbolic links")
def test_the_zip_installs_its_solver_from_wheels_in_a_clean_blender(archive, tmp_path):
    wheels = Path(sys.prefix, "solver-wheels")
    run(sys.executable, "-m", "pip", "download", "--quiet", "--find-links", wheels, "--dest", wheels, *REQUIREMENTS)
    python = environment_with(
        tmp_path / "python", "bpy*", "numpy*", "pip*", "requests", "urllib3", "certifi", "idna", "charset*", "zstandard"
    )
    clean = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "CAMR_PYTHON")}
    output = run(
        python,
        "-c",
        INSIDE_BLENDER,
        archive,
        wheels,
        cwd=tmp_path,
        env=clean | {"BLENDER_USER_RESOURCES": str(tmp_path / "home")},
    )
    assert json.loads(output.splitlines()[-1])["after"]["contacts_kept_pct"] == 100
    assert list((tmp_path / "home").glob("extensions/.user/user_default/camr/py*/torch"))


def test_a_failed_installation_leaves_the_old_one(tmp_path):
    (tmp_path / "addon/solver/old").mkdir(parents=True)
    (tmp_path / "torch-2.13.0-py3-none-any.whl").write_text("damaged")
    installation = Installation(tmp_path / "addon/solver", "cpu", tmp_path)
    with pytest.raises(camr_blender.RetargetError, match="could not be installed"):
        while not installation.done():
            assert 0 <= installation.progress()[0] < 1
    assert [path.name for path in (tmp_path / "addon").rglob("*")] == ["solver", "old"]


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
