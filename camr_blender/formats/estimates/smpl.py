"""SMPL, SMPL-H and SMPL-X parameters."""

import numpy as np

from ...common.size_limits import MOST_FRAMES, check_size
from ...humanoid.repair.quaternions import matrices_of, tracks_of, unflipped
from ...humanoid.rotations import from_rotation_vector, to_rotation_vector
from ...humanoid.skeleton import JOINT, JOINTS, PARENTS, SIDES, finger_joints
from ...humanoid.types import Array
from . import bodies
from .bodies import SMPL_JOINTS as BODY
from .conventions import any_up
from .fields import BARE, Fields
from .gaps import FRAME_KEYS, bridged, gap_notes, on_frames
from .takes import NoMotion, Points, Take
from .writers import Writer

FINGERS = [
    n for side in SIDES for each in ("index", "middle", "pinky", "ring", "thumb") for n in finger_joints(each, side)
]
# By their joints. 52 and 55 end with the fingers; in 26 and 29, EasyMocap has six components for each hand.
_MODELS = {22: "SMPL", 24: "SMPL", 26: "SMPL-H", 29: "SMPL-X", 52: "SMPL-H", 55: "SMPL-X"}
_PELVIS = {"SMPL": (0, -0.23, 0.03), "SMPL-H": (0, -0.23, 0.03), "SMPL-X": (0, -0.36, 0.01)}  # metres from the origin
# The left of the relaxed hands, in round degrees: the fingers' curl about Z, and the thumb's turn about X.
_CURLS, _THUMB = -np.array([24, 43, 11, 30, 40, 19, 36, 29, 5, 36, 36, 21, 5, -3, 16]), (49, -29, 31)
_MEAN_HAND = np.radians(np.column_stack([np.pad(_THUMB, (12, 0)), np.zeros(15), _CURLS]))
BENT_BACK = np.radians(5)  # further than open fingers go
# These hardly turn. Other numbers in their place, such as positions or degrees, turn them far.
_STIFF = [BODY.index(name) for name in ("spine1", "spine2", "toe.l", "toe.r")]
MOST_TURN, MOST_TURN_IF_BARE = 60.0, 25.0  # degrees


