"""The wheels that a complete zip brings along."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from ...common.files import PACKAGE
from ...common.version import __version__
from .machine import PLATFORMS, PYTHONS, this_platform, this_python

FOLDER, CONTENTS = "solver_wheels", "contents.json"
FORMAT_VERSION = 1


@dataclass(frozen=True)
class Bundle:
    platform: str
    python: str
    wheels: dict[Path, str]  # their SHA-256

    @property
    def misfit(self) -> str:
        """Why it is of no use here, or an empty string."""
        ours = this_platform(), this_python()
        if (self.platform, self.python) == ours:
            return ""
        if ours[0] in PLATFORMS and ours[1] in PYTHONS:
            fix = f"Install {zip_name(*ours)} instead"
        else:
            fix = "Press Install Solver to download the right packages"
        return f"This zip is for {self.platform} with {PYTHONS.get(self.python, f'Python {self.python}')}. {fix}"


def zip_name(platform: str, python: str) -> str:
    return f"camr-{__version__}-{platform}-py{python}.zip"


@cache  # the panel asks on every redraw
def bundled(package: Path = PACKAGE) -> Bundle | None:
    try:
        contents = json.loads((package / FOLDER / CONTENTS).read_bytes())
    except FileNotFoundError:
        return None
    wheels = {package / FOLDER / name: digest for name, digest in contents["wheels"].items()}
    return Bundle(contents["platform"], contents["python"], wheels)
