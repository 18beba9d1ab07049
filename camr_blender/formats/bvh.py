"""BVH files as plain arrays."""

import codecs
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..errors import RetargetError
from ..humanoid.rotations import from_rotation_vector, nearest_rotation
from ..humanoid.types import Array, Rig
from ..size_limits import MOST_FRAMES, check_size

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

    def text(self) -> str:
        """The file, in the plain form that every importer reads."""
        rows = (" ".join(f"{value:.6f}" for value in row) for row in self.values.tolist())
        return "\n".join(
            [self.header, "MOTION", f"Frames: {len(self.values)}", f"Frame Time: {self.frame_time:.8f}", *rows, ""]
        )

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
        return _parse(path.name, [line.strip() for line in _decode(path.read_bytes()).splitlines() if line.strip()])
    except (ValueError, IndexError) as error:
        raise RetargetError(f"'{path.name}' is not a complete BVH file: {error}. Export or copy it again.") from error


def _parse(name: str, lines: list[str]) -> Bvh:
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
    if (
        np.shape(offsets) != (len(names), 3)
        or open_joints != [-1]
        or not {channel for _, channel in channels} <= _CHANNELS
    ):
        raise ValueError("its hierarchy is broken")
    frame_time = float(lines[motion + 2].partition(":")[2])
    if not 0 < frame_time < np.inf:
        raise ValueError(f"its frame time is {frame_time}")
    check_size(name, len(lines) - motion - 3, MOST_FRAMES, "frames", "Split it.")
    values = np.empty((len(lines) - motion - 3, len(channels)))
    for frame, line in enumerate(lines[motion + 3 :]):
        if len(numbers := line.split()) != len(channels):
            raise ValueError(f"frame {frame + 1} has {len(numbers)} values instead of {len(channels)}")
        values[frame] = numbers
    return Bvh(
        "\n".join(lines[:motion]), tuple(names), tuple(parents), np.array(offsets), tuple(channels), values, frame_time
    )


def bvh_of(rig: Rig, poses: Array, fps: float) -> Bvh:
    """From a rig and its [F, B, 4, 4] world matrices. Several roots are gathered under a new one."""
    to_file = Y_UP_TO_Z_UP.T
    moves = to_file @ poses @ np.linalg.inv(to_file @ rig.rest)
    heads, tails = rig.heads @ to_file[:3, :3].T, rig.tails @ to_file[:3, :3].T
    names, parents = ["_".join(name.split()) for name in rig.bones], list(rig.parents)
    if parents.count(-1) > 1:
        names, parents = [*names, "camr_root"], [*(len(parents) if parent < 0 else parent for parent in parents), -1]
        heads, moves = (
            np.vstack([heads, np.zeros(3)]),
            np.concatenate([moves, np.tile(np.eye(4), (len(moves), 1, 1, 1))], axis=1),
        )
    lines, columns = ["HIERARCHY"], []

    def add(bone: int, indent: str) -> None:
        parent = parents[bone]
        relative = np.linalg.inv(moves[:, parent]) @ moves[:, bone] if parent >= 0 else moves[:, bone]
        origin = heads[parent] if parent >= 0 else np.zeros(3)
        position = relative[:, :3, :3] @ heads[bone] + relative[:, :3, 3] - origin
        travels = parent < 0 or np.abs(position - (heads[bone] - origin)).max() > 1e-4 * np.ptp(heads, axis=0).max()
        columns.extend([position] * bool(travels) + [_zxy_degrees(nearest_rotation(relative[:, :3, :3]))])
        channels = "6 Xposition Yposition Zposition" if travels else "3"
        lines.extend(
            [
                f"{indent}{'JOINT' if parent >= 0 else 'ROOT'} {names[bone]}",
                indent + "{",
                _offset(indent, heads[bone] - origin),
            ]
        )
        lines.append(f"{indent}\tCHANNELS {channels} Zrotation Xrotation Yrotation")
        for child in (child for child, above in enumerate(parents) if above == bone):
            add(child, indent + "\t")
        if bone not in parents:
            lines.extend(
                [
                    f"{indent}\tEnd Site",
                    indent + "\t{",
                    _offset(indent + "\t", tails[bone] - heads[bone]),
                    indent + "\t}",
                ]
            )
        lines.append(indent + "}")

    add(parents.index(-1), "")
    values = np.concatenate(columns, axis=1)
    skeleton = _parse(
        rig.name,
        [*(line.strip() for line in lines), "MOTION", "Frames: 1", f"Frame Time: {1 / fps}", "0 " * values.shape[1]],
    )
    return replace(skeleton, header="\n".join(lines), values=values)


def _offset(indent: str, offset: Array) -> str:
    return f"{indent}\tOFFSET " + " ".join(f"{value:.6f}" for value in offset)


def _zxy_degrees(m: Array) -> Array:
    z = np.arctan2(-m[:, 0, 1], m[:, 1, 1])
    rest = (
        from_rotation_vector(-z[:, None] * np.array([0, 0, 1])) @ m
    )  # exact even where z is arbitrary, in gimbal lock
    angles = np.column_stack([z, np.arctan2(rest[:, 2, 1], rest[:, 1, 1]), np.arctan2(rest[:, 0, 2], rest[:, 0, 0])])
    return np.degrees(np.unwrap(angles, axis=0))
