"""Where a result's contacts are on each frame. The points ride on bones, so they follow the animator's fixes too."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import bpy
import numpy as np
from mathutils import Matrix, Vector

from ...contact import Contact
from ...humanoid.parts import parts_of
from ...humanoid.rig.binding import Binding, joint_moves
from ...humanoid.skeleton import JOINT, lineage
from ...humanoid.types import Array, Motion

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Mark:
    hand: str
    part: str
    other: str
    first: int
    last: int
    missed: list[list[int]]  # runs of frames
    pair: int
    bones: list[str]  # that carry the part's spot, and its place
    frames: list[int]
    ends: list[list[list[float]]]  # on those frames, both points in the armature's space at rest

    @property
    def contact(self) -> Contact:
        return Contact(self.hand, self.part, self.first, self.last, detected=(self.first, self.last), other=self.other)

    def misses_on(self, frame: int) -> bool:
        return any(first <= frame <= last for first, last in self.missed)


def _carrier(binding: Binding, part: str) -> int:
    if binding.character.plan:
        parts = parts_of(binding.character)
        own = np.flatnonzero(parts.of_joints @ np.equal(parts.names, part) * (part != "torso"))
        return next((int(joint) for joint in own[::-1] if binding.bones[joint] >= 0), 0)
    joints = lineage(JOINT.get({"torso": "spine"}.get(part, part), 0))
    return next(joint for joint in joints if binding.bones[joint] >= 0)


def make_marks(
    contacts: Sequence[dict[str, Any]],
    solved: Sequence[dict[str, Array]],
    binding: Binding,
    motion: Motion,
    start: int,
    pair: int,
) -> list[Mark]:
    """From a report's `contacts`, and their `solved` frames and ends in the standard space of `motion`."""
    marks, rig = [], binding.anatomy.rig
    moves = binding.to_standard @ joint_moves(
        binding, motion.take(np.concatenate([[0], *(s["frames"] for s in solved)]))
    )
    for contact, own, stop in zip(contacts, solved, 1 + np.cumsum([len(s["frames"]) for s in solved]), strict=True):
        other = contact.get("other", "")
        joints = [_carrier(binding, part) for part in (contact["hand"], "" if other else contact["part"])]
        back = np.linalg.inv(moves[stop - len(own["frames"]) : stop, joints] @ rig.placement)
        ends = np.einsum("nkij,nkj->nki", back[..., :3, :3], own["ends"]) + back[..., :3, 3]
        named = contact["hand"], contact["part"], other, contact["first"], contact["last"]
        bones, frames = [rig.bones[binding.bones[joint]] for joint in joints], (start + own["frames"]).tolist()
        marks.append(Mark(*named, contact["after"]["missed_frames"], pair, bones, frames, ends.round(5).tolist()))
    return marks


def store_marks(marks: Sequence[Mark]) -> str:
    return json.dumps({"format_version": FORMAT_VERSION, "marks": [vars(mark) for mark in marks]})


@lru_cache(1)
def load_marks(text: str) -> list[Mark]:
    stored = json.loads(text or "{}")
    return [Mark(**each) for each in stored["marks"]] if stored.get("format_version") == FORMAT_VERSION else []


def ends_in_scene(mark: Mark, armature: bpy.types.Object, frame: int) -> list[Vector]:
    """The spot and the place, as the armature is posed now."""
    ends = mark.ends[int(np.abs(np.array(mark.frames) - frame).argmin())]
    bones = (armature.pose.bones.get(name) for name in mark.bones)
    moves = (bone.matrix @ bone.bone.matrix_local.inverted() if bone else Matrix() for bone in bones)
    return [armature.matrix_world @ move @ Vector(end) for move, end in zip(moves, ends, strict=True)]
