"""The add-on's zips: the small one, and complete ones with the solver's wheels."""

import json
import sys
import sysconfig
import tempfile
import zipfile
from pathlib import Path

from camr_blender import __version__
from camr_blender.common.files import NETWORKS, weights_path
from camr_blender.worker.install import bundle
from camr_blender.worker.install.machine import this_platform, this_python

from .wheels import IN_BLENDER, is_locked, locked_wheels, resolved_wheels

ROOT = Path(__file__).resolve().parents[1]


def _write(archive: Path, wheels: dict[Path, str], platform: str = "", python: str = "") -> Path:
    """Blender wants the package's contents at the zip's root, beside the manifest.

    The manifest lists none of the solver's wheels, or Blender would put them ahead of its own numpy for every add-on.
    It lists no platforms either, so that the add-on itself can say which zip to get.
    """
    package = ROOT / "camr_blender"
    files = {path.relative_to(package).as_posix(): path for path in sorted(package.rglob("*.py"))}
    files |= {name: ROOT / name for name in ("blender_manifest.toml", "LICENSE", "models/README.md")}
    files |= {f"models/{name}.npz": weights_path(name) for name in NETWORKS}
    files |= {f"libraries/{wheel.name}": wheel for wheel in locked_wheels(*IN_BLENDER)}
    files |= {f"{bundle.FOLDER}/{wheel.name}": wheel for wheel in wheels}
    archive.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(archive, "w", strict_timestamps=False) as zipped:
        for name, path in files.items():
            zipped.write(path, name, zipfile.ZIP_STORED if path.suffix == ".whl" else zipfile.ZIP_DEFLATED)
        if wheels:
            contents: dict[str, object] = {
                "format_version": bundle.FORMAT_VERSION,
                "platform": platform,
                "python": python,
            }
            contents["wheels"] = {wheel.name: digest for wheel, digest in wheels.items()}
            zipped.writestr(f"{bundle.FOLDER}/{bundle.CONTENTS}", json.dumps(contents, indent=1))
    return archive


def small_zip(folder: Path) -> Path:
    return _write(folder / f"camr-{__version__}.zip", {})


def complete_zip(folder: Path, platform: str, python: str) -> Path:
    return _write(folder / bundle.zip_name(platform, python), locked_wheels(platform, python), platform, python)


def offline_zip(folder: Path) -> Path:
    """Complete for this computer and this Python, also where the lock file has no wheels for them."""
    here = this_platform(), this_python()
    name = f"camr-{__version__}-offline-{sysconfig.get_platform()}-py{sys.version_info[0]}{sys.version_info[1]}.zip"
    with tempfile.TemporaryDirectory() as scratch:
        return _write(
            folder / name, locked_wheels(*here) if is_locked(*here) else resolved_wheels(Path(scratch)), *here
        )
