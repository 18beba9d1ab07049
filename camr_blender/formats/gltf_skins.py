"""Prepares a glTF document's skins for Blender, whose bones have no scale at rest."""

import base64
from pathlib import Path
from typing import Any

import numpy as np

from ..humanoid.types import Array
from .gltf import Gltf, parents_of
from .gltf_animation import FLOAT, local_matrix, split, world_matrix
from .gltf_package import DATA_URI, content_of

_WIDTHS = {"VEC3": 3, "MAT4": 16}
SAME = 1e-3


class _Accessors:
    """Reads accessors of floats, and adds others in buffers of their own."""

    def __init__(self, gltf: Gltf, folder: Path) -> None:
        self._gltf, self._folder = gltf, folder
        self._buffers: dict[int, bytes] = {}

    def read(self, index: int) -> Array:
        """Raises LookupError for one that is sparse or compressed."""
        document = self._gltf.document
        accessor = document["accessors"][index]
        view, width = document["bufferViews"][accessor["bufferView"]], _WIDTHS[accessor["type"]]
        if accessor["componentType"] != FLOAT or "sparse" in accessor or view.get("extensions"):
            raise LookupError(index)
        if (buffer := view["buffer"]) not in self._buffers:
            uri = document["buffers"][buffer].get("uri")
            self._buffers[buffer] = content_of(uri, self._folder) if uri else self._gltf.binary or b""
        start, strides = (
            view.get("byteOffset", 0) + accessor.get("byteOffset", 0),
            (view.get("byteStride", 4 * width), 4),
        )
        return np.ndarray((accessor["count"], width), "<f4", self._buffers[buffer], start, strides).astype(float)

    def add(self, values: Array) -> int:
        document, data = self._gltf.document, values.astype("<f4").tobytes()
        buffers, views, accessors = (document.setdefault(kind, []) for kind in ("buffers", "bufferViews", "accessors"))
        buffers.append({"byteLength": len(data), "uri": DATA_URI + base64.b64encode(data).decode()})
        views.append({"buffer": len(buffers) - 1, "byteLength": len(data)})
        kind = next(name for name, width in _WIDTHS.items() if width == values[0].size)
        accessors.append({"bufferView": len(views) - 1, "componentType": FLOAT, "count": len(values), "type": kind})
        return len(accessors) - 1

    def inverse_binds(self, skin: dict[str, Any]) -> Array:
        if "inverseBindMatrices" not in skin:
            return np.tile(np.eye(4), (len(skin["joints"]), 1, 1))
        return self.read(skin["inverseBindMatrices"]).reshape(-1, 4, 4).swapaxes(1, 2)[: len(skin["joints"])]


def _bones(gltf: Gltf, parents: dict[int, int]) -> list[int]:
    """The joints and the nodes between them, parents first."""
    joints = {joint for skin in gltf.document.get("skins", []) for joint in skin["joints"]}
    depths: dict[int, int] = {}
    for joint in joints:
        line = [joint]
        while line[-1] in parents:
            line.append(parents[line[-1]])
            if len(line) > len(parents) + 1:
                raise ValueError("its nodes are their own parents")
        top = max(at for at, node in enumerate(line) if node in joints)
        depths |= {node: len(line) - at for at, node in enumerate(line[: top + 1])}
    return sorted(depths, key=depths.__getitem__)


def _parts(matrix: Array, like: dict[str, Any]) -> dict[str, Any]:
    return {path: values[0].tolist() for path, values in split(matrix[None], like).items()}


def unscale_joints(gltf: Gltf, folder: Path) -> dict[int, Array]:
    """Moves the joints' scales into what hangs from them, so that all looks and moves as it did.

    Returns for each changed joint the [4, 4] matrix that gives its old matrix in the world from its new one.
    """
    document, parents, accessors = gltf.document, parents_of(gltf), _Accessors(gltf, folder)
    nodes, bones = document.get("nodes", []), _bones(gltf, parents)
    carried: dict[int, Array] = {}
    changed: dict[int, dict[str, Any]] = {}
    for node in [*bones, *(child for child, parent in parents.items() if parent in bones and child not in bones)]:
        own, above = local_matrix(nodes[node]), carried.get(parents.get(node, -1))
        parts, whole = _parts(own, nodes[node]), own if above is None else above @ own
        if node not in bones:
            changed |= {} if above is None else {node: _parts(whole, nodes[node])}
        elif (above is not None or np.abs(np.subtract(parts["scale"], 1)).max() > SAME) and np.linalg.det(own):
            changed[node] = parts | {"translation": whole[:3, 3].tolist(), "scale": [1, 1, 1]}
            carried[node] = np.linalg.inv(local_matrix(changed[node])) @ whole
    if not carried:
        return {}
    try:
        binds = [(skin, accessors.inverse_binds(skin)) for skin in document["skins"]]
        tracks = [
            (clip, channel, accessors.read(clip["samplers"][channel["sampler"]]["output"]))
            for clip in document.get("animations", [])
            for channel in clip["channels"]
            if channel["target"].get("node") in changed and channel["target"]["path"] in ("translation", "scale")
        ]
    except LookupError:
        return {}
    for skin, matrices in binds:
        scaled = np.array([carried.get(joint, np.eye(4)) for joint in skin["joints"]]) @ matrices
        skin["inverseBindMatrices"] = accessors.add(scaled.swapaxes(1, 2))
    for clip, channel, values in tracks:
        node = channel["target"]["node"]
        if channel["target"]["path"] == "translation":
            values = values @ carried.get(parents.get(node, -1), np.eye(4))[:3, :3].T
        else:
            old = np.array(_parts(local_matrix(nodes[node]), nodes[node])["scale"])
            values = values * changed[node]["scale"] / np.where(old, old, 1)
        clip["samplers"].append(clip["samplers"][channel["sampler"]] | {"output": accessors.add(values)})
        channel["sampler"] = len(clip["samplers"]) - 1
    for node, parts in changed.items():
        nodes[node].pop("matrix", None)
        nodes[node] |= parts
    return carried


def binds_show_a_pose(gltf: Gltf, folder: Path) -> bool:
    """Whether the inverse bind matrices hold a better rest pose than the nodes do.

    They do not if they differ from the nodes by one matrix for the whole skin, or also unpack quantised vertices.
    """
    parents, accessors = parents_of(gltf), _Accessors(gltf, folder)
    if "KHR_mesh_quantization" in gltf.document.get("extensionsUsed", []):
        return False
    try:
        skins = [(skin["joints"], accessors.inverse_binds(skin)) for skin in gltf.document.get("skins", [])]
    except LookupError:
        return True
    moves = (np.array([world_matrix(gltf, joint, {}, parents) for joint in joints]) @ binds for joints, binds in skins)
    return any(np.ptp(each, axis=0).max() > SAME * np.abs(each[:, :3]).max() for each in moves)
