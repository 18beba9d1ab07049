"""BVH files as plain arrays."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..common.size_limits import MOST_BONES, MOST_FRAMES, check_size, check_whole
from ..errors import RetargetError
from ..humanoid.rotations import from_rotation_vector, nearest_rotation
from ..humanoid.types import Array, Rig
from .text import decode

Y_UP_TO_Z_UP = np.array([[1, 0, 0, 0], [0, 0, -1, 0], [0, 1, 0, 0], [0, 0, 0, 1]], float)
_CHANNELS = {f"{axis}{kind}" for axis in "xyz" for kind in ("position", "rotation", "scale")}
_SPACE = " \t\v\f\x1a\0"
LARGEST_VALUE = 1e12  # Blender's single precision has to hold its square


@dataclass(frozen=True)
class Bvh:
    names: tuple[str, ...]
    parents: tuple[int, ...]
    offsets: Array  # [B, 3]
    ends: dict[int, Array]  # the offset of each joint's End Site
    channels: tuple[tuple[int, str], ...]  # the joint and the lower-case name of each column
    values: Array  # [F, channels]
    frame_time: float  # seconds

    @property
    def header(self) -> str:
        """The HIERARCHY section. Joints are stored in the order in which it lists them."""
        lines, path = ["HIERARCHY"], [-1]
        channels: dict[int, list[str]] = {}
        for joint, channel in self.channels:
            channels.setdefault(joint, []).append(channel.capitalize())
        parents = set(self.parents)
        for joint, parent in enumerate((*self.parents, -1)):
            while path[-1] != parent:
                path.pop()
                lines.append("\t" * (len(path) - 1) + "}")
            if joint < len(self.names):
                own, indent = channels.get(joint, []), "\t" * (len(path) - 1)
                body = [_offset(self.offsets[joint]), " ".join(["CHANNELS", str(len(own)), *own])]
                if joint not in parents:
                    body += ["End Site", "{", "\t" + _offset(self.ends.get(joint, np.zeros(3))), "}"]
                lines += [f"{indent}{'JOINT' if parent >= 0 else 'ROOT'} {self.names[joint]}", indent + "{"]
                lines += [f"{indent}\t{line}" for line in body]
                path.append(joint)
        return "\n".join(lines)

    def text(self) -> str:
        """The file, in the plain form that every importer reads."""
        rows = (" ".join(f"{value:.6f}" for value in row) for row in self.values.tolist())
        return "\n".join(
            [self.header, "MOTION", f"Frames: {len(self.values)}", f"Frame Time: {self.frame_time:.10f}", *rows, ""]
        )

    def with_whole_channels(self) -> "Bvh":
        """With all three channels of a kind where a joint has one or two, which Blender's importer misreads."""
        channels, columns = [], []
        for joint, offset in enumerate(self.offsets):
            own = {name: self.values[:, at] for at, (owner, name) in enumerate(self.channels) if owner == joint}
            for kind, still in (("position", offset), ("rotation", np.zeros(3))):
                if any(name.endswith(kind) for name in own):
                    own |= {axis + kind: still[at] for at, axis in enumerate("xyz") if axis + kind not in own}
            channels += [(joint, name) for name in own]
            columns += [np.broadcast_to(values, len(self.values)) for values in own.values()]
        return replace(self, channels=tuple(channels), values=np.column_stack(columns))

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


def read_bvh(path: Path) -> Bvh:
    try:
        return parse_bvh(path.name, path.read_bytes())
    except OSError as error:
        raise RetargetError(f"Cannot read '{path}': {error.strerror}. Check the path.") from error


def parse_bvh(name: str, data: bytes) -> Bvh:
    try:
        sections = re.split(r"(?im)^[ \t]*MOTION[ \t]*$", re.sub(r"\r\n?", "\n", decode(data)), maxsplit=1)
        if len(sections) < 2 or not re.search(r"(?im)^[ \t]*HIERARCHY\b", sections[0]):
            raise ValueError("it needs a HIERARCHY section, then a MOTION section")
        names, parents, offsets, ends, channels = _hierarchy(name, sections[0])
        frame_time, values = _motion(name, sections[1], len(channels))
    except ValueError as error:
        raise RetargetError(f"'{name}' is not a complete BVH file: {error}. Export or copy it again.") from error
    used = [column for column, (_, channel) in enumerate(channels) if not channel.endswith("scale")]
    return Bvh(
        tuple(names), tuple(parents), offsets, ends, tuple(channels[i] for i in used), values[:, used], frame_time
    )


def _numbers(text: str) -> Array:
    """A comma is a decimal comma: BVH separates numbers by white space alone."""
    values = np.array(text.replace(",", ".").split(), float)
    if not (np.abs(values) < LARGEST_VALUE).all():
        raise ValueError(f"it has the value {values[~(np.abs(values) < LARGEST_VALUE)][0]}")
    return values


