"""Runs pip and the check of the packages, safe from the settings of the user's other Pythons."""

import importlib.util
import os
import subprocess
import sys
import sysconfig
from collections.abc import Generator
from pathlib import Path

from ...errors import RetargetError
from .machine import NO_WINDOW

# A studio needs these to reach its packages. Any other would change what is fetched, or where it goes.
_PIP_SETTINGS = {
    "INDEX_URL", "EXTRA_INDEX_URL", "FIND_LINKS", "PROXY", "CERT", "CLIENT_CERT", "TRUSTED_HOST", "TIMEOUT",
    "DEFAULT_TIMEOUT", "RETRIES", "CONFIG_FILE", "CACHE_DIR", "NO_CACHE_DIR", "KEYRING_PROVIDER",
}  # fmt: skip


class ChildFailed(Exception):
    """Holds the end of what it printed."""


def clean_environment() -> dict[str, str]:
    foreign = (n for n in os.environ if n.startswith("PYTHON") or (n.startswith("PIP_") and n[4:] not in _PIP_SETTINGS))
    return {name: os.environ[name] for name in os.environ.keys() - set(foreign)}


def pip_path() -> Path:
    """Python runs this folder as a program."""
    if (spec := importlib.util.find_spec("pip")) and spec.origin:
        return Path(spec.origin).parent
    wheels = sorted(Path(sysconfig.get_path("stdlib"), "ensurepip", "_bundled").glob("pip-*.whl"))
    if not wheels:
        raise RetargetError("Blender's Python has no pip. Install camr's complete zip for your platform instead.")
    return wheels[-1] / "pip"


def run_python(arguments: list[str], log: Path, variables: dict[str, str] | None = None) -> Generator[str, None, None]:
    """Yields the last line that it printed, until it ends. Closing this kills it."""
    with log.open("wb") as file:
        process = subprocess.Popen(
            [sys.executable, "-I", "-u", "-X", "utf8", *arguments],
            stdin=subprocess.DEVNULL,
            stdout=file,
            stderr=file,
            env=clean_environment() | (variables or {}),
            creationflags=NO_WINDOW,
        )

    def last(count: int) -> str:
        lines = log.read_text(encoding="utf-8", errors="replace").split("\n")
        return " ".join([line.strip() for line in lines if line.strip()][-count:])

    try:
        while process.poll() is None:
            yield last(1)
    finally:
        process.kill()
        process.wait()
    if process.returncode:
        raise ChildFailed(last(2) or f"exit status {process.returncode}")
