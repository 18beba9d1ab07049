"""Real clicks in a real Blender window, on a virtual screen. Set CAMR_SCREENSHOTS to a folder to keep the pictures."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.bodies import lend_numpy

pytestmark = pytest.mark.skipif(
    not all(map(shutil.which, ("blender", "Xvfb", "xdotool", "import"))),
    reason="needs blender, Xvfb, xdotool and ImageMagick",
)

# Pixels below the sidebar's top edge.
PREVIEW, RETARGET, CONTACTS, FIRST_CONTACT = 100, 130, 165, 200


class Window:
    def __init__(self, folder, environment):
        self.folder, self.environment = folder, environment

    def wait(self, condition, seconds=120):
        deadline, file = time.monotonic() + seconds, self.folder / "state.json"
        while not (file.exists() and condition(state := json.loads(file.read_text()))):
            assert time.monotonic() < deadline, self.photograph("stuck")
            time.sleep(0.05)
        return state

    def send(self, *arguments):
        subprocess.run(["xdotool", *map(str, arguments)], env=self.environment, check=True, timeout=20)

    def click(self, down):
        left, top = self.wait(bool)["corner"]
        for x in (left + 140, left + 150):
            self.send("mousemove", x, top + down, "sleep", 0.5)
        self.send("click", 1)

    def photograph(self, name):
        time.sleep(1.5)
        path = Path(os.environ.get("CAMR_SCREENSHOTS", self.folder), f"{name}.png")
        subprocess.run(["import", "-window", "root", path], env=self.environment, check=True, timeout=30)
        return path


@pytest.fixture
def window(tmp_path):
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1280x800x24", "-nolisten", "tcp"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as screen:
        lent = {"PYTHONPATH": str(lend_numpy(tmp_path)), "CAMR_PYTHON": sys.executable, "HOME": str(tmp_path)}
        environment = os.environ | lent | {"DISPLAY": f":{screen.stdout.readline().strip()}"}
        command = [
            "blender",
            "--factory-startup",
            "-noaudio",
            "--python-use-system-env",
            "--window-geometry",
            "0",
            "0",
            "1280",
            "800",
        ]
        command += ["--python", Path(__file__).with_name("in_window.py"), "--", tmp_path / "state.json"]
        with subprocess.Popen(command, env=environment) as blender:
            try:
                yield Window(tmp_path, environment)
            finally:
                blender.kill()
                screen.terminate()


def test_preview_cancel_retarget_and_undo(window):
    window.wait(lambda state: state["source"] == "Source")
    window.photograph("panel")
    window.click(PREVIEW)
    window.wait(lambda state: state["contacts"] >= 4)

    window.click(RETARGET)
    window.wait(lambda state: state["running"] and state["share"] > 0)
    window.send("key", "Escape")
    assert window.wait(lambda state: not state["running"] and not state["workers"], seconds=10)["actions"] == 1

    window.click(RETARGET)
    window.wait(lambda state: state["running"])
    window.photograph("running")
    window.wait(lambda state: state["actions"] == 2 and not state["running"])
    window.photograph("report")
    window.send("mousemove", 300, 300, "sleep", 0.5, "key", "ctrl+z")
    assert window.wait(lambda state: state["actions"] == 1, seconds=20)["contacts"] >= 4

    window.click(CONTACTS)
    window.photograph("list")
    window.click(FIRST_CONTACT)
    window.wait(lambda state: state["mode"] == "WEIGHT_PAINT", seconds=20)
    window.photograph("contact")
