"""The preview's vertex groups on one mesh, with a record of them, so that exactly these can be removed."""

import hashlib
import json
from collections.abc import Iterable
from typing import Any

import bpy
import numpy as np

from ...humanoid.types import Array
from ..data.skins import group_weights

RECORD = "camr_preview"
FORMAT_VERSION = 1


def _record(mesh: bpy.types.Object) -> dict[str, Any]:
    # On the mesh data, where the groups are too.
    fresh = {"format_version": FORMAT_VERSION, "groups": {}, "active": mesh.vertex_groups.active_index}
    return json.loads(mesh.data[RECORD]) if RECORD in mesh.data else fresh


def _signature(vertices: Array, weights: Array) -> str:
    table = np.column_stack([vertices, np.rint(weights * 100)]).astype(np.int64)
    return hashlib.sha256(table.tobytes()).hexdigest()[:16]


def can_take_groups(mesh: bpy.types.Object) -> bool:
    return not (mesh.library or mesh.data.library or mesh.data.override_library)


def add_group(mesh: bpy.types.Object, name: str, weights: Array) -> None:
    """`weights` has one value for each vertex."""
    record = _record(mesh)
    group = mesh.vertex_groups.new(name=name)
    levels = np.rint(weights * 20) / 20
    for level in np.unique(levels[levels > 0]):
        group.add(np.flatnonzero(levels == level).tolist(), level, "REPLACE")
    record["groups"][group.name] = _signature(np.flatnonzero(levels), levels[levels > 0])
    record.setdefault("shown", {})[group.name] = np.flatnonzero(levels).tolist()
    mesh.data[RECORD] = json.dumps(record)
    mesh.vertex_groups.active_index = max(record["active"], 0)


def remove_groups(mesh: bpy.types.Object, names: Iterable[str]) -> None:
    if RECORD not in mesh.data:
        return
    record = _record(mesh)
    for name in set(names) & set(record["groups"]):
        del record["groups"][name]
        record.get("shown", {}).pop(name, None)
        if name in mesh.vertex_groups:
            mesh.vertex_groups.remove(mesh.vertex_groups[name])
    if 0 <= record["active"] < len(mesh.vertex_groups):
        mesh.vertex_groups.active_index = record["active"]
    mesh.data[RECORD] = json.dumps(record)
    if not record["groups"]:
        del mesh.data[RECORD]


def group_names(mesh: bpy.types.Object) -> list[str]:
    return list(_record(mesh)["groups"])


def shown_vertices(mesh: bpy.types.Object, name: str) -> list[int]:
    """Those that the group had before any repainting."""
    return list(_record(mesh).get("shown", {}).get(name, ()))


def painted_groups(mesh: bpy.types.Object) -> dict[str, tuple[Array, Array, bool]]:
    """For each preview group: its vertices, their weights, and whether the user has changed them."""
    if RECORD not in mesh.data:
        return {}
    vertices, groups, values = group_weights(mesh.data)
    painted = {}
    for name, signature in _record(mesh)["groups"].items():
        own = (groups == mesh.vertex_groups.find(name)) & (values > 0.005)
        painted[name] = vertices[own], values[own], _signature(vertices[own], values[own]) != signature
    return painted
