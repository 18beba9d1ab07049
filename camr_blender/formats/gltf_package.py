"""Carries a glTF document's buffers and images into a new file, and adds the contents of another."""

import base64
import hashlib
import mimetypes
from contextlib import suppress
from itertools import count
from pathlib import Path, PureWindowsPath
from typing import Any
from urllib.parse import quote, unquote

from .gltf import Gltf, external_files, read_gltf, write_gltf
from .gltf_animation import add_view

DATA_URI = "data:application/octet-stream;base64,"
_MERGED = ("nodes", "meshes", "materials", "textures", "images", "samplers", "accessors", "bufferViews")
# The list that each kind of key points into, in what Blender's exporter writes for a still mesh.
_POINTS_INTO = {
    "mesh": "meshes", "material": "materials", "index": "textures", "source": "images", "sampler": "samplers",
    "indices": "accessors", "bufferView": "bufferViews", "children": "nodes", "attributes": "accessors",
    "targets": "accessors",
}  # fmt: skip
_TABLES = ("attributes", "targets")  # all of whose values point, whatever their keys


def open_buffer(gltf: Gltf, folder: Path, *, packed: bool) -> tuple[int, bytearray]:
    """The buffer that new data goes to, and what it holds. It is a .glb's chunk if either file is one."""
    buffers = gltf.document.setdefault("buffers", [])
    if buffers and gltf.binary and "uri" not in buffers[0]:
        return 0, bytearray(gltf.binary[: buffers[0]["byteLength"]])
    if buffers and packed and "uri" in buffers[0]:
        return 0, bytearray(content_of(buffers[0].pop("uri"), folder))
    buffers.append({})
    return len(buffers) - 1, bytearray()


def content_of(uri: str, folder: Path) -> bytes:
    return base64.b64decode(uri.partition(",")[2]) if uri.startswith("data:") else (folder / unquote(uri)).read_bytes()


def _side_files(gltf: Gltf, kind: str, folder: Path) -> list[dict[str, Any]]:
    """One that is missing stays a reference, as it was in the user's file."""
    return [each for each in external_files(gltf, kind) if (folder / unquote(each["uri"])).is_file()]


def write_packed(path: Path, gltf: Gltf, folder: Path, buffer: int, data: bytearray) -> None:
    """As one .glb. The document's side files are in `folder`."""
    for image in _side_files(gltf, "images", folder):
        content = content_of(uri := image.pop("uri"), folder)
        image["bufferView"] = add_view(gltf, content, buffer, data)
        known = "image/jpeg" if content.startswith(b"\xff\xd8") else "image/png" * content.startswith(b"\x89PNG")
        image.setdefault("mimeType", known or mimetypes.guess_type(uri)[0] or f"image/{Path(uri).suffix[1:]}")
    for each in _side_files(gltf, "buffers", folder):
        each["uri"] = DATA_URI + base64.b64encode(content_of(each["uri"], folder)).decode()
    gltf.document["buffers"][buffer]["byteLength"] = len(data)
    if buffer:  # only the first can be the chunk
        gltf.document["buffers"][buffer]["uri"] = DATA_URI + base64.b64encode(data).decode()
    write_gltf(path, Gltf(gltf.document, b"" if buffer else bytes(data)))


def write_separate(path: Path, gltf: Gltf, folder: Path, buffer: int, data: bytearray, home: Path) -> None:
    """As a .gltf with side files, which will be moved to `home`. None takes the place of a different file there."""
    taken = {path.name}
    for each in _side_files(gltf, "buffers", folder) + _side_files(gltf, "images", folder):
        content, name = content_of(each["uri"], folder), unquote(each["uri"])
        outside = PureWindowsPath(name).anchor or ".." in PureWindowsPath(name).parts
        while outside or name == path.name or ((home / name).exists() and (home / name).read_bytes() != content):
            name, outside = f"{hashlib.sha256(content).hexdigest()[:8]}_{PureWindowsPath(name).name}", False
            each["uri"] = quote(name)
        taken.add(name)
        if not (home / name).exists():
            (path.parent / name).parent.mkdir(parents=True, exist_ok=True)
            (path.parent / name).write_bytes(content)
    own = _own_buffers(home / path.name)
    names = (f"{path.stem}{f'.{number}' * (number > 1)}.bin" for number in count(1))
    name = next(each for each in names if each not in taken and (each in own or not (home / each).exists()))
    path.with_name(name).write_bytes(data)
    gltf.document["buffers"][buffer] |= {"uri": quote(name), "byteLength": len(data)}
    write_gltf(path, Gltf(gltf.document, None))


def _own_buffers(path: Path) -> set[str]:
    """Those of the file that is about to be replaced, unless a file beside it needs them too."""

    def buffers(file: Path) -> set[str]:
        with suppress(OSError, ValueError, AttributeError, TypeError):
            return {unquote(each["uri"]) for each in external_files(read_gltf(file), "buffers")}
        return set()

    own = buffers(path)
    others = (each for each in path.parent.glob("*.[gG][lL][tT][fF]") if own and not each.samefile(path))
    return own.difference(*map(buffers, others))


def merge(gltf: Gltf, other: Gltf, buffer: int, data: bytearray) -> int:
    """Adds the contents of a .glb that Blender wrote for one object and its children. Returns its top node."""
    document = gltf.document
    starts = {kind: len(document.get(kind, [])) for kind in _MERGED}

    def shifted(value: Any, key: str) -> Any:
        if isinstance(value, list):
            return [shifted(each, key) for each in value]
        if isinstance(value, dict) and key != "extras":
            return {name: shifted(each, key if key in _TABLES else name) for name, each in value.items()}
        return value + starts[_POINTS_INTO[key]] if key in _POINTS_INTO else value

    data += bytes(-len(data) % 4)
    for view in other.document.get("bufferViews", []):
        view |= {"buffer": buffer, "byteOffset": view.get("byteOffset", 0) + len(data)}
    data += other.binary or b""
    for kind in _MERGED:
        if kind in other.document:
            document.setdefault(kind, []).extend(shifted(other.document[kind], ""))
    for key in ("extensionsUsed", "extensionsRequired"):
        if key in other.document:
            document[key] = list(dict.fromkeys(document.get(key, []) + other.document[key]))
    return int(other.document["scenes"][0]["nodes"][0] + starts["nodes"])
