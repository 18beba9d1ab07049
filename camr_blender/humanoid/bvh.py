"""Reads BVH files into plain arrays."""

import codecs
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import RetargetError
from .rotations import from_rotation_vector
from .types import Array, Rig

Y_UP_TO_Z_UP = np.array([[1, 0, 0, 0], [0, 0, -1, 0], [0, 1, 0, 0], [0, 0, 0, 1]], float)
_CHANNELS = {f"{axis}{kind}" for axis in "xyz" for kind in ("position", "rotation")}


@dataclass(frozen=True)
class Bvh:
    header: str  # the HIERARCHY section
    names: tuple[str, ...]
    parents: tuple[int, ...]
    offsets: Array  # [B, 3]
    channels: tuple[tuple[int, str], ...]  # the joint and the lower-case name of each column
    values: Array  # [F, channels]
    frame_time: float  # seconds

    def rig(self, name: str) -> Rig:
        rest = self._world(self._unposed(1))[0]
        return Rig(name, self.names, self.parents, rest, rest[:, :3, 3], np.ones(len(rest), bool), np.eye(4))

    def poses(self, frames: slice | Array = slice(None)) -> Array:
        """[F, B, 4, 4] world matrices, Z up."""
        values = self.values[frames]
        local = self._unposed(len(values))
        for column, (joint, channel) in zip(values.T, self.channels, strict=True):
            axis = "xyz".index(channel[0])
            if channel.endswith("position"):
                local[:, joint, axis, 3] = column
            else:
                local[:, joint, :3, :3] @= from_rotation_vector(np.radians(column)[:, None] * np.eye(3)[axis])
        return self._world(local)

    def _unposed(self, frames: int) -> Array:
        local = np.tile(np.eye(4), (frames, len(self.names), 1, 1))
        local[:, :, :3, 3] = self.offsets
        return local

    def _world(self, local: Array) -> Array:
        for joint, parent in enumerate(self.parents):
            local[:, joint] = (local[:, parent] if parent >= 0 else Y_UP_TO_Z_UP) @ local[:, joint]
        return local


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("latin-1")  # only bone names can be affected


def read_bvh(path: Path) -> Bvh:
    """The frame count in the header is ignored, because it is often wrong."""
    try:
        return _parse([line.strip() for line in _decode(path.read_bytes()).splitlines() if line.strip()])
    except (ValueError, IndexError) as error:
        raise RetargetError(f"'{path.name}' is not a complete BVH file: {error}. Export or copy it again.") from error


def _parse(lines: list[str]) -> Bvh:
    keywords = [line.split()[0].upper() for line in lines]
    if keywords[:1] != ["HIERARCHY"] or "MOTION" not in keywords[:-3]:
        raise ValueError("it needs a HIERARCHY section, then a MOTION section with at least one frame")
    motion = keywords.index("MOTION")
    names: list[str] = []
    parents, offsets, channels, open_joints = [], [], [], [-1]
    for keyword, line in zip(keywords[:motion], lines, strict=False):
        words = line.split()[1:]
        if keyword in ("ROOT", "JOINT"):
            parents.append(open_joints[-1])
            open_joints.append(len(names))
            names.append(" ".join(words).removesuffix("{").strip())
        elif keyword == "END":
            open_joints.append(-1)
        elif keyword == "}":
            open_joints.pop()
        elif keyword == "OFFSET" and open_joints[-1] >= 0:
            offsets.append([float(word) for word in words])
        elif keyword == "CHANNELS":
            channels += [(open_joints[-1], word.lower()) for word in words[1:]]
    if np.shape(offsets) != (len(names), 3) or open_joints != [-1] or not {name for _, name in channels} <= _CHANNELS:
        raise ValueError("its hierarchy is broken")
    frame_time = float(lines[motion + 2].partition(":")[2])
    if not 0 < frame_time < np.inf:
        raise ValueError(f"its frame time is {frame_time}")
    values = np.empty((len(lines) - motion - 3, len(channels)))
    for frame, line in enumerate(lines[motion + 3 :]):
        if len(numbers := line.split()) != len(channels):
            raise ValueError(f"frame {frame + 1} has {len(numbers)} values instead of {len(channels)}")
        values[frame] = numbers
    return Bvh("\n".join(lines[:motion]), tuple(names), tuple(parents), np.array(offsets), tuple(channels), values, frame_time)
