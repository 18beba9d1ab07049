"""Puts some newly keyed frames into a copy of a dense result, which is much quicker than keying all of it again."""

import bpy
import numpy as np

from ...humanoid.types import Array
from ..data.actions import curves_of, keys_of

AGREEMENT = 1e-4


def _channels(action: bpy.types.Action) -> dict[str, list[bpy.types.FCurve]]:
    """Those of the body with more than a key at rest, by their path."""
    found: dict[str, list[bpy.types.FCurve]] = {}
    for curve in curves_of(action):
        if len(curve.keyframe_points) > 1 and not curve.data_path.startswith("key_blocks"):
            found.setdefault(curve.data_path, []).append(curve)
    return found


def _joined(path: str, whole: Array, piece: Array) -> Array | None:
    """[C, keys, 2] each. None unless they agree on the piece's first and last key, or that is the clip's."""
    first = round(piece[0, 0, 0] - whole[0, 0, 0])
    rows = slice(first, first + piece.shape[1])
    if whole[:, rows].shape != piece.shape:
        return None
    ends = [end for end, is_inside in ((0, first > 0), (-1, rows.stop < whole.shape[1])) if is_inside]
    for sign in (1, -1) if path.endswith("quaternion") else (1,):
        if np.allclose(whole[:, rows][:, ends], piece[:, ends] * (1, sign), rtol=0, atol=AGREEMENT):
            whole[:, rows] = piece * (1, sign)
            return whole
    return None


def spliced(earlier: bpy.types.Action, piece: bpy.types.Action, name: str) -> bpy.types.Action | None:
    """The piece is used up. None if it does not fit, as when it needs other channels."""
    action = earlier.copy()
    old, new = _channels(action), _channels(piece)
    fits = old.keys() == new.keys()
    for path, curves in new.items() if fits else ():
        keys = _joined(path, *(np.array([keys_of(curve) for curve in each]) for each in (old[path], curves)))
        if keys is None:
            fits = False
            break
        for curve, values in zip(old[path], keys, strict=True):
            curve.keyframe_points.foreach_set("co", values.ravel())
            curve.update()
    bpy.data.batch_remove([piece] + [action] * (not fits))
    if not fits:
        return None
    action.name, action.use_fake_user = name, False
    return action
