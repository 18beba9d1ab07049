"""Puts a rig into one pose without writing a key, and back as it was."""

from collections.abc import Mapping
from typing import Any

import bpy
import numpy as np
from mathutils import Matrix

from ...humanoid.rig.binding import Binding
from ...humanoid.rig.bone_poses import bone_moves
from ...humanoid.rig.side_bones import followers, side_moves
from ...humanoid.types import Array, Motion
from ..data.keys import convert
from ..data.object_root import object_deltas
from .controls import control_moves
from .influences import Moves, influences_on
from .keying import MOST_PASSES, with_free_parents
from .rigify import switches

Bases = dict[str, Array]  # [4, 4] by bone name
_CHANNELS = ("location", "rotation_quaternion", "rotation_euler", "rotation_axis_angle", "scale")
_DELTAS = ("delta_location", "delta_rotation_euler", "delta_rotation_quaternion")


def _values(owner: Any, names: tuple[str, ...]) -> dict[str, tuple[float, ...]]:
    return {name: tuple(getattr(owner, name)) for name in names}


class Poser:
    """It holds no Blender data, so it survives undo."""

    def __init__(self, armature: bpy.types.Object, binding: Binding) -> None:
        bones, self._binding, rig = armature.pose.bones, binding, binding.anatomy.rig
        self._names, self._switches = rig.bones[: len(bones)], switches(armature)
        self._index = {name: at for at, name in enumerate(self._names)}
        self._parents = [self._index[bone.parent.name] if bone.parent else -1 for bone in bones]
        self._rests = np.array([bone.bone.matrix_local for bone in bones])
        self._to_bones, self._back = np.linalg.inv(self._rests), np.linalg.inv(rig.placement)
        self._constrained = {at for at, bone in enumerate(bones) if bone.constraints}
        self._unusual = {
            at for at, b in enumerate(bones) if not (b.bone.use_inherit_rotation and b.bone.use_local_location)
        }
        self._connected = np.array([bone.bone.use_connect for bone in bones])
        self._followers = [bone for bone in followers(binding.anatomy) if bone not in self._constrained]
        self._involved: list[int] = []
        self._has_free_top = False
        self._own = {bone.name: _values(bone, _CHANNELS) for bone in bones}
        self._own_switches = [(bone, name, bones[bone][name]) for bone, name, _ in self._switches]
        self._own_deltas = _values(armature, _DELTAS) if binding.anatomy.object_bone >= 0 else {}

    def show(self, armature: bpy.types.Object, pose: Motion) -> Bases:
        """For controls that hang from constraints, this evaluates the scene."""
        controls, bones = self._controls(armature, pose), armature.pose.bones
        shown: Bases = {}
        for bone, name, value in self._switches:
            bones[bone][name] = value
        driven = [at for at in self._involved if at in self._constrained and at not in controls]
        evaluated: dict[int, Array] = {}
        for _ in range(MOST_PASSES if driven else 1):
            before, shown = shown, self._bases(armature, controls, evaluated)
            if before and np.abs(np.subtract([*shown.values()], [*before.values()])).max() < 1e-4:
                break
            set_bases(armature, shown)
            if driven:
                posed = armature.evaluated_get(bpy.context.evaluated_depsgraph_get()).pose.bones
                evaluated = {at: np.array(posed[at].matrix) @ self._to_bones[at] for at in driven}
        return shown

    def put_back(self, armature: bpy.types.Object) -> None:
        """Channels that an action animates then take their values on the present frame."""
        bones = armature.pose.bones
        owners = [(bones.get(self._names[at]), self._own[self._names[at]]) for at in self._involved]
        for owner, values in (*owners, (armature, self._own_deltas)):
            for name, value in values.items() if owner else ():
                setattr(owner, name, value)
        for bone, name, value in self._own_switches:
            if bone in bones:
                bones[bone][name] = value
        armature.update_tag(refresh={"OBJECT", "DATA", "TIME"})

    def _controls(self, armature: bpy.types.Object, pose: Motion) -> dict[int, Array]:
        """[4, 4] moves from rest in armature space, as `motions.keying_motion` finds them."""
        binding, rig, back = self._binding, self._binding.anatomy.rig, self._back
        in_world = bone_moves(binding, pose)
        beside = side_moves(binding, {}, in_world) if self._followers else {}
        if (whole := in_world.pop(binding.anatomy.object_bone, None)) is not None:
            for name, value in self._own_deltas.items():
                setattr(armature, name, value)
            for name, values in object_deltas(armature, back @ whole @ rig.placement).items():
                setattr(armature, name, values[0])
            back = back @ np.linalg.inv(whole[0])

        def in_armature(by_bone: Mapping[int, Array], order: list[int]) -> Moves:
            moves = back @ np.array([by_bone[at] for at in order]) @ (rig.rest[order] @ self._to_bones[order])[:, None]
            return dict(zip((self._names[at] for at in order), moves, strict=True))

        moves = in_armature(in_world, sorted(in_world, key=lambda bone: len(rig.lineage(bone))))
        controls = control_moves(armature, moves, binding.trunk) if self._constrained else moves
        if not self._has_free_top:
            count, controls = len(controls), with_free_parents(armature, controls, [])
            self._has_free_top = count == len(controls)
        if following := [at for at in self._followers if at in beside]:
            controls = in_armature(beside, following) | controls
        self._involved = self._involved or sorted(
            map(self._index.__getitem__, influences_on(armature, [*moves, *controls]))
        )
        return {self._index[name]: move[0] for name, move in controls.items()}

    def _bases(self, armature: bpy.types.Object, controls: dict[int, Array], evaluated: dict[int, Array]) -> Bases:
        moves, order = {-1: np.eye(4)}, self._involved
        for at in order:
            moves[at] = controls[at] if at in controls else evaluated.get(at, moves[self._parents[at]])
        own, carried = (np.array([moves[at] for at in each]) for each in (order, (self._parents[at] for at in order)))
        bases = self._to_bones[order] @ np.linalg.solve(carried, own) @ self._rests[order]
        for row, at in enumerate(order):
            if at not in controls:
                bases[row] = np.eye(4)
            elif at in self._unusual:
                parent = None if self._parents[at] < 0 else (carried[row] @ self._rests[self._parents[at]])[None]
                bases[row] = convert(
                    armature.pose.bones[at].bone, (own[row] @ self._rests[at])[None], parent, to_basis=True
                )[0]
        bases[self._connected[order], :3, 3] = 0
        return dict(zip((self._names[at] for at in order), bases, strict=True))


def set_bases(armature: bpy.types.Object, bases: Bases) -> None:
    bones = armature.pose.bones
    for name, basis in bases.items():
        bones[name].matrix_basis = Matrix(basis.tolist())
