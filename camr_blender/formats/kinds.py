"""The file formats that the command line reads and writes."""

from pathlib import Path

from ..errors import RetargetError

FORMATS = ("glb", "gltf", "fbx", "blend", "bvh")


def is_supported(path: Path) -> bool:
    return path.suffix.lower()[1:] in FORMATS


def format_of(path: Path) -> str:
    if not is_supported(path):
        raise RetargetError(f"'{path.name}' is not a supported kind of file. Use .{', .'.join(FORMATS)}.")
    return path.suffix.lower()[1:]
