"""The Windows zip on a Windows Python, under Wine."""

import os
import shutil
import subprocess
from pathlib import Path

import charset_normalizer

from tests.real_blender import DEBIAN, needs_debian
from tools.zips import complete_zip


@needs_debian
def test_the_solver_installs_and_runs_on_windows(tmp_path):
    archive = complete_zip(tmp_path, "windows-x64", "3.11")
    # Wine's own C runtime lacks functions that numpy calls, so Microsoft's beside the Python is used.
    libraries = "ucrtbase=n,b;mscoree,mshtml,winedbg.exe="
    wine = {"WINEPREFIX": str(tmp_path / "wine"), "WINEDEBUG": "-all", "WINEDLLOVERRIDES": libraries}
    environment = wine | {"PATH": os.environ["PATH"], "HOME": str(tmp_path), "LANG": "C.UTF-8"}
    environment |= {name: os.environ[name] for name in ("CAMR_BLENDER_ROOT", "TMPDIR") if name in os.environ}
    home = r"C:\users\Zoë Müller 田中\AppData\Roaming\Blender Foundation\Blender\4.5"
    shutil.copytree(Path(charset_normalizer.__file__).parent, tmp_path / "shipped/charset_normalizer")
    environment["SHIPPED_WITH_BLENDER"] = f"Z:{tmp_path / 'shipped'}"
    script = Path(__file__).with_name("on_windows.py")
    try:
        with (log := tmp_path / "log").open("wb") as file:
            command = [DEBIAN, "wine", "/opt/windows-python/python.exe", f"Z:{script}", f"Z:{archive}", home]
            subprocess.run(command, env=environment, stdin=subprocess.DEVNULL, stdout=file, stderr=file, timeout=900)
    finally:
        subprocess.run([DEBIAN, "wineserver", "-k"], env=environment, check=False, timeout=60)
    assert "all hold" in (said := log.read_text(errors="replace")), said
