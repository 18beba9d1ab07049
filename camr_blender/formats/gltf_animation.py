"""Adds animation to a glTF document. Matrices are in the file's own axes: Y up, and metres."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..humanoid.rotations import from_quaternions, nearest_rotation, to_quaternions
from ..humanoid.types import Array
from .gltf import Gltf, parents_of

FLOAT = 5126
STILL = 2e-6  # about single precision's rounding
_DEFAULTS = {"translation": (0.0, 0.0, 0.0), "rotation": (0.0, 0.0, 0.0, 1.0), "scale": (1.0, 1.0, 1.0)}


@dataclass(frozen=True)
class NodeClip:
    name: str
    seconds: Array  # [F]
    worlds: dict[int, Array]  # [F, 4, 4] by node; the others ride on their parents
    weights: dict[int, Array] = field(default_factory=dict)  # [F, morph targets] by node
    amends: int | None = None  # the animation whose place it takes, and all of whose other channels it keeps


def name_animations(gltf: Gltf) -> list[str]:
    """Gives each the name of its own that Blender would give its tracks, and returns these."""
    names: list[str] = []
    for number, animation in enumerate(gltf.document.get("animations", [])):
        name = str(animation.get("name") or f"Anim_{number}")
        tries = (f"{name}.{count:03}" if count else name for count in range(len(names) + 1))
        animation["name"] = next(each for each in tries if each not in names)
        names.append(animation["name"])
    return names


def local_matrix(node: dict[str, Any]) -> Array:
    if "matrix" in node:
        return np.array(node["matrix"], float).reshape(4, 4).T
    place, turn, size = (np.array(node.get(path, default), float) for path, default in _DEFAULTS.items())
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = from_quaternions(np.roll(turn, 1)) * size, place
    return matrix


def world_matrix(gltf: Gltf, node: int, posed: dict[int, Array], parents: dict[int, int]) -> Array:
    """[4, 4], or [F, 4, 4] if the node or one above it is `posed`. Above the top, at -1, is the scene."""
    matrix = np.eye(4)
    while node >= 0 and node not in posed:
        matrix, node = local_matrix(gltf.document["nodes"][node]) @ matrix, parents.get(node, -1)
    return posed[node] @ matrix if node >= 0 else matrix


def split(matrices: Array, like: dict[str, Any]) -> dict[str, Array]:
    """[F, 4, 4] as translation, rotation and scale. A mirror goes on the axes that the node `like` has it on."""
    size = np.linalg.norm(matrices[:, :3, :3], axis=1) * np.where(np.less(like.get("scale", 1), 0), -1, 1)
    size[np.linalg.det(matrices[:, :3, :3]) * size.prod(1) < 0, 0] *= -1
    turns = to_quaternions(nearest_rotation(matrices[:, :3, :3] / np.where(size, size, 1)[:, None]))
    turns = np.roll(turns, -1, axis=1)
    side = np.copysign(1, turns[0] @ like.get("rotation", _DEFAULTS["rotation"]))
    return {"translation": matrices[:, :3, 3], "rotation": side * turns, "scale": size}


def add_clips(gltf: Gltf, clips: list[NodeClip], buffer: int, data: bytearray) -> None:
    """They come first, since players take the first, and replace animations of their names. `data` is `buffer`'s."""
    nodes, parents = gltf.document["nodes"], parents_of(gltf)
    tracks: list[dict[tuple[int, str], Array]] = [{} for _ in clips]
    moving = set()
    for node in sorted({node for clip in clips for node in clip.worlds}):
        rest = {path: values[0] for path, values in split(local_matrix(nodes[node])[None], nodes[node]).items()}
        for clip, track in zip(clips, tracks, strict=True):
            above = world_matrix(gltf, parents.get(node, -1), clip.worlds, parents)
            local = np.linalg.pinv(above) @ world_matrix(gltf, node, clip.worlds, parents)
            noise = STILL * (1 + np.abs(np.linalg.pinv(above)[..., :3, :3]).max())
            for path, values in split(local.reshape(-1, 4, 4), nodes[node]).items():
                limit = 5 * noise if path == "translation" else 5 * STILL * np.abs(rest[path]).max()
                track[node, path] = values if np.ptp(values, axis=0).max() > limit else values[:1]
                if np.abs(values - rest[path]).max() > limit:
                    moving.add((node, path))
        # The format forbids animating a node that has a matrix.
        if any((node, path) in moving for path in rest) and nodes[node].pop("matrix", None):
            nodes[node] |= {path: values.tolist() for path, values in rest.items()}
    # A clip needs a channel. All get the same ones, so that no pose is left over when a player changes clips.
    keyed = sorted(moving) or [next(key for key in tracks[0] if key[1] == "rotation" and "matrix" not in nodes[key[0]])]
    earlier, added = gltf.document.get("animations", []), []
    for clip, track in zip(clips, tracks, strict=True):
        faces = {(node, "weights"): values for node, values in clip.weights.items()}
        animation = _animation(gltf, clip, {key: track[key] for key in keyed} | faces, buffer, data)
        added.append(animation if clip.amends is None else _amended(earlier[clip.amends], animation, clip))
    names, amended = {clip.name for clip in clips}, {clip.amends for clip in clips}
    kept = [each for at, each in enumerate(earlier) if each.get("name") not in names and at not in amended]
    gltf.document["animations"] = added + kept


