"""Gives mannequins blend shapes, and reads what these do."""

import bpy
import numpy as np

from camr_blender.scene.data.skins import meshes_of

_SIDED = (
    "eyeBlink eyeLookDown eyeLookIn eyeLookOut eyeLookUp eyeSquint eyeWide jaw mouth mouthSmile mouthFrown mouthDimple "
    "mouthStretch mouthPress mouthLowerDown mouthUpperUp browDown browOuterUp cheekSquint noseSneer"
)
_WHOLE = (
    "jawForward jawOpen mouthClose mouthFunnel mouthPucker mouthRollLower mouthRollUpper mouthShrugLower "
    "mouthShrugUpper browInnerUp cheekPuff tongueOut"
)
ARKIT = [*(name + side for name in _SIDED.split() for side in ("Left", "Right")), *_WHOLE.split()]


def with_shapes(armature, *names):
    mesh = meshes_of(armature)[0]
    mesh.shape_key_add(name="Basis")
    for number, name in enumerate(names):
        block = mesh.shape_key_add(name=name)
        block.data[number].co.z += 0.002
        block.value = 0
    return mesh.data.shape_keys


def key_shape(key, name, *pairs):
    """Frames and values."""
    for frame, key.key_blocks[name].value in pairs:
        key.key_blocks[name].keyframe_insert("value", frame=frame)


def shape_values(armature, name, frames):
    blocks = [mesh.data.shape_keys.key_blocks for mesh in meshes_of(armature) if mesh.data.shape_keys]
    values = []
    for frame in frames:
        bpy.context.scene.frame_set(frame)
        values.append(next(own[name].value for own in blocks if name in own))
    return np.array(values)
