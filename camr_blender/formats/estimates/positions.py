"""Arrays of joint positions."""

from dataclasses import replace

import numpy as np

from ...common.size_limits import MOST_FRAMES, MOST_TAKES, check_size
from ...humanoid.rotations import from_rotation_vector, rotate
from ...humanoid.skeleton import JOINT
from ...humanoid.types import Array
from . import bodies
from .body_check import Misfit, misfit_of
from .fields import Fields
from .gaps import FRAME_KEYS, on_frames
from .skeletons import Skeleton
from .takes import NoMotion, Take
from .writers import Writer

FEATURES = 263  # of HumanML3D's vector
MOST_PEOPLE = 10  # a longer axis may be that of the frames


def _from_features(features: Array) -> Array:
    """[F, 22, 3]. Each frame has half the hips' next turn, their next step, their height, and the other joints."""
    before = np.vstack([np.zeros(3), np.nan_to_num(features[:-1, :3])])
    headings = from_rotation_vector(np.outer(-2 * np.cumsum(before[:, 0]), (0, 1, 0)))
    ground = np.cumsum(rotate(headings, before[:, [1, 0, 2]] * (1, 0, 1)), 0)
    joints = np.concatenate([features[:, None, 3:4] * (0, 1, 0), features[:, 4:67].reshape(-1, 21, 3)], 1)
    return rotate(headings[:, None], joints) + ground[:, None]


def _has_frames_first(values: Array) -> bool:
    """Of two axes, the frames are the longer one, or else that along which the points move less."""
    if min(values.shape[:2]) <= MOST_PEOPLE:
        return bool(values.shape[0] > values.shape[1])
    first, second = (np.nanmedian(np.abs(np.diff(values[:40, :40], axis=axis))) for axis in (0, 1))
    return bool(first < second)


def points_in(values: Array, writer: Writer) -> Array | None:
    """[takes, F, J, 3], or with a confidence as the fourth number. None if the writer has no skeleton of that shape."""
    counts = {count for skeleton in writer.skeletons for count in skeleton.counts}
    if values.ndim in (2, 3) and values.shape[-1] == FEATURES:
        return np.array([_from_features(each) for each in values.reshape(-1, *values.shape[-2:]).astype(float)])
    ways = [values, np.moveaxis(values, -1, -3)][:: -1 if writer.frames_last else 1] if values.ndim > 2 else [values]
    if values.ndim in (1, 2):  # a frame's numbers in one row
        ways += [values.reshape(*values.shape[:-1], -1, size) for size in (3, 4) if values.shape[-1] % size == 0]
    for way in ways:
        if 2 <= way.ndim <= 4 and way.shape[-1] in (3, 4) and way.shape[-2] in counts:
            is_by_frame = way.ndim == 4 and not writer.frames_last and _has_frames_first(way)
            return way.swapaxes(0, 1) if is_by_frame else way.reshape((1,) * (4 - way.ndim) + way.shape)
    return None


def _without_unseen(places: Array) -> Array:
    """A point that was not seen is written as zeros, or with no confidence."""
    is_unseen = (places[..., :3] == 0).all(-1) | (places[..., 3:] <= 0).any(-1) | ~np.isfinite(places[..., :3]).all(-1)
    return np.where(is_unseen[..., None], np.nan, places[..., :3].astype(float))


def _recognised(places: Array, writer: Writer) -> Skeleton:
    """Of the skeletons with that many points, the one in which they make a body."""
    tried: dict[str, tuple[Misfit, Skeleton]] = {}
    for skeleton in (each for each in writer.skeletons if places.shape[1] in each.counts):
        points = {name: places[:, column] for name, column in skeleton.columns.items()}
        if skeleton.order not in tried and skeleton.fits(points):
            misfit = Misfit(np.inf, skeleton.refusal) if skeleton.refusal else misfit_of(points, skeleton.body)
            tried[skeleton.order] = misfit, skeleton
    misfit, best = min(tried.values(), key=lambda each: each[0])
    if misfit.amount > 1:
        raise NoMotion("; ".join(f"as {each.name}, {misfit.words}" for misfit, each in tried.values()))
    return best


def position_takes(fields: Fields, writer: Writer, places: Array) -> list[Take]:
    """From `points_in`. A place for a person who never comes is left out."""
    check_size("The take", places.shape[1], MOST_FRAMES, "frames", "Split it.")
    check_size("The file", len(places), MOST_TAKES, "takes", "Split it.")
    lengths, turns, takes, refusals = fields.first("lengths"), fields.first("global_rot_mats"), [], []
    for index, own in enumerate(places):
        if lengths is not None and lengths.size == len(places) and lengths.flat[index] >= 1:
            own = own[: int(min(lengths.flat[index], len(own)))]
        own = on_frames(_without_unseen(own), fields.first(*FRAME_KEYS))
        try:
            skeleton = _recognised(own, writer)
        except NoMotion as refusal:
            refusals.append((np.isfinite(own).any(), refusal))
            continue
        take = Take(
            writer.title(skeleton.name),
            skeleton.body,
            {name: own[:, column] for name, column in skeleton.columns.items()},
            ups=writer.ups or skeleton.ups,
            usual_fps=writer.fps or skeleton.fps,
            fps=fields.fps,
        )
        has_turns = turns is not None and turns.size == 3 * places.size and len(own) == places.shape[1]
        if skeleton.body is not bodies.KEYPOINTS and turns is not None and has_turns and np.isfinite(turns).all():
            given, columns = turns.reshape(*places.shape, 3)[index].astype(float), skeleton.columns | {"hips": 0}
            take = replace(take, turns={name: given[:, at] for name, at in columns.items() if name in JOINT})
        takes.append(take)
    if not takes:
        raise refusals[0][1]
    notes = tuple(f"One of its takes is left out: {refusal}." for is_seen, refusal in refusals if is_seen)[:1]
    return [replace(take, notes=notes) for take in takes]
