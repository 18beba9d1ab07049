"""The Blender executable that `.ci/debian --set-up` provides, and a window of it on a virtual screen."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from tools.zips import ROOT, small_zip

BLENDER, DEBIAN = ROOT / ".ci/blender", ROOT / ".ci/debian"
DEBIAN_ROOT = Path(os.environ.get("CAMR_BLENDER_ROOT", "/var/cache/camr-blender-4.3"))
needs_blender = needs_debian = pytest.mark.skipif(
    not (DEBIAN_ROOT / "ready").exists(), reason="needs `.ci/debian --set-up`"
)
needs_screen = pytest.mark.skipif(
    not all(map(shutil.which, ("Xvfb", "openbox", "xdotool", "import"))),
    reason="needs Xvfb, openbox, xdotool and ImageMagick",
)
WIDTH, HEIGHT = 1280, 1000


def environment_for(home):
    return os.environ | {"HOME": str(home), "BLENDER_USER_RESOURCES": str(home), "CAMR_PYTHON": sys.executable}


def blender(home, *arguments):
    command = [BLENDER, *map(str, arguments)]
    return subprocess.run(command, env=environment_for(home), timeout=300, capture_output=True, text=True, check=False)


def install_extension(home):
    done = blender(home, "--command", "extension", "install-file", "-r", "user_default", "-e", small_zip(home))
    assert done.returncode == 0, done.stdout + done.stderr


class Window:
    """Set CAMR_SCREENSHOTS to a folder to keep its pictures."""

    def __init__(self, folder, environment):
        self.folder, self.environment = folder, environment

    def ask(self, code, seconds=120):
        """The value of the last of the statements in `code`."""
        (self.folder / "question.new").write_text(code)
        (self.folder / "question.new").replace(self.folder / "question")
        deadline, answer = time.monotonic() + seconds, self.folder / "answer"
        while not answer.exists():
            assert time.monotonic() < deadline, self.log()
            time.sleep(0.01)
        reply = json.loads(answer.read_text())
        answer.unlink()
        assert "error" not in reply, reply["error"]
        return reply["value"]

    def wait(self, code, seconds=120):
        deadline = time.monotonic() + seconds
        while not (value := self.ask(code)):
            assert time.monotonic() < deadline, (code, self.photograph("stuck"), self.log())
        return value

    def send(self, *arguments):
        """Returns once Blender has had a few turns of its event loop, however slowly it draws."""
        subprocess.run(["xdotool", *map(str, arguments)], env=self.environment, check=True, timeout=20)
        for _ in range(3):
            self.ask("1")

    def move(self, x, y):
        for nudge in (2, 0):
            self.send("mousemove", x - nudge, y)

    def in_sidebar(self, down, across=0.45):
        """A point of the screen, by pixels below the sidebar's top and a share of its width."""
        left, top, width = self.ask("r = region('UI'); r.x, window().height - r.y - r.height, r.width")
        return round(left + across * width), top + down

    def click(self, down, across=0.45):
        self.move(*self.in_sidebar(down, across))
        self.send("click", 1)

    def drag(self, start, *path):
        self.move(*start)
        self.send("mousedown", 1)
        for point in path:
            self.move(*point)
        self.send("mouseup", 1)

    def key(self, name):
        """Over the 3D view."""
        self.move(60, 400)
        self.send("key", name)

    def open_tab(self):
        self.wait("region('UI').width > 1 and region('UI').active_panel_category != 'UNSUPPORTED'")
        self.ask("region('UI').active_panel_category = 'camr'; region('UI').tag_redraw()")
        self.move(60, 400)

    def photograph(self, name):
        time.sleep(0.5)
        path = Path(os.environ.get("CAMR_SCREENSHOTS", self.folder), f"{name}.png")
        subprocess.run(["import", "-window", "root", path], env=self.environment, check=True, timeout=30)
        return path

    def log(self):
        return (self.folder / "log").read_text()


@contextmanager
def started(command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(3)
            except subprocess.TimeoutExpired:
                process.kill()


@contextmanager
def open_window(home, scene, folder):
    """`home` has the extension installed."""
    screen = ["Xvfb", "-displayfd", "1", "-screen", "0", f"{WIDTH}x{HEIGHT}x24", "-dpi", "96", "-nolisten", "tcp"]
    with started(screen, stdout=subprocess.PIPE, text=True) as server, (folder / "log").open("w") as log:
        environment = environment_for(home) | {"DISPLAY": f":{server.stdout.readline().strip()}"}
        inside = ROOT / "tests/delivery/in_window.py"
        command = [BLENDER, "-noaudio", "--window-fullscreen", scene, "--python", inside, "--", folder]
        with (
            started(["openbox"], env=environment, stderr=subprocess.DEVNULL),
            started(command, env=environment, stdout=log, stderr=log),
        ):
            window = Window(folder, environment)
            window.wait(f"window().height == {HEIGHT}")
            window.open_tab()
            yield window
