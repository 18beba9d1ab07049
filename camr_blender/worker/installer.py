"""Installs the solver's packages into a folder of the add-on's own. Blender's packages are never touched."""

import importlib.util
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from ..errors import RetargetError
from ..files import PACKAGE

REQUIREMENTS = ("torch==2.13.0", "scipy==1.17.1", "numpy==2.3.5")
BUNDLED_WHEELS = PACKAGE / "solver_wheels"
_TORCH_INDEX = "https://download.pytorch.org/whl/"
# Lines of pip's output, and how far along they show it to be.
_MILESTONES = (
    ("Collecting", 0.05),
    ("Processing", 0.05),
    ("Downloading", 0.2),
    ("Installing collected", 0.6),
    ("Successfully installed", 0.9),
)


def folder_name() -> str:
    """Packages are built for one version of Python."""
    return f"py{sys.version_info.major}{sys.version_info.minor}"


def index_arguments(build: str) -> list[str]:
    """PyPI's torch is the CUDA build on Linux and the CPU build on Windows; the other comes from PyTorch's own
    index.
    """
    index = {("linux", "cpu"): "cpu", ("win32", "cuda"): "cu126"}.get((sys.platform, build))
    return ["--extra-index-url", _TORCH_INDEX + index] if index else []


def _pip() -> list[str]:
    if importlib.util.find_spec("pip"):
        return ["-m", "pip"]
    wheels = sorted(Path(sysconfig.get_path("stdlib"), "ensurepip", "_bundled").glob("pip-*.whl"))
    if not wheels:
        raise RetargetError(
            "Blender's Python has no pip. Name a Python that has torch and scipy in camr's preferences instead."
        )
    return [str(wheels[-1] / "pip")]


class Installation:
    """Runs in the background. The packages replace `folder` only once they have been seen to load."""

    def __init__(self, folder: Path, build: str, wheels: Path | None) -> None:
        if wheels and not any(wheels.glob("*.whl")):
            raise RetargetError(
                f"'{wheels}' holds no .whl files. Choose the folder with wheels of {', '.join(REQUIREMENTS)}."
            )
        self._folder, self._work = folder, folder.with_name(f"{folder.name}-new")
        self._checking = False
        source = ["--no-index", "--find-links", str(wheels)] if wheels else index_arguments(build)
        options = [
            "--only-binary=:all:",
            "--no-input",
            "--no-compile",
            "--disable-pip-version-check",
            "--no-warn-conflicts",
        ]
        command = [*_pip(), "install", "--target", str(self._work / "p"), *options, *source, *REQUIREMENTS]
        try:
            shutil.rmtree(self._work, ignore_errors=True)
            self._work.mkdir(parents=True)
            self._process = self._start(command)
        except OSError as error:
            raise RetargetError(
                f"Cannot install into '{folder}': {error.strerror}. Check its permissions and free space."
            ) from error

    def _start(self, arguments: list[str]) -> subprocess.Popen[bytes]:
        with (self._work / "log").open("ab") as log:
            flags = getattr(subprocess, "CREATE_NO_WINDOW", 0)
            return subprocess.Popen(
                [sys.executable, "-u", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                creationflags=flags,
            )

    def _log(self) -> list[str]:
        return [line.strip() for line in (self._work / "log").read_text(errors="replace").splitlines() if line.strip()]

    def progress(self) -> tuple[float, str]:
        """A rough share, and what is going on."""
        steps = [(share, line) for line in self._log() for word, share in _MILESTONES if line.startswith(word)]
        share = max((share for share, _ in steps), default=0.0)
        return (
            (0.95, "Checking that the packages load")
            if self._checking
            else (share, steps[-1][1][:70] if steps else "Starting pip")
        )

    def done(self) -> bool:
        """Call until true. Raises, with nothing left behind, if the installation failed."""
        status = self._process.poll()
        if status is None:
            return False
        if status:
            reason = " ".join(self._log()[-2:])
            self.cancel()
            raise RetargetError(
                "The solver could not be installed: "
                f"{reason} Check the connection or the folder of wheels, and the free disk space."
            )
        if not self._checking:
            check = "import sys; sys.path.insert(0, sys.argv[1]); import torch, scipy.spatial; torch.zeros(1).numpy()"
            self._checking, self._process = True, self._start(["-c", check, str(self._work / "p")])
            return False
        try:
            if self._folder.exists():
                self._folder.rename(self._work / "old")
            (self._work / "p").rename(self._folder)
        except OSError as error:
            raise RetargetError(
                f"Cannot replace '{self._folder}': {error.strerror}. Close other Blender windows and try again."
            ) from error
        finally:
            self.cancel()
        return True

    def cancel(self) -> None:
        self._process.kill()
        self._process.wait()
        shutil.rmtree(self._work, ignore_errors=True)