def _hierarchy(name: str, text: str) -> tuple[list[str], list[int], Array, dict[int, Array], list[tuple[int, str]]]:
    names: list[str] = []
    parents: list[int] = []
    offsets: dict[int, Array] = {}
    ends: dict[int, Array] = {}
    channels: list[tuple[int, str]] = []
    path, in_end = [-1], False
    for line in re.split(r"\n|(?<![^\s])[{]|(?<![^\s])(?=[}])|(?<=[}])(?=\s|[}])", text):
        keyword, _, rest = line.strip(_SPACE).replace("\t", " ").partition(" ")
        keyword = keyword.upper()
        if keyword in ("ROOT", "JOINT") and not in_end:
            parents.append(path[-1])
            path.append(len(names))
            names.append(rest.removesuffix("{").strip(_SPACE) or "joint")
            check_size(name, len(names), MOST_BONES, "joints or more", "Export it without its extra bones.")
        elif keyword in ("END", "OFFSET", "CHANNELS", "}") and path[-1] < 0:
            raise ValueError(f"it has '{keyword}' outside any joint")
        elif keyword == "END":
            in_end = True
        elif keyword == "}":
            path, in_end = path if in_end else path[:-1], False
        elif keyword == "OFFSET":
            (ends if in_end else offsets)[path[-1]] = _numbers(rest)
        elif keyword == "CHANNELS":
            channels += [(path[-1], word.lower()) for word in rest.split()[1:]]
    sound = all(len(offset) == 3 for offset in (*offsets.values(), *ends.values())) and len(offsets) == len(names)
    in_order = [joint for joint, _ in channels] == sorted(joint for joint, _ in channels)
    if not (sound and in_order and channels and path == [-1] and {each for _, each in channels} <= _CHANNELS):
        raise ValueError("its hierarchy is broken")
    return names, parents, np.array([offsets[joint] for joint in range(len(names))]), ends, channels


def _motion(name: str, text: str, columns: int) -> tuple[float, Array]:
    found = re.search(r"(?i)Frame[ \t]*Time[ \t]*:?[ \t]*(\S+)", text)
    if not found or not 1e-4 <= (frame_time := float(_numbers(found[1])[0])) <= 10:
        raise ValueError(f"its frame time is {found[1] if found else 'missing'}")
    rows = [row for line in text[found.end() :].split("\n") if (row := line.strip(_SPACE))]
    if not rows:
        raise ValueError("it has no frames")
    check_size(name, len(rows), MOST_FRAMES, "frames", "Split it.")
    values = []
    for frame, row in enumerate(rows, 1):
        values.append(_numbers(row))
        if len(values[-1]) != columns:
            raise ValueError(f"frame {frame} has {len(values[-1])} values instead of {columns}")
    if count := re.search(r"(?i)Frames[ \t]*:?[ \t]*(\d+)", text):
        check_whole(name, len(rows), float(count[1]))
    return frame_time, np.array(values)


def bvh_of(rig: Rig, poses: Array, fps: float) -> Bvh:
    """From a rig and its [F, B, 4, 4] world matrices. Several roots are gathered under a new one.

    The root has no offset, because some readers add that to its position and others do not.
    """
    to_file = Y_UP_TO_Z_UP.T
    moves = to_file @ poses @ np.linalg.inv(to_file @ rig.rest)
    heads, tails = rig.heads @ to_file[:3, :3].T, rig.tails @ to_file[:3, :3].T
    names, parents = ["_".join(name.split()) for name in rig.bones], list(rig.parents)
    if parents.count(-1) > 1:
        names, parents = [*names, "camr_root"], [*(len(parents) if parent < 0 else parent for parent in parents), -1]
        heads, tails = np.vstack([heads, np.zeros(3)]), np.vstack([tails, np.zeros(3)])
        moves = np.concatenate([moves, np.tile(np.eye(4), (len(moves), 1, 1, 1))], axis=1)
    order, waiting = [], [parents.index(-1)]
    while waiting:
        order.append(waiting.pop())
        waiting += [child for child in reversed(range(len(parents))) if parents[child] == order[-1]]
    offsets, channels, columns = [], [], []
    for joint, bone in enumerate(order):
        parent = parents[bone]
        relative = np.linalg.inv(moves[:, parent]) @ moves[:, bone] if parent >= 0 else moves[:, bone]
        position = relative[:, :3, :3] @ heads[bone] + relative[:, :3, 3] - heads[parent] * (parent >= 0)
        offsets.append((heads[bone] - heads[parent]) * (parent >= 0))
        if parent < 0 or np.abs(position - offsets[-1]).max() > 1e-4 * np.ptp(heads, axis=0).max():
            channels += [(joint, f"{axis}position") for axis in "xyz"]
            columns.append(position)
        channels += [(joint, f"{axis}rotation") for axis in "zxy"]
        columns.append(_zxy_degrees(nearest_rotation(relative[:, :3, :3])))
    return Bvh(
        names=tuple(names[bone] for bone in order),
        parents=tuple(order.index(parents[bone]) if parents[bone] >= 0 else -1 for bone in order),
        offsets=np.array(offsets),
        ends=dict(enumerate((tails - heads)[order])),
        channels=tuple(channels),
        values=np.concatenate(columns, axis=1),
        frame_time=1 / fps,
    )


def _offset(offset: Array) -> str:
    return "OFFSET " + " ".join(f"{value + 0.0:.6f}" for value in offset)


def _zxy_degrees(m: Array) -> Array:
    z = np.arctan2(-m[:, 0, 1], m[:, 1, 1])
    # Exact even where z is arbitrary, in gimbal lock.
    rest = from_rotation_vector(-z[:, None] * np.array([0, 0, 1])) @ m
    angles = np.column_stack([z, np.arctan2(rest[:, 2, 1], rest[:, 1, 1]), np.arctan2(rest[:, 0, 2], rest[:, 0, 0])])
    return np.degrees(np.unwrap(angles, axis=0))
