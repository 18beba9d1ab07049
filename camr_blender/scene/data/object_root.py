"""Root motion on the armature object, which is what Blender makes of Unreal's root bone.

It is keyed on the object's delta transform, so that its own transform still says where the character stands.
"""

from collections.abc import Sequence

import bpy
import numpy as np
from mathutils import Matrix

from ...humanoid.rig.names import words_of
from ...humanoid.rotations import nearest_rotation
from ...humanoid.types import Array
from .actions import set_keys
from .keys import rotation_values
from .rigs import placement

CARRIES_ROOT = "camr_root_motion"  # marks an object whose delta transform camr has keyed
GROUP = "Root Motion"


def is_root(armature: bpy.types.Object) -> bool:
    return "root" in words_of(armature.name)


def _delta_rotation(armature: bpy.types.Object) -> str:
    return "delta_rotation_euler" if len(armature.rotation_mode) == 3 else "delta_rotation_quaternion"


def _without_deltas(armature: bpy.types.Object) -> Array:
    """The object's basis."""
    location, rotation, scale = armature.matrix_basis.decompose()
    delta = getattr(armature, _delta_rotation(armature))
    turn = (delta.to_quaternion() if len(armature.rotation_mode) == 3 else delta.normalized()).inverted()
    return np.array(Matrix.LocRotScale(location - armature.delta_location, turn @ rotation, scale))


def rest_placement(evaluated: bpy.types.Object) -> Array:
    """Where the object stands without root motion."""
    if CARRIES_ROOT not in evaluated:
        return placement(evaluated)
    return placement(evaluated) @ np.linalg.inv(np.array(evaluated.matrix_basis)) @ _without_deltas(evaluated)


def object_deltas(armature: bpy.types.Object, move: Array) -> dict[str, Array]:
    """The values of its properties for a [F, 4, 4] `move`, in the armature's own space at rest."""
    own = _without_deltas(armature)
    rest = own if CARRIES_ROOT in armature else np.array(armature.matrix_basis)
    basis = rest @ move
    turns = nearest_rotation(basis[:, :3, :3] @ np.linalg.inv(own[:3, :3]))
    mode = armature.rotation_mode if len(armature.rotation_mode) == 3 else "QUATERNION"
    return {"delta_location": basis[:, :3, 3] - own[:3, 3], _delta_rotation(armature): rotation_values(mode, turns)}


def key_object(armature: bpy.types.Object, frames: Sequence[int], move: Array) -> None:
    for path, values in object_deltas(armature, move).items():
        set_keys(armature, path, GROUP, frames, values)
