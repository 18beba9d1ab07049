"""The kinds of file that the command line reads and writes."""

from pathlib import Path

from ..common.settings import Contents
from ..errors import RetargetError

OUTPUTS = ("glb", "gltf", "fbx", "blend", "bvh", "vrma")
GLTF = ("glb", "gltf", "vrm", "vrma")
USD = ("usd", "usda", "usdc", "usdz")
ESTIMATES = ("npz", "npy", "smpl", "pkl", "pt", "json", "trc", "c3d")
INPUTS = tuple(dict.fromkeys((*OUTPUTS, *GLTF, *USD, *ESTIMATES)))


def is_supported(path: Path) -> bool:
    return path.suffix.lower()[1:] in INPUTS


def format_of(path: Path, allowed: tuple[str, ...] = INPUTS) -> str:
    kind = path.suffix.lower()[1:]
    if kind not in allowed:
        role = "output" if allowed == OUTPUTS else "file"
        raise RetargetError(f"'{path.name}' is not a supported kind of {role}. Use .{', .'.join(allowed)}.")
    return kind


def check_output(kind: str, contents: Contents) -> None:
    if kind == "blend" and contents != Contents():
        raise RetargetError(
            "A .blend keeps the whole character. Drop --deform-only and --no-mesh, or use .glb or .fbx."
        )
