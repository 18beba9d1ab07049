"""Sets up an environment in .venv and runs the demo or the tests, or builds the add-on's zip."""

from __future__ import annotations

import argparse
import ctypes
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent
SUPPORTED_PYTHONS = ("3.11", "3.13")  # the versions that bpy is built for
PLATFORMS = ("windows-x64", "macos-arm64", "linux-x64")
# What the bpy module and its renderer load on Linux, and the Debian package that has each.
LIBRARIES = {
    "libX11.so.6": "libx11-6",
    "libXext.so.6": "libxext6",
    "libXfixes.so.3": "libxfixes3",
    "libXi.so.6": "libxi6",
    "libXrender.so.1": "libxrender1",
    "libXxf86vm.so.1": "libxxf86vm1",
    "libxkbcommon.so.0": "libxkbcommon0",
    "libSM.so.6": "libsm6",
    "libICE.so.6": "libice6",
    "libgomp.so.1": "libgomp1",
    "libGL.so.1": "libgl1 libgl1-mesa-dri",
    "libEGL.so.1": "libegl1",
    "libEGL_mesa.so.0": "libegl-mesa0 libgl1-mesa-dri",
}


def run(*command: str | Path) -> None:
    if status := subprocess.run(command, cwd=ROOT, check=False).returncode:
        sys.exit(status)


def read_toml(name: str) -> dict[str, Any]:
    import tomllib  # not at the top: an older Python must get far enough to find a supported one

    return tomllib.loads((ROOT / name).read_text(encoding="utf-8"))


def find_python(version: str) -> str | None:
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    pythons = [shutil.which(f"python{version}"), *sorted(pyenv.glob(f"versions/{version}.*/bin/python"))]
    commands = [[str(python)] for python in pythons if python]
    if launcher := shutil.which("py"):  # on Windows, Pythons have no version in their names
        commands.append([launcher, f"-{version}"])
    for command in commands:
        asked = [*command, "-X", "utf8", "-c", "import ensurepip, sys; print(sys.executable)"]
        if not (
            answer := subprocess.run(asked, capture_output=True, encoding="utf-8", errors="replace", check=False)
        ).returncode:
            return answer.stdout.strip()
    return None


def use_supported_python() -> None:
    if f"{sys.version_info.major}.{sys.version_info.minor}" not in SUPPORTED_PYTHONS:
        python = next(filter(None, map(find_python, SUPPORTED_PYTHONS)), None)
        if python is None:
            sys.exit("Blender's bpy module needs Python 3.11 or 3.13. Install one, and run this command with it.")
        sys.exit(subprocess.run([python, *sys.argv], check=False).returncode)


def install_system_libraries() -> None:
    missing = []
    for library, packages in LIBRARIES.items() if sys.platform == "linux" else ():
        try:
            ctypes.CDLL(library)
        except OSError:
            missing += packages.split()
    if missing and not (shutil.which("apt-get") and os.geteuid() == 0):
        sys.exit(
            f"Blender needs system libraries. On Debian or Ubuntu, run:\n  sudo apt-get install {' '.join(missing)}"
        )
    if missing:
        run("apt-get", "update", "-qq")
        run("apt-get", "install", "-y", "-qq", "--no-install-recommends", *missing)


def environment(folder: Path, requirements: list[str], base: str = sys.executable) -> Path:
    """The Python of a virtual environment that has these packages."""
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp = folder / "camr-requirements.txt"
    if not python.exists():
        run(base, "-m", "venv", folder)
    if not stamp.exists() or not set(requirements) <= set(stamp.read_text().splitlines()):
        print(f"Installing packages into {folder}. The first time takes a few minutes.", flush=True)
        run(python, "-m", "pip", "install", "--quiet", *requirements)
        stamp.write_text("\n".join(requirements))
    return python


def project_python(*extras: str) -> Path:
    install_system_libraries()
    project = read_toml("pyproject.toml")["project"]
    requirements = project["dependencies"] + [
        each for extra in extras for each in project["optional-dependencies"][extra]
    ]
    return environment(ROOT / ".venv", requirements)


def test(bpy_version: str | None, pytest_arguments: list[str]) -> None:
    python = project_python("dev", "cluster")
    if bpy_version is None:
        run(python, "-m", "pytest", *(pytest_arguments or ["-n", "2", "--dist", "worksteal"]))
        return
    wanted = "3.13" if tuple(map(int, bpy_version.split(".")[:2])) >= (5, 1) else "3.11"
    base = find_python(wanted) or sys.exit(f"bpy {bpy_version} needs Python {wanted}. Install it.")
    numpy = "numpy<2" if wanted == "3.11" else "numpy"
    other = environment(ROOT / ".venv" / f"bpy-{bpy_version}", [f"bpy=={bpy_version}.*", numpy, "pytest"], base)
    os.environ["CAMR_PYTHON"] = str(python)
    run(other, "-m", "pytest", *(pytest_arguments or ["tests/scene", "tests/ui"]))


def build_zip(arguments: argparse.Namespace) -> Path:
    from tools import zips

    folder = arguments.output.resolve()
    if arguments.platform:
        return zips.complete_zip(folder, arguments.platform, arguments.python or SUPPORTED_PYTHONS[0])
    return zips.offline_zip(folder) if arguments.offline else zips.small_zip(folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("demo", help="retarget a generated performance, and write out/demo.blend and out/demo.png")
    commands.add_parser("benchmark", help="score generated characters, or `CLIPS --target CHARACTER` of your own")
    commands.add_parser("lint", help="run ruff and mypy")
    tests = commands.add_parser("test", help="run the tests; other arguments go to pytest")
    tests.add_argument("--bpy", metavar="X.Y", help="run the scene and interface tests on this version of Blender")
    zipping = commands.add_parser("zip", help="build the add-on in dist/")
    kinds = zipping.add_mutually_exclusive_group()
    kinds.add_argument("--offline", action="store_true", help="bundle the solver's wheels for this platform and Python")
    locking = commands.add_parser("lock", help="update the lock file of the solver's wheels")
    for each, group in ((zipping, kinds), (locking, locking)):
        group.add_argument("--platform", choices=PLATFORMS, help="the platform that the solver's wheels are for")
        each.add_argument("--python", choices=SUPPORTED_PYTHONS, help="3.11 up to Blender 5.0, and 3.13 from 5.1 on")
    zipping.add_argument("-o", "--output", type=Path, default=ROOT / "dist", metavar="DIR")
    arguments, rest = parser.parse_known_args()
    needs_bpy = arguments.command not in ("zip", "lock") or getattr(arguments, "offline", False)
    if needs_bpy or sys.version_info < (3, 11):  # noqa: UP036
        use_supported_python()
    if arguments.command == "demo":
        run(project_python(), "-m", "camr_blender", "demo", *rest)
    elif arguments.command == "benchmark":  # paths are the user's, so the folder stays theirs
        os.environ["PYTHONPATH"] = str(ROOT)
        sys.exit(subprocess.run([project_python(), "-m", "benchmarks.scores", *rest], check=False).returncode)
    elif arguments.command == "test":
        test(arguments.bpy, rest)
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    elif arguments.command == "lint":
        python = project_python("dev", "cluster")
        run(python, "-m", "ruff", "check")
        run(python, "-m", "ruff", "format", "--check")
        run(python, "-m", "mypy")
    elif arguments.command == "lock":
        from tools.wheels import lock

        lock(arguments.platform, arguments.python)
    elif arguments.python and not arguments.platform:
        parser.error("--python needs --platform")
    else:
        print(build_zip(arguments))


if __name__ == "__main__":
    main()
