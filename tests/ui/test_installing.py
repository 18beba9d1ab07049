"""The first run and Install Solver, without a window."""

import bpy
import pytest

from camr_blender.ui import installing, preferences
from camr_blender.ui.installing import Installing
from camr_blender.ui.retarget_operators import retarget_steps
from camr_blender.worker import client
from tests.wheels import tiny_bundle


@pytest.fixture
def folder(settings, tmp_path, monkeypatch):
    bundle = tiny_bundle(tmp_path)
    monkeypatch.delenv("CAMR_PYTHON", raising=False)
    monkeypatch.setattr(preferences, "packages_folder", lambda: tmp_path / "py")
    for module in (client, preferences):
        monkeypatch.setattr(module, "bundled", lambda: bundle)
    return tmp_path / "py"


def test_escaping_from_the_first_retarget_does_not_cancel_the_unpacking(folder):
    steps = retarget_steps(lambda text: None)
    assert "Unpacking" in next(steps)[1]
    steps.close()
    assert bpy.app.timers.is_registered(installing.advance)
    while installing.advance():
        pass
    assert (folder / "torch").is_dir() and not Installing.error


def test_the_cancel_button_does(folder):
    next(installing.solver_ready())
    assert not bpy.ops.camr.install_solver.poll() and bpy.ops.camr.cancel_install() == {"FINISHED"}
    assert not folder.exists() and not bpy.app.timers.is_registered(installing.advance)
    assert bpy.ops.camr.install_solver() == {"FINISHED"} and (folder / "torch").is_dir()
