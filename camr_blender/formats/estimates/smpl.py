"""SMPL, SMPL-H and SMPL-X parameters, as AMASS, AIST++, Meshcapade, GVHMR and WHAM lay them out."""

import numpy as np

from ...common.size_limits import MOST_FRAMES, check_size
from ...humanoid.repair.quaternions import matrices_of, tracks_of, unflipped
from ...humanoid.rotations import from_rotation_vector
from ...humanoid.skeleton import JOINT, JOINTS, PARENTS, SIDES, finger_joints
from ...humanoid.types import Array
from . import bodies
from .gaps import bridged, gap_notes, on_frames
from .takes import Fields, Points, Take

BODY = [
    "hips", "thigh.l", "thigh.r", "spine", "shin.l", "shin.r", "spine1", "foot.l", "foot.r", "spine2", "toe.l", "toe.r",
    "neck", "shoulder.l", "shoulder.r", "head", "upper_arm.l", "upper_arm.r", "forearm.l", "forearm.r",
    "hand.l", "hand.r",
]  # fmt: skip
FINGERS = [
    n for side in SIDES for each in ("index", "middle", "pinky", "ring", "thumb") for n in finger_joints(each, side)
]
_MODELS = {22: "SMPL", 24: "SMPL", 52: "SMPL-H", 55: "SMPL-X"}  # by their joints; the last two end with the fingers
_WHOLE = ("poseworld", "smplposes", "poses", "fullpose", "pose", "predrotmat")
_TRAVEL = ("transworld", "smpltrans", "trans", "transl", "bodytranslation", "predtrans")


def _rotations(values: Array | None, counts: tuple[int, ...]) -> Array | None:
    """[F, joints, 3, 3] from axis-angle vectors or matrices, if there are as many joints as one of `counts`."""
    if values is None:
        return None
    while values.ndim > 2 and len(values) == 1:
        values = values[0]
    if values.ndim == 1 or (values.shape[1:] == (3,) and len(values) in counts and 1 not in counts):
        values = values[None]  # a single pose
    check_size("The take", len(values), MOST_FRAMES, "frames", "Split it.")
    flat = np.where(np.isfinite(values), values, np.nan).reshape(len(values), -1)
    if values.shape[-2:] == (3, 3) and values.ndim > 2 and flat.shape[1] // 9 in counts:
        return flat.reshape(len(flat), -1, 3, 3).astype(float)
    fits = flat.shape[1] % 3 == 0 and flat.shape[1] // 3 in counts
    return from_rotation_vector(flat.reshape(len(flat), -1, 3).astype(float)) if fits else None


def _joined(*parts: Array | None) -> Array | None:
    found = [part for part in parts if part is not None]
    return np.concatenate(found, 1) if len(found) == len(parts) and len({len(each) for each in found}) == 1 else None


def _pose(fields: Fields) -> Array | None:
    wholes = (_rotations(fields.first(key), tuple(_MODELS)) for key in _WHOLE)
    if (whole := next((each for each in wholes if each is not None), None)) is not None:
        return whole
    root, rest = _rotations(fields.first("globalorient", "rootorient"), (1,)), fields.first("bodypose", "posebody")
    body = _rotations(rest, (22, 24)) if root is None else _joined(root, _rotations(rest, (21, 23)))
    if body is None:
        return None
    apart = (_rotations(fields.first(f"{side}handpose"), (15,)) for side in ("left", "right"))
    for hands in (_joined(*apart), _rotations(fields.first("posehand"), (30,))):
        if (whole := _joined(body[:, : len(BODY)], hands)) is not None:
            return whole
    return body


def smpl_take(fields: Fields) -> Take | None:
    if (pose := _pose(fields)) is None:
        return None
    layout, names, notes = f"{_MODELS[pose.shape[1]]} parameters", BODY, []
    fingers = pose[:, len(BODY) :][:, -len(FINGERS) :]
    if fingers.shape[1] == len(FINGERS) and (np.abs(fingers - np.eye(3)) > 1e-6).any():
        names, pose = BODY + FINGERS, np.concatenate([pose[:, : len(BODY)], fingers], 1)
    elif fields.first("lefthandpose") is not None and not fingers.shape[1]:
        notes.append("The fingers are given as components of the body model, which camr lacks, so they keep still.")
    travel, scaling = fields.first(*_TRAVEL), fields.first("smplscaling")
    if travel is None or travel.size != 3 * len(pose):
        travel = np.zeros((len(pose), 3))
        notes.append("The file has no translation, so the hips do not travel. Repair can find their path.")
    travel = travel.reshape(-1, 3).astype(float) / (1 if scaling is None else scaling.flat[0] or 1)

    pose, travel = (on_frames(each, fields.first("frameids")) for each in (pose[:, : len(names)], travel))
    lost = ~np.isfinite(pose).all((2, 3))
    notes += gap_notes(lost.any(1) | ~np.isfinite(travel).all(1))
    tracks = tracks_of(np.where(lost[..., None, None], np.eye(3), pose))
    turns: Points = {}
    for name in (name for name in JOINTS if name in names):
        track, seen = tracks[:, names.index(name)], ~lost[:, names.index(name)]
        track[seen], track[~seen] = unflipped(track[seen]), np.nan
        parent = PARENTS[JOINT[name]]
        turns[name] = (turns[JOINTS[parent]] if parent >= 0 else np.eye(3)) @ matrices_of(bridged(track, name))
    is_amass = any(key.startswith("mocapframe") for key in fields.values)
    return Take(
        layout,
        bodies.SMPL,
        turns=turns,
        travel=bridged(travel, "translation"),
        usual_up="z" if is_amass else "y",
        usual_fps=60.0 if "smplposes" in fields.values else 30.0,
        fps=fields.fps,
        units=None if scaling is None else "m",
        notes=tuple(notes),
    )
