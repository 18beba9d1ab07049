"""What this computer is, and which build of torch runs on it."""

import platform
import shutil
import subprocess
import sys
import sysconfig
from dataclasses import dataclass

from ...errors import RetargetError

TORCH = "2.13.0"
PLATFORMS = ("windows-x64", "macos-arm64", "linux-x64")
PYTHONS = {"3.11": "Blender 4.2 to 5.0", "3.13": "Blender 5.1 and later"}
TORCH_INDEX = "https://download.pytorch.org/whl/"
OLDEST_DARWIN = 23  # macOS 14. The kernel's version is asked, because macOS misreports its own to older programs.
# Best first: each build's oldest and newest compute capability, and the oldest driver that runs it.
_CUDA_BUILDS = {"cu130": (7.5, 12.9, 580), "cu126": (5.0, 9.0, 528)}
NO_WINDOW = getattr(subprocess, "CREATE_NO_WINDOW", 0)


@dataclass(frozen=True)
class Card:
    name: str
    capability: float
    driver: int


def this_platform() -> str:
    system = {"win32": "windows", "darwin": "macos"}.get(sys.platform, sys.platform)
    # Windows on ARM also runs an x64 Blender, whose wheels are x64 ones.
    machine = sysconfig.get_platform().rpartition("-")[2] if sys.platform == "win32" else platform.machine().lower()
    return f"{system}-{ {'amd64': 'x64', 'x86_64': 'x64', 'aarch64': 'arm64'}.get(machine, machine) }"


def this_python() -> str:
    return f"{sys.version_info.major}.{sys.version_info.minor}"


def unsupported() -> str:
    """Why torch cannot be installed here, or an empty string."""
    if this_platform() == "macos-x64":
        return (
            "The solver's torch does not exist for Intel Macs. On Apple silicon, use the Apple silicon build of "
            "Blender; otherwise only the method Copy Rotations works"
        )
    if this_platform() == "windows-arm64":
        return (
            "The solver's torch does not exist for Windows on ARM. Use the x64 build of Blender; otherwise only the "
            "method Copy Rotations works"
        )
    if this_platform() == "macos-arm64" and int(platform.release().partition(".")[0]) < OLDEST_DARWIN:
        return "The solver's torch needs macOS 14 or later. Update macOS; until then only Copy Rotations works"
    return ""


def nvidia_card() -> Card:
    """The newest. CUDA puts the fastest first, and torch uses that; `nvidia-smi` lists them by their slots."""
    missing = "No NVIDIA card with a current driver was found. Install its driver, or choose the CPU build."
    if not (tool := shutil.which("nvidia-smi")):
        raise RetargetError(missing)
    query = [tool, "--query-gpu=name,compute_cap,driver_version", "--format=csv,noheader"]
    try:
        said = subprocess.run(query, capture_output=True, text=True, timeout=20, check=True, creationflags=NO_WINDOW)
        rows = ([each.strip() for each in line.rsplit(",", 2)] for line in said.stdout.strip().splitlines())
        cards = [Card(name, float(capability), int(driver.partition(".")[0])) for name, capability, driver in rows]
        return max(cards, key=lambda card: card.capability)
    except (OSError, subprocess.SubprocessError, ValueError, IndexError) as error:
        raise RetargetError(missing) from error


def cuda_build(card: Card) -> str:
    fitting = {name: build for name, build in _CUDA_BUILDS.items() if build[0] <= card.capability <= build[1]}
    if not fitting:
        raise RetargetError(f"torch {TORCH} has no build for the {card.name}. Choose the CPU build.")
    if usable := [name for name, build in fitting.items() if card.driver >= build[2]]:
        return usable[0]
    raise RetargetError(
        f"For the {card.name}, torch needs NVIDIA driver {min(build[2] for build in fitting.values())} or later, and "
        f"this one is {card.driver}. Update the driver, or choose the CPU build."
    )


def torch_arguments(build: str) -> list[str]:
    """For pip. PyPI's torch is the CUDA 13 build on Linux and the CPU build elsewhere; PyTorch's index has the rest."""
    variant = cuda_build(nvidia_card()) if build == "cuda" and sys.platform != "darwin" else "cpu"
    if variant == ("cu130" if sys.platform == "linux" else "cpu"):
        return [f"torch==={TORCH}"]
    return [f"torch=={TORCH}+{variant}", "--extra-index-url", TORCH_INDEX + variant]
