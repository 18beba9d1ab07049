"""glTF and VRM files as JSON and bytes: what has to be done to them before Blender reads them, and after it writes."""

import json
import struct
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from ..humanoid.types import Spring

_MAGIC, _JSON, _BINARY = b"glTF", b"JSON", b"BIN\0"
_VRM_EXTENSIONS = ("VRMC_vrm", "VRMC_vrm_animation", "VRM")


@dataclass
class Gltf:
    document: dict[str, Any]
    binary: bytes | None  # the chunk of a .glb; None in a .gltf


def read_gltf(path: Path) -> Gltf:
    """Raises ValueError if the file is not whole."""
    data = path.read_bytes()
    if not data.startswith(_MAGIC):
        gltf = Gltf(json.loads(data), None)
    else:
        if len(data) < 20 or struct.unpack_from("<I", data, 8)[0] > len(data):
            raise ValueError("it is shorter than its header says")
        end = 20 + struct.unpack_from("<I", data, 12)[0]
        size = struct.unpack_from("<I", data, end)[0] if len(data) >= end + 8 else 0
        gltf = Gltf(json.loads(data[20:end]), data[end + 8 : end + 8 + size])
    if not isinstance(gltf.document, dict):
        raise ValueError("it holds no glTF document")
    return gltf


def write_gltf(path: Path, gltf: Gltf) -> None:
    text = json.dumps(gltf.document, separators=(",", ":")).encode()
    if gltf.binary is None:
        path.write_bytes(text)
        return
    chunks = [(_JSON, text + b" " * (-len(text) % 4)), (_BINARY, gltf.binary + b"\0" * (-len(gltf.binary) % 4))]
    body = b"".join(struct.pack("<I4s", len(data), kind) + data for kind, data in chunks if data)
    path.write_bytes(struct.pack("<4sII", _MAGIC, 2, 12 + len(body)) + body)


def external_files(gltf: Gltf, kind: str) -> list[dict[str, Any]]:
    """The `buffers` or `images` that lie in files of their own."""
    return [each for each in gltf.document.get(kind, []) if not each.get("uri", "data:").startswith("data:")]


def anchor_files(gltf: Gltf, folder: Path) -> None:
    """Makes paths absolute, so that a copy of the document works from anywhere."""
    for each in external_files(gltf, "buffers") + external_files(gltf, "images"):
        each["uri"] = quote((folder / unquote(each["uri"])).as_posix())


def parents_of(gltf: Gltf) -> dict[int, int]:
    nodes = gltf.document.get("nodes", [])
    return {child: index for index, node in enumerate(nodes) for child in node.get("children", [])}


def humanoid_nodes(gltf: Gltf) -> dict[str, int]:
    """Nodes by VRM role. VRM 0 has a list of them, and VRM 1 and VRMA an object."""
    extensions = gltf.document.get("extensions", {})
    table: dict[str, Any] = next(
        (extensions[name].get("humanoid", {}) for name in _VRM_EXTENSIONS if name in extensions), {}
    )
    bones = table.get("humanBones", {})
    pairs = bones.items() if isinstance(bones, dict) else ((bone.get("bone"), bone) for bone in bones)
    count = len(gltf.document.get("nodes", []))
    return {role: bone["node"] for role, bone in pairs if role and bone and bone.get("node") in range(count)}


def spring_nodes(gltf: Gltf) -> dict[int, Spring]:
    """The nodes that swing. Bad entries are skipped.

    VRM 1 lists a chain's joints, of which the last is a mere tail. VRM 0 lists roots, and all below them swings.
    """

    def listed(owner: Any, *path: str) -> list[Any]:
        for key in path:
            owner = owner.get(key) if isinstance(owner, dict) else None
        return owner if isinstance(owner, list) else []

    extensions, nodes, found = gltf.document.get("extensions"), gltf.document.get("nodes", []), {}
    entries: list[tuple[Any, Any, str]] = [
        (joint.get("node"), joint, "stiffness")
        for spring in listed(extensions, "VRMC_springBone", "springs")
        for joint in listed(spring, "joints")[:-1]
        if isinstance(joint, dict)
    ]
    for group in listed(extensions, "VRM", "secondaryAnimation", "boneGroups"):
        entries += [(node, group, "stiffiness") for node in listed(group, "bones")]  # so spelt in the format
    for node, entry, name in entries:
        with suppress(TypeError, ValueError, LookupError):
            if node in range(len(nodes)) and node not in found:
                way = entry.get("gravityDir", (0, -1, 0))
                down = -float(way["y"] if isinstance(way, dict) else way[1])
                found[int(node)] = Spring(float(entry.get(name, 1)), float(entry.get("gravityPower", 0)) * down)
                entries += [(child, entry, name) for child in listed(nodes[node], "children") if name == "stiffiness"]
    return found


def add_skeleton(gltf: Gltf, fewest: int, others: Collection[int] = ()) -> None:
    """Blender makes bones only of a skin's joints. Adds a skin for moving nodes that have none, if there are enough.

    The `others` are known to be no joints.
    """
    document = gltf.document
    nodes, parents = document.get("nodes", []), parents_of(gltf)
    channels = (channel["target"] for clip in document.get("animations", []) for channel in clip["channels"])
    moving = {target["node"] for target in channels if "node" in target and target["path"] != "weights"}
    moving = moving.difference(others) | set(humanoid_nodes(gltf).values())
    skinned = {joint for skin in document.get("skins", []) for joint in skin["joints"]}
    if len(skinned) >= fewest or len(nodes) < fewest:
        return
    if len(moving) < fewest:  # a still character of rigid parts
        moving = set(parents.values())
    # A joint without keys, such as a toe, is a joint all the same. A mesh at the end of a chain is not.
    waiting = list(moving)
    for index in waiting:
        bare = [c for c in nodes[index].get("children", []) if "mesh" not in nodes[c] or nodes[c].get("children")]
        waiting += [child for child in bare if child not in moving]
        moving.update(bare)
    document.setdefault("skins", []).append({"joints": sorted(moving)})


def stretch_time(path: Path, factor: float) -> None:
    """Multiplies the time of every key in a file that Blender wrote."""
    gltf = read_gltf(path)
    document = gltf.document
    beside = None if gltf.binary else path.with_name(unquote(document["buffers"][0]["uri"]))
    data = bytearray(beside.read_bytes() if beside else gltf.binary or b"")
    for index in {sampler["input"] for clip in document.get("animations", []) for sampler in clip["samplers"]}:
        accessor = document["accessors"][index]
        start = document["bufferViews"][accessor["bufferView"]].get("byteOffset", 0) + accessor.get("byteOffset", 0)
        times = np.frombuffer(data, "<f4", accessor["count"], start)
        times *= factor
        accessor["min"], accessor["max"] = [float(times.min())], [float(times.max())]
    if beside:
        beside.write_bytes(data)
    write_gltf(path, Gltf(document, None if beside else bytes(data)))
