"""Arrays of joint positions. Their number of joints says which skeleton they are."""

from dataclasses import replace

import numpy as np

from ...common.size_limits import MOST_FRAMES, check_size
from ...humanoid.rotations import from_rotation_vector, rotate
from ...humanoid.skeleton import FINGERS, JOINT, SIDES
from ...humanoid.types import Array
from . import bodies, smpl
from .takes import Fields, Take

KEYS = ("motion", "posedjoints", "joints", "joints3d", "keypoints3doptim", "keypoints3d", "reconstruction", "positions")
FEATURES = 263  # of HumanML3D's vector


def _sided(names: str, sides: str = "lr") -> str:
    """One side's names and then the other's. A dash is a joint that is not used."""
    return " ".join(name if name == "-" else f"{name}.{side}" for side in sides for name in names.split())


def _paired(names: str) -> str:
    return " ".join(f"{name}.{side}" for name in names.split() for side in SIDES)


_ARM, _LEG, _TRUNK = "shoulder upper_arm forearm hand", "thigh shin foot", "- spine spine1 spine2 neck - head"
_SOMA_HAND = " ".join(f"{'- ' * (each != 'thumb')}{each}1 {each}2 {each}3 -" for each in FINGERS)
_SMPL = Take("SMPL's joints", bodies.SMPL), " ".join(["-", *smpl.BODY[1:]])
_SOMA = Take("SOMA's joints", bodies.SOMA)
_SKELETONS = {
    17: (
        Take("Human3.6M's 17 joints", bodies.KEYPOINTS, usual_up="z"),
        f"- {_sided(_LEG, 'rl')} back nape nose crown {_sided('upper_arm forearm hand')}",
    ),
    22: (Take("HumanML3D's 22 joints", bodies.SMPL, usual_fps=20.0), _SMPL[1]),
    **dict.fromkeys((24, 45, 52, 55, 127), _SMPL),
    30: (_SOMA, f"{_TRUNK} - {_paired('eye')} {_sided(f'{_ARM} thumb_tip finger_tip')} {_sided(f'{_LEG} toe')}"),
    77: (_SOMA, f"{_TRUNK} - - {_paired('eye')} {_sided(f'{_ARM} {_SOMA_HAND}')} {_sided(f'{_LEG} toe -')}"),
    33: (
        Take("MediaPipe's 33 points", bodies.KEYPOINTS, usual_up="z"),
        f"nose {_sided('- eye -')} {_paired('ear')} - - {_paired('upper_arm forearm hand')} - - - - - - "
        + _paired(f"{_LEG} heel toe_tip"),
    ),
}
JOINT_COUNTS = tuple(sorted(_SKELETONS))


def _from_features(features: Array) -> Array:
    """[F, 22, 3]. Each frame has half the hips' next turn, their next step, their height, and the other joints."""
    before = np.vstack([np.zeros(3), np.nan_to_num(features[:-1, :3])])
    headings = from_rotation_vector(np.outer(-2 * np.cumsum(before[:, 0]), (0, 1, 0)))
    ground = np.cumsum(rotate(headings, before[:, [1, 0, 2]] * (1, 0, 1)), 0)
    joints = np.concatenate([features[:, None, 3:4] * (0, 1, 0), features[:, 4:67].reshape(-1, 21, 3)], 1)
    return rotate(headings[:, None], joints) + ground[:, None]


def _by_take(values: Array, frames_last: bool) -> Array | None:
    """[takes, F, J, 3]"""
    if values.ndim in (2, 3) and values.shape[-1] == FEATURES:
        return np.array([_from_features(each) for each in values.reshape(-1, *values.shape[-2:]).astype(float)])
    if values.ndim not in (3, 4):
        return None
    values = values.reshape(-1, *values.shape[-3:])
    ways = [values, values.transpose(0, 3, 1, 2)][:: -1 if frames_last else 1]
    return next((each for each in ways if each.shape[3] == 3 and each.shape[2] in _SKELETONS), None)


def position_takes(fields: Fields) -> list[Take]:
    found = ((_by_take(values, key == "motion")) for key in KEYS if (values := fields.first(key)) is not None)
    if (places := next((each for each in found if each is not None), None)) is None:
        return []
    check_size("The take", places.shape[1], MOST_FRAMES, "frames", "Split it.")
    usual, listed = _SKELETONS[places.shape[2]]
    columns = {name: column for column, name in enumerate(listed.split()) if name != "-"}
    lengths, turns, takes = fields.first("lengths"), fields.first("globalrotmats"), []
    for index, own in enumerate(places):
        if lengths is not None and lengths.size == len(places) and lengths.flat[index] >= 1:
            own = own[: int(min(lengths.flat[index], len(own)))]
        take = replace(usual, points={name: own[:, at].astype(float) for name, at in columns.items()}, fps=fields.fps)
        if usual is _SOMA and turns is not None and turns.size == 3 * places.size and np.isfinite(turns).all():
            given = turns.reshape(*places.shape, 3)[index, : len(own)].astype(float)
            take = replace(take, turns={n: given[:, at] for n, at in (columns | {"hips": 0}).items() if n in JOINT})
        takes.append(take)
    return takes