def _amended(earlier: dict[str, Any], animation: dict[str, Any], clip: NodeClip) -> dict[str, Any]:
    for channel in earlier["channels"]:
        if channel["target"].get("node") not in clip.worlds or channel["target"]["path"] not in _DEFAULTS:
            animation["channels"].append(channel | {"sampler": len(animation["samplers"])})
            animation["samplers"].append(earlier["samplers"][channel["sampler"]])
    return earlier | animation | ({"name": earlier["name"]} if earlier.get("name") else {})


def _animation(
    gltf: Gltf, clip: NodeClip, tracks: dict[tuple[int, str], Array], buffer: int, data: bytearray
) -> dict[str, Any]:
    inputs: dict[int, int] = {}
    samplers: list[dict[str, Any]] = []
    channels = []
    for (node, path), values in tracks.items():
        times = clip.seconds if len(values) > 1 else np.unique(clip.seconds[[0, -1]])
        if len(times) not in inputs:
            inputs[len(times)] = _add_accessor(gltf, times[:, None], buffer, data)
        values = np.broadcast_to(values, (len(times), values.shape[1]))
        output = _add_accessor(gltf, values.reshape(-1, 1) if path == "weights" else values, buffer, data)
        channels.append({"sampler": len(samplers), "target": {"node": node, "path": path}})
        samplers.append({"input": inputs[len(times)], "output": output, "interpolation": "LINEAR"})
    return {"name": clip.name, "channels": channels, "samplers": samplers}


def add_view(gltf: Gltf, content: bytes, buffer: int, data: bytearray) -> int:
    data += bytes(-len(data) % 4)
    views = gltf.document.setdefault("bufferViews", [])
    views.append({"buffer": buffer, "byteOffset": len(data), "byteLength": len(content)})
    data += content
    return len(views) - 1


def _add_accessor(gltf: Gltf, values: Array, buffer: int, data: bytearray) -> int:
    values, width = values.astype("<f4"), values.shape[1]
    accessor = {"bufferView": add_view(gltf, values.tobytes(), buffer, data), "componentType": FLOAT}
    shape = (
        {"type": f"VEC{width}"}
        if width > 1
        else {"type": "SCALAR", "min": values.min(0).tolist(), "max": values.max(0).tolist()}
    )
    gltf.document.setdefault("accessors", []).append(accessor | {"count": len(values)} | shape)
    return len(gltf.document["accessors"]) - 1
