"""Passes a gaze and an open jaw between bones, a VRM's look-at and units of shapes."""

from collections.abc import Mapping

import numpy as np

from ..rig.side_bones import SideMotion
from ..rotations import from_rotation_vector
from ..types import Array
from .names import halves
from .sets import UNITS
from .types import FULL_GAZE, FULL_JAW, Face, FaceRig, LookAt

EYES, JAW = ("eye.l", "eye.r"), "jaw"
GAZE = np.array([halves(unit) for unit in ("eyeLookUp", "eyeLookDown", "eyeLookIn", "eyeLookOut")]).T  # [eyes, ways]
JAW_OPEN = halves("jawOpen")
FORWARD, OUTWARDS = np.array([0.0, -1.0, 0.0]), np.array([1.0, -1.0])
STILL = 0.5  # degrees


def angles_of(turns: Array) -> Array:
    """[..., 2] degrees to the left and up that [..., 3, 3] turns in standard space give a look ahead."""
    ahead = turns @ FORWARD
    return np.degrees(np.stack([np.arctan2(ahead[..., 0], -ahead[..., 1]), np.arcsin(ahead[..., 2].clip(-1, 1))], -1))


def turns_of(angles: Array) -> Array:
    left, up = np.moveaxis(np.radians(angles)[..., None], -2, 0)
    return from_rotation_vector(left * (0, 0, 1)) @ from_rotation_vector(up * (-1, 0, 0))


def read_bones(rig: FaceRig, side_bones: Mapping[str, SideMotion]) -> tuple[Array | None, Array | None]:
    """A face's `gaze` and `jaw`."""
    moving = {part: side_bones[name] for part, name in rig.bones.items() if name in side_bones}
    angles = {part: angles_of(bone.turns) for part, bone in moving.items() if not bone.absolute}
    angles = {part: each for part, each in angles.items() if np.abs(each).max() > STILL}
    eyes = [angles[eye] for eye in EYES if eye in angles]
    return np.stack([eyes[0], eyes[-1]], 1) if eyes else None, -angles[JAW][:, 1] if JAW in angles else None


def _bone_reaches(look_at: LookAt | None) -> Array:
    return np.array(look_at.reaches if look_at and look_at.turns_bones else [FULL_GAZE] * 4)


def bone_units(face: Face, target: FaceRig) -> Array:
    """[F, halves of units]. An eye takes the same share of its own range, for a painted one cannot turn far."""
    units = np.zeros((len(face.values), 2 * len(UNITS)))
    if face.gaze is not None:
        up, out = face.gaze[..., 1], face.gaze[..., 0] * OUTWARDS
        ways = np.stack([up, -up, -out, out], -1).clip(min=0)
        if face.is_aim and target.look_at:
            units[:, GAZE] = (ways / np.maximum(target.look_at.aims, 1e-6)).clip(max=1)
            units[:, GAZE] *= 1 if target.look_at.turns_bones else np.array(target.look_at.reaches)
        else:
            units[:, GAZE] = ways / np.maximum(_bone_reaches(None if face.is_aim else face.rig.look_at), 1.0)
    if face.jaw is not None:
        units[:, JAW_OPEN] = (face.jaw / FULL_JAW).clip(min=0)[:, None]
    return units.reshape(len(units), -1, 2)[..., ::-1].reshape(units.shape) if face.mirrored else units


def gaze_of(units: Array, reaches: Array) -> Array:
    """[F, 2 eyes, 2] degrees to the left and up."""
    up, down, inwards, outwards = np.moveaxis(units[:, GAZE] * reaches, -1, 0)
    return np.stack([(outwards - inwards) * OUTWARDS, up - down], -1)


def bone_turns(units: Array, rig: FaceRig) -> dict[str, Array]:
    """[F, 3, 3] for those of a rig's eyes and its jaw that have to turn."""
    looks = units.clip(max=1) if rig.look_at else units
    angles = dict(zip(EYES, gaze_of(looks, _bone_reaches(rig.look_at)).swapaxes(0, 1), strict=True))
    if rig.look_at and not rig.look_at.turns_bones:
        angles = {}
    angles[JAW] = np.outer(units[:, JAW_OPEN].mean(1), (0, -FULL_JAW))
    return {part: turns_of(each) for part, each in angles.items() if part in rig.bones and each.any()}
