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
TAB, PREVIEW, RETARGET, CONTACTS, THIRD_CONTACT = 162, 98, 129, 192, 265
HEADER = 26


class Window:
    def __init__(self, folder, environment):
        self.folder, self.environment = folder, environment

    def wait(self, condition, seconds=90):
        deadline, file = time.monotonic() + seconds, self.folder / "state.json"
        while not (file.exists() and condition(state := json.loads(file.read_text()))):
            assert time.monotonic() < deadline, self.photograph("stuck")
            time.sleep(0.05)
        return state

    def send(self, *arguments):
        """Returns once Blender has had a few turns of its event loop, however slowly it draws."""
        subprocess.run(["xdotool", *map(str, arguments)], env=self.environment, check=True, timeout=20)
        sent = self.wait(bool)["ticks"]
        return self.wait(lambda state: state["ticks"] > sent + 3)

    def click(self, down, across=150):
        left, top = self.wait(bool)["corner"]
        for x in (left + across - 2, left + across):
            self.send("mousemove", x, top + down)
        return self.send("click", 1)

    def open_tab(self):
        """Opens camr's tab, whose pickers then fill from the selection, and widens the sidebar."""
        width = self.wait(lambda state: state["ticks"] > 5)["width"]
        assert any(self.click(TAB, across=width - 13)["source"] == "Source" for _ in range(5))
        left, top = self.wait(bool)["corner"]
        for x in (left + 12, left + 8):
            self.send("mousemove", x, top + 60)
        self.send("mousedown", 1)
        for x in (left - 30, left - 122):
            self.send("mousemove", x, top + 60)
        self.send("mouseup", 1)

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
        with (tmp_path / "log").open("w") as log, subprocess.Popen(command, env=environment, stderr=log) as blender:
            try:
                yield Window(tmp_path, environment)
            finally:
                blender.kill()
                screen.terminate()


def test_preview_cancel_retarget_and_undo(window):
    window.open_tab()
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
    window.send("mousemove", 300, 300)
    window.send("key", "ctrl+z")
    assert window.wait(lambda state: state["actions"] == 1, seconds=20)["contacts"] >= 4

    window.click(CONTACTS)
    window.click(THIRD_CONTACT)
    window.wait(lambda state: state["mode"] == "WEIGHT_PAINT", seconds=20)
    window.photograph("contact")

    window.click(CONTACTS)
    for below in (5, 4):
        window.click(CONTACTS + below * HEADER)
    window.click(CONTACTS + 4 * HEADER + 30, across=100)  # Find Bones
    window.wait(lambda state: state["bones"] == 52, seconds=30)
    window.photograph("bones")
    for below in (3, 2):
        window.click(CONTACTS + below * HEADER)
    window.photograph("settings")
    window.click(CONTACTS + HEADER)
    window.click(CONTACTS + HEADER + 30)  # Suggest
    window.wait(lambda state: state["things"] == 1, seconds=30)
    window.photograph("world")

    window.click(RETARGET)
    window.wait(lambda state: state["running"])
    (window.folder / "open another file").touch()
    assert (
        window.wait(lambda state: not state["source"] and not state["running"] and not state["workers"], seconds=30)[
            "actions"
        ]
        == 0
    )
    assert "Traceback" not in (window.folder / "log").read_text()
