"""The add-on's own wheels, and the solver's for each platform, as the lock file names them."""

import hashlib
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from camr_blender.worker.install.installation import OTHER_PACKAGES
from camr_blender.worker.install.machine import PLATFORMS, PYTHONS, TORCH, TORCH_INDEX

LOCK = Path(__file__).with_name("wheels.lock.json")
CACHE = Path(__file__).resolve().parents[1] / "build" / "wheels"
FORMAT_VERSION = 1
# pip judges markers by the machine that it runs on, so another platform's dependencies have to be listed.
DEPENDENCIES = (
    "filelock", "fsspec", "jinja2", "markupsafe", "mpmath<1.4", "networkx", "setuptools", "sympy", "typing-extensions",
)  # fmt: skip
IN_BLENDER = "any", "3.11"  # the entry of the pure Python wheels that the manifest lists
TAGS = {
    "any": ["any"],
    "windows-x64": ["win_amd64"],
    "macos-arm64": ["macosx_14_0_arm64"],
    "linux-x64": ["manylinux_2_28_x86_64", "manylinux_2_27_x86_64", "manylinux2014_x86_64"],
}


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _download(requirements: list[str], platform: str, python: str, folder: Path) -> bool:
    command = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps", "--only-binary=:all:"]
    command += ["--python-version", python, *(f"--platform={tag}" for tag in TAGS[platform])]
    command += ["--dest", str(folder), "--find-links", str(CACHE), *requirements]
    # PyPI has no CPU build of torch for Linux.
    sources: list[list[str]] = [[]]
    if platform == "linux-x64":
        sources.append(["--extra-index-url", TORCH_INDEX + "cpu", "--retries", "1"])
    for source in sources:
        if not (done := subprocess.run(command + source, capture_output=True, text=True, check=False)).returncode:
            return True
    print(*done.stderr.strip().splitlines()[-1:], file=sys.stderr)
    return False


def _locked() -> dict[str, dict[str, str]]:
    return dict(json.loads(LOCK.read_bytes())["wheels"]) if LOCK.exists() else {}


def is_locked(platform: str, python: str) -> bool:
    return f"{platform} {python}" in _locked()


def locked_wheels(platform: str, python: str) -> dict[Path, str]:
    """The files with their SHA-256. Those that the cache lacks are downloaded."""
    if not is_locked(platform, python):
        sys.exit(
            f"{LOCK.name} has no wheels for {platform} and Python {python}. Add them with "
            f"`python build.py lock --platform {platform} --python {python}`, on a machine that reaches {TORCH_INDEX}."
        )
    wheels = {CACHE / name: digest for name, digest in _locked()[f"{platform} {python}"].items()}
    CACHE.mkdir(parents=True, exist_ok=True)
    if missing := [path for path, digest in wheels.items() if not path.exists() or digest_of(path) != digest]:
        with tempfile.TemporaryDirectory(dir=CACHE.parent) as folder:
            for path in missing:
                path.unlink(missing_ok=True)
            if not _download(
                ["===".join(path.name.split("-")[:2]) for path in missing], platform, python, Path(folder)
            ):
                sys.exit("The solver's wheels could not be downloaded. Check the connection.")
            for path in missing:
                if not (fetched := Path(folder, path.name)).exists() or digest_of(fetched) != wheels[path]:
                    sys.exit(f"The download of {path.name} is not the file that {LOCK.name} names. Do not use it.")
                fetched.replace(path)
    return wheels


def resolved_wheels(folder: Path) -> dict[Path, str]:
    """For this very platform and Python, whatever pip picks."""
    command = [sys.executable, "-m", "pip", "download", "--quiet", "--only-binary=:all:", "--dest", str(folder)]
    if subprocess.run([*command, f"torch=={TORCH}", *OTHER_PACKAGES], check=False).returncode:
        sys.exit("The solver's wheels could not be downloaded. Check the connection.")
    return {path: digest_of(path) for path in sorted(folder.glob("*.whl"))}


def lock(platform: str | None, python: str | None) -> None:
    """Takes the newest wheels that fit. Entries whose wheels cannot be had stay as they are."""
    locked = _locked()
    CACHE.mkdir(parents=True, exist_ok=True)
    for each in [platform] if platform else PLATFORMS:
        for version in [python] if python else PYTHONS:
            torch = f"torch==={TORCH}" + "+cpu" * (each == "linux-x64")
            with tempfile.TemporaryDirectory(dir=CACHE.parent) as folder:
                if not _download([torch, *OTHER_PACKAGES, *DEPENDENCIES], each, version, Path(folder)):
                    print(f"Not locked: {each} with Python {version}", file=sys.stderr)
                    continue
                files = [path.replace(CACHE / path.name) for path in sorted(Path(folder).iterdir())]
            locked[f"{each} {version}"] = {path.name: digest_of(path) for path in files}
    LOCK.write_text(json.dumps({"format_version": FORMAT_VERSION, "wheels": locked}, indent=1, sort_keys=True) + "\n")
