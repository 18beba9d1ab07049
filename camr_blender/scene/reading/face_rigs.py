"""Reads what a character has to make faces with."""

from dataclasses import replace

import bpy
import numpy as np

from ...humanoid.face.gaze import EYES, GAZE, JAW, JAW_OPEN
from ...humanoid.face.names import shape_names
from ...humanoid.face.types import FULL_GAZE, FULL_JAW, FaceRig, Shape
from ...humanoid.rig.anatomy import Anatomy
from ...humanoid.rig.binding import Binding, moved
from ...humanoid.rig.names import words_of
from ...humanoid.rig.side_bones import plain_name, side_bones
from ...humanoid.types import Array
from ..data.companions import shape_keys_of
from ..data.skins import meshes_of
from .humanoid_table import bones_by_role, declared_face

_ROLES = {"leftEye": EYES[0], "rightEye": EYES[1], "jaw": JAW}
_EYE_WORDS, _JAW_WORDS = {"eye", "eyeball", "leye", "reye", "目"}, {"jaw", "lowerjaw", "あご"}
_PADDING = {"l", "r", "left", "right", "jnt", "joint", "bone", "bind", "def", "m", "c", "x", "root"}
TURNS_ITSELF = 0.3  # of what a bone's full turn would do; a shape that moves its skin so far needs no help


def read_face_rig(armature: bpy.types.Object, binding: Binding) -> FaceRig:
    keys = shape_keys_of(armature)
    shapes = [(mesh, block.name) for mesh, key in keys.items() for block in key.key_blocks[1:]]
    expressions, look_at = declared_face(armature, meshes_of(armature) if shapes else [])
    expressions = [replace(each, binds=[b for b in each.binds if b[:2] in shapes]) for each in expressions]
    bones, rig = _face_bones(armature, binding), binding.anatomy.rig
    return FaceRig(
        shapes,
        [each for each in expressions if each.binds],
        look_at,
        {part: plain_name(rig.bones[bone]) for part, bone in bones.items()},
        {part: _turning_shapes(keys, binding.anatomy, bone, part) for part, bone in bones.items()},
        [(mesh, name) for mesh, key in keys.items() for name in _followers(key)],
    )


def _face_bones(armature: bpy.types.Object, binding: Binding) -> dict[str, int]:
    """By a VRM's table, or else the highest bones of such names on the head."""
    anatomy, rig = binding.anatomy, binding.anatomy.rig
    found: dict[str, int] = {}
    for bone in side_bones(anatomy):
        if anatomy.owners[bone] == anatomy.head and not anatomy.meanings[bone].helper:
            words = [word for word in words_of(rig.bones[bone]) if not (word in _PADDING or word.isdigit())]
            if _EYE_WORDS.intersection(words[-1:]):
                head, eye = moved(binding.to_standard, rig.heads[[anatomy.bones[anatomy.head], bone]])
                found.setdefault(EYES[int(eye[0] < head[0])], bone)
            elif _JAW_WORDS.intersection(words[-1:]) and "upper" not in words:
                found.setdefault(JAW, bone)
    declared = bones_by_role(armature)
    return found | {part: rig.bones.index(declared[role]) for role, part in _ROLES.items() if role in declared}


def _places(block: bpy.types.ShapeKey) -> Array:
    flat = np.empty(3 * len(block.data), np.float32)
    block.data.foreach_get("co", flat)
    return flat.reshape(-1, 3)


def _turning_shapes(keys: dict[str, bpy.types.Key], anatomy: Anatomy, bone: int, part: str) -> list[Shape]:
    """Some faces open the jaw with a shape, some with a bone, and some need both."""
    columns, angle = (JAW_OPEN, FULL_JAW) if part == JAW else (GAZE[EYES.index(part)], FULL_GAZE)
    rig, found = anatomy.rig, []
    for skin in (skin for skin in anatomy.skins if skin.name in keys):
        key = keys[skin.name]
        own = skin.weight_vertices[np.isin(skin.weight_bones, [bone, *rig.below(bone)]) & (skin.weight_values > 0.5)]
        basis, blocks = _places(key.key_blocks[0]), key.key_blocks[1:]
        for block, name in zip(blocks, shape_names([block.name for block in blocks], skin.name), strict=True):
            if len(own) and (share := np.array(name.meaning)[columns].max() if name.meaning else 0):
                if len(basis) != len(skin.vertices):  # a modifier adds vertices, so there is no telling
                    found.append((skin.name, block.name))
                    continue
                scale = np.linalg.norm(skin.vertices.std(0)) / (np.linalg.norm(basis.std(0)) + 1e-12)
                shift = scale * np.linalg.norm((_places(block) - _places(block.relative_key))[own], axis=1).mean()
                swing = np.radians(angle) * share * np.linalg.norm(skin.vertices[own] - rig.heads[bone], axis=1).mean()
                found += [(skin.name, block.name)] * bool(shift > TURNS_ITSELF * swing)
    return found


def _followers(key: bpy.types.Key) -> list[str]:
    """Shapes whose drivers read other shapes, and correctives: those of no known name that read bones."""
    drivers = {each.data_path: each.driver for each in key.animation_data.drivers} if key.animation_data else {}
    found = []
    for block in key.key_blocks[1:] if drivers else ():
        driver = drivers.get(block.path_from_id("value"))
        targets = [target for variable in driver.variables for target in variable.targets] if driver else []
        is_corrective = any(each.bone_target for each in targets) and not shape_names([block.name], "")[0].meaning
        found += [block.name] * (is_corrective or any("key_blocks" in each.data_path for each in targets))
    return found
