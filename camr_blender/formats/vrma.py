"""Writes VRMC_vrm_animation 1.0: a skeleton in the T pose that faces +Z, with turns for all and travel for the hips."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..humanoid.face.expressions import PRESETS
from ..humanoid.rotations import about, nearest_rotation, rotate
from ..humanoid.types import Array
from .gltf import Gltf, humanoid_nodes, parents_of
from .gltf_animation import NodeClip, add_clips, world_matrix
from .gltf_package import write_packed

EXTENSION = "VRMC_vrm_animation"
_EYES = ("leftEye", "rightEye")  # the format moves them by a gaze, and forbids them as bones
_THUMBS_OF_VRM_0 = {"ThumbProximal": "ThumbMetacarpal", "ThumbIntermediate": "ThumbProximal"}


@dataclass(frozen=True)
class HumanoidClip:
    name: str
    seconds: Array  # [F]
    turns: Array  # [F, roles, 3, 3] from the T pose, in the file's axes
    hips: Array  # [F, 3]


@dataclass(frozen=True)
class Humanoid:
    roles: list[str]  # the hips first, and parents before their children
    parents: list[int]
    places: Array  # [roles, 3] in the T pose
    clips: list[HumanoidClip]
    expressions: dict[str, Array] = field(default_factory=dict)  # [F] weights in the first clip
    look_at: Array | None = None  # [F, 3, 3] likewise, against the head


def humanoid_of(avatar: Gltf, clips: list[NodeClip]) -> Humanoid:
    """A VRM's nodes rest in its T pose. One of version 0 faces the other way."""
    old, above = "VRMC_vrm" not in (given := avatar.document["extensions"]) and "VRM" in given, parents_of(avatar)
    facing = np.diag([-1.0, 1, -1, 1]) if old else np.eye(4)
    roles = {node: role for role, node in humanoid_nodes(avatar).items() if role not in _EYES}
    for before, after in _THUMBS_OF_VRM_0.items() if old else ():
        roles = {node: role.replace(before, after) for node, role in roles.items()}

    def line(node: int) -> list[int]:
        return [node] * (node in roles) + (line(above[node]) if node in above else [])

    nodes = sorted(roles, key=lambda node: (roles[node] != "hips", len(line(node)), node))
    rest = facing @ np.array([world_matrix(avatar, node, {}, above) for node in nodes])
    played = []
    for clip in clips:
        worlds = [world_matrix(avatar, node, clip.worlds, above) for node in nodes]
        poses = facing @ np.stack(np.broadcast_arrays(*worlds), axis=1)
        turns = nearest_rotation((poses @ np.linalg.inv(rest))[..., :3, :3])
        played.append(HumanoidClip(clip.name, clip.seconds, turns, poses[:, 0, :3, 3]))
    parents = [-1, *(nodes.index([*line(node), nodes[0]][1]) for node in nodes[1:])]
    return Humanoid([roles[node] for node in nodes], parents, rest[:, :3, 3], played)


def _add_face(humanoid: Humanoid, nodes: list[dict[str, Any]], extension: dict[str, Any]) -> dict[int, Array]:
    """Each expression is a node whose x is its weight. Returns the new nodes' [F, 4, 4] matrices."""
    worlds = {}
    for name, weights in humanoid.expressions.items():
        groups = extension.setdefault("expressions", {})
        groups.setdefault("preset" if name in PRESETS else "custom", {})[name] = {"node": len(nodes)}
        worlds[len(nodes)] = np.tile(np.eye(4), (len(weights), 1, 1))
        worlds[len(nodes)][:, 0, 3] = weights.clip(0, 1)
        nodes.append({"name": name})
    if humanoid.look_at is not None:
        extension["lookAt"] = {"node": len(nodes)}
        worlds[len(nodes)] = about(humanoid.look_at, np.zeros(3), np.zeros(3))
        nodes.append({"name": "lookAt"})
    return worlds


def write_vrma(path: Path, humanoid: Humanoid) -> None:
    offsets = humanoid.places - np.vstack([humanoid.places, np.zeros(3)])[humanoid.parents]
    nodes: list[dict[str, Any]] = [
        {"name": role, "translation": offset} for role, offset in zip(humanoid.roles, offsets.tolist(), strict=True)
    ]
    for child, parent in enumerate(humanoid.parents[1:], 1):
        nodes[parent].setdefault("children", []).append(child)
    bones = {role: {"node": node} for node, role in enumerate(humanoid.roles)}
    extension: dict[str, Any] = {"specVersion": "1.0", "humanoid": {"humanBones": bones}}
    of_face = _add_face(humanoid, nodes, extension)
    document = {
        "asset": {"version": "2.0", "generator": "camr"},
        "extensionsUsed": [EXTENSION],
        "extensions": {EXTENSION: extension},
        "scene": 0,
        "scenes": [{"nodes": [0, *of_face]}],
        "nodes": nodes,
        "buffers": [{}],
    }
    gltf, data, clips = Gltf(document, b""), bytearray(), []
    for clip in humanoid.clips:
        places = [clip.hips]
        for node, parent in enumerate(humanoid.parents[1:], 1):
            places.append(places[parent] + rotate(clip.turns[:, parent], offsets[node]))
        worlds = about(clip.turns, np.zeros(3), np.stack(places, axis=1))
        clips.append(NodeClip(clip.name, clip.seconds, dict(enumerate(worlds.swapaxes(0, 1))) | of_face))
    add_clips(gltf, clips, 0, data)
    write_packed(path, gltf, path.parent, 0, data)
