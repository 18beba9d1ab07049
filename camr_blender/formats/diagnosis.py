"""Why a file that Blender cannot read is unreadable. Many such files are perfectly sound."""

import struct
from pathlib import Path
from urllib.parse import unquote

from .gltf import external_files, read_gltf
from .kinds import GLTF

FBX_MAGIC = b"Kaydara FBX Binary"
OLDEST_FBX = 7100  # that Blender's Python importer reads
_DECOMPRESS = "Decompress it, for example with `gltf-transform copy in.glb out.glb`"
_EXTENSIONS = {
    "EXT_meshopt_compression": ("is compressed with meshopt", _DECOMPRESS),
    "KHR_meshopt_compression": ("is compressed with meshopt", _DECOMPRESS),
    "KHR_draco_mesh_compression": ("is compressed with Draco", _DECOMPRESS),
    "KHR_texture_basisu": ("has KTX2 textures", "Export it with PNG or JPEG textures"),
}


def start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4096)


def fbx_version(path: Path) -> int | None:
    """Zero for an ASCII file, and None for one that is no FBX file at all."""
    start = start_of(path)
    if start.startswith(FBX_MAGIC) and len(start) >= 27:
        return int(struct.unpack_from("<I", start, 23)[0])
    return 0 if b"FBXHeaderExtension" in start or start.lstrip().startswith(b"; FBX") else None


def diagnose(path: Path, kind: str, complaint: str) -> str:
    """The message for a file that did not load. `complaint` is the importer's own."""
    cause = _cause(path, kind, complaint)
    if cause:
        return f"'{path.name}' {cause}."
    return f"Blender cannot read '{path.name}' ({complaint}). It may be truncated or damaged: export or copy it again."


def not_the_file(start: bytes) -> str:
    """What a download left in the place of a file of any kind, if that is what starts so."""
    if not start:
        return "is empty. Export or copy it again"
    if start.startswith(b"version https://git-lfs"):
        return "is a Git LFS pointer, not the file itself. Run `git lfs pull`"
    if start.lstrip().lower().startswith((b"<!doctype html", b"<html")):
        return "is a web page, saved under that name. Download the file itself"
    return ""


def _cause(path: Path, kind: str, complaint: str) -> str:
    if cause := not_the_file(start := start_of(path)):
        return cause
    if kind == "fbx" and (version := fbx_version(path)) is not None and version < OLDEST_FBX:
        form = f"is in the old FBX format {version / 1000:.1f}" if version else "is an ASCII FBX file"
        return f"{form}, which this Blender could not read. Export it as binary FBX 2013 or later"
    return _gltf_cause(path, start, complaint) if kind in GLTF else ""


def _gltf_cause(path: Path, start: bytes, complaint: str) -> str:
    old = "is glTF 1, which Blender cannot read. Convert it to glTF 2, for example with gltf-pipeline"
    if start.startswith(b"glTF\1\0\0\0"):
        return old
    try:
        gltf = read_gltf(path)
        if isinstance(gltf.document.get("nodes"), dict):
            return old
        for buffer in external_files(gltf, "buffers"):
            if not (path.parent / (name := unquote(buffer["uri"]))).is_file():
                return f"keeps its data in '{name}', which is not beside it. Copy that file too"
        for name in gltf.document.get("extensionsRequired", []):
            if name in complaint or ("draco" in name and "draco" in complaint.lower()):
                what, fix = _EXTENSIONS.get(name, (f"needs the extension {name}", "Export it without that"))
                return f"{what}, which this Blender cannot read. {fix}"
    except (ValueError, TypeError, AttributeError, KeyError):
        pass  # then it is damaged
    return ""