def _rotations(values: Array | None, counts: tuple[int, ...]) -> Array | None:
    """[F, joints, 3, 3] from axis-angle vectors or matrices, if there are as many joints as one of `counts`."""
    if values is None or not values.ndim:
        return None
    while values.ndim > 2 and len(values) == 1:
        values = values[0]
    is_one_pose = values.shape[1:] in ((3,), (3, 3)) and len(values) in counts and 1 not in counts
    if values.ndim == 1 or is_one_pose or (values.shape == (3, 3) and np.allclose(values @ values.T, np.eye(3))):
        values = values[None]
    flat = values.reshape(len(values), -1)
    is_matrices = values.shape[-2:] == (3, 3) and values.ndim > 2 and flat.shape[1] // 9 in counts
    if not (is_matrices or (flat.shape[1] % 3 == 0 and flat.shape[1] // 3 in counts)):
        return None
    check_size("The take", len(values), MOST_FRAMES, "frames", "Split it.")
    flat = np.where(np.isfinite(flat), flat, np.nan).astype(float)
    return flat.reshape(len(flat), -1, 3, 3) if is_matrices else from_rotation_vector(flat.reshape(len(flat), -1, 3))


def _joined(*parts: Array | None) -> Array | None:
    found = [part for part in parts if part is not None]
    return np.concatenate(found, 1) if len(found) == len(parts) and len({len(each) for each in found}) == 1 else None


def pose_in(fields: Fields, writer: Writer) -> Array | None:
    """[F, joints, 3, 3]. None if the writer's keys hold no pose."""
    if writer.root:
        return _joined(_rotations(fields.first(*writer.root), (1,)), _rotations(fields.first(*writer.pose), (21, 23)))
    counts = tuple(count for count in _MODELS if writer.turn or count not in (26, 29))
    wholes = (_rotations(fields.first(key), counts) for key in writer.pose)
    return next((each for each in wholes if each is not None), None)


def _hands_apart(fields: Fields, writer: Writer) -> tuple[Array | None, list[str]]:
    """The smplx library adds a relaxed hand to what it is given, unless it is told not to. Files seldom say which."""
    given = [fields.first(f"{side}_hand_pose") for side in ("left", "right")]
    if (hands := _joined(*(_rotations(each, (15,)) for each in given))) is None:
        return _rotations(fields.first("pose_hand"), (30,)), []
    curls = (hands[..., 0, 1] - hands[..., 1, 0]).reshape(-1, 2, 15)[..., :12].mean(-1) / (2, -2)
    is_flat = fields.values.get("flathandmean")
    is_relative = np.nanpercentile(curls, 5) < -BENT_BACK if is_flat is None else not np.all(is_flat)
    if not (writer.adds_mean_hand and is_relative):
        return hands, []
    vectors = to_rotation_vector(np.nan_to_num(hands).reshape(-1, 3, 3)).reshape(len(hands), -1, 3)
    whole = from_rotation_vector(vectors + np.vstack([_MEAN_HAND, _MEAN_HAND * (1, -1, -1)]))
    return whole + 0 * hands, ["The fingers are read as bends from the model's relaxed hand."]


def _fingers(fields: Fields, writer: Writer, pose: Array) -> tuple[Array | None, list[str]]:
    fingers, notes = (pose[:, -len(FINGERS) :], []) if pose.shape[1] > len(FINGERS) else _hands_apart(fields, writer)
    if fingers is not None and len(fingers) == len(pose):
        return (fingers if (np.abs(fingers - np.eye(3)) > 1e-6).any() else None), notes
    has_components = fields.has("left_hand_pose") or pose.shape[1] in (26, 29)
    return None, ["The fingers are given as components of the body model, so they keep still."] * has_components


def _check_joints(pose: Array, writer: Writer, title: str) -> None:
    angles = np.degrees(np.arccos(((np.trace(pose[:, _STIFF], axis1=2, axis2=3) - 1) / 2).clip(-1, 1)))
    if (turn := np.nanmedian(angles, 0).mean()) > (MOST_TURN_IF_BARE if BARE in writer.pose else MOST_TURN):
        raise NoMotion(f"as {title}, its spine and toes are turned by {turn:.0f} degrees")


def _chained(pose: Array, names: list[str]) -> Points:
    """Each joint's turn in the file's space, with its gaps bridged."""
    lost = ~np.isfinite(pose).all((2, 3))
    tracks = tracks_of(np.where(lost[..., None, None], np.eye(3), pose))
    turns: Points = {}
    for name in (name for name in JOINTS if name in names):
        track, seen = tracks[:, names.index(name)], ~lost[:, names.index(name)]
        track[seen], track[~seen] = unflipped(track[seen]), np.nan
        parent = PARENTS[JOINT[name]]
        turns[name] = (turns[JOINTS[parent]] if parent >= 0 else np.eye(3)) @ matrices_of(bridged(track, name))
    return turns


def smpl_take(fields: Fields, writer: Writer, pose: Array) -> Take:
    """From `pose_in`."""
    model = writer.model if writer.model and pose.shape[1] == len(BODY) else _MODELS[pose.shape[1]]
    title, (fingers, notes) = writer.title(f"{model} parameters"), _fingers(fields, writer, pose)
    pose = np.concatenate([pose[:, : len(BODY)], pose[:, :0] if fingers is None else fingers], 1)
    travel, scaling = fields.first(*writer.travel), fields.first("smpl_scaling")
    if travel is None or travel.size != 3 * len(pose):
        travel = np.zeros((len(pose), 3))
        notes.append("The file has no translation, so the hips do not travel. Repair can find their path.")
    travel = travel.reshape(-1, 3).astype(float) / (1 if scaling is None else scaling.flat[0] or 1)

    # No estimate is exactly the rest pose, so among others such a frame was lost.
    is_zero = (pose[:, : len(BODY)] == np.eye(3)).all((1, 2, 3)) | (pose == 0).all((1, 2, 3))
    if not is_zero.all():
        pose[is_zero], travel[is_zero & ~travel.any(1)] = np.nan, np.nan
    _check_joints(pose, writer, title)
    turn = _rotations(fields.first(writer.turn), (1,)) if writer.turn else None
    if turn is not None and len(turn) == len(pose) and not np.allclose(turn[~is_zero, 0], pose[~is_zero, 0]):
        pose[:, 0], travel = turn[:, 0] @ pose[:, 0], travel + turn[:, 0] @ _PELVIS[model] - _PELVIS[model]
    pose, travel = (on_frames(each, fields.first(*FRAME_KEYS)) for each in (pose, travel))
    return Take(
        title,
        bodies.SMPLX if model == "SMPL-X" else bodies.SMPL,
        turns=_chained(pose, (BODY + FINGERS)[: pose.shape[1]]),
        travel=bridged(travel, "translation"),
        ups=writer.ups or any_up("y"),
        usual_fps=writer.fps or 30.0,
        fps=fields.fps,
        units=writer.units,
        notes=(*notes, *gap_notes(~(np.isfinite(pose).all((1, 2, 3)) & np.isfinite(travel).all(1)))),
    )
