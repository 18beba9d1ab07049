"""Pops: where a joint jerks more than it does in the copy. Jerk is a position's third difference, in cm at 30 fps."""

from typing import Any

import torch
from torch import Tensor

from ...humanoid.skeleton import JOINT
from ..maths.tensors import dilate, gaussian_filter, length

INVISIBLE_JERK = 0.05
SNAP_SHARE, SNAP_JERK = 1.8, 1.5  # times the copy's worst, and this much more
CALM_JERK, MOST_CALMING = 1.05, 0.6  # over the copy's; and the cm that a joint may be moved for it
LIMB_JOINTS = [f"{name}.{side}" for name in ("forearm", "hand", "shin", "foot") for side in "lr"]


def jerk_of(positions: Tensor, fps: float) -> Tensor:
    """[F − 3, 8] of `LIMB_JOINTS`."""
    return length(positions[:, [JOINT[name] for name in LIMB_JOINTS]].diff(n=3, dim=0)) * (fps / 30) ** 3


def _usual_frames(squares: Tensor) -> Tensor:
    """[F] bool. A few jolts in the copy, as at a loop's seam, must not excuse jitter on all other frames."""
    by_frame = squares.mean(1)
    return by_frame <= 3**2 * by_frame.mean()


def jitters(positions: Tensor, copied: Tensor, fps: float) -> bool:
    """Whether the limbs jerk clearly more than the copy's, over the whole clip or on its usual frames."""
    ours, theirs = (jerk_of(each, fps).square() for each in (positions, copied))
    spans = slice(None), _usual_frames(theirs)
    return any(ours[at].mean() >= CALM_JERK**4 * theirs[at].mean().clamp(min=INVISIBLE_JERK**2) for at in spans)


def excess_jerk(positions: Tensor, copied: Tensor, fps: float) -> Tensor:
    """[F − 3, 8] the squared jerk round each frame, over what the copy has there or on average."""
    ours, theirs = (gaussian_filter(jerk_of(each, fps).square(), fps / 15) for each in (positions, copied))
    return ours / theirs.clamp(min=max(float(theirs.mean()), INVISIBLE_JERK**2))


def unsnapped(positions: Tensor, copied: Tensor, fps: float) -> Tensor | None:
    """[F, 8, 3] `LIMB_JOINTS`, smoothed wherever one jerks far more than it ever does in the copy; None if none does.

    An arm that was opened to clear the body magnifies a flick of its elbow, however smooth its correction is.
    """
    snaps = jerk_of(positions, fps) > SNAP_SHARE * jerk_of(copied, fps).amax(0) + SNAP_JERK
    if not snaps.any():
        return None
    share = gaussian_filter(dilate(torch.nn.functional.pad(snaps.float(), (0, 0, 1, 0)), 3), 1.0)
    joints = positions[:, [JOINT[name] for name in LIMB_JOINTS]].clone()
    joints[1:-1] += share[..., None] * joints.diff(n=2, dim=0) / 4
    return joints


def calmed(positions: Tensor, copied: Tensor, fps: float) -> Tensor:
    """[F, 8, 3] `LIMB_JOINTS`, each smoothed just enough to jerk about as it does in the copy.

    A straightened limb magnifies the source's own jitter, however smooth its correction is.
    """
    ours, theirs = (gaussian_filter(jerk_of(each, fps).square(), fps / 10) for each in (positions, copied))
    share = (2 * (1 - CALM_JERK * (theirs.clamp(min=INVISIBLE_JERK**2) / ours).sqrt())).clamp(0, 1)
    joints = positions[:, [JOINT[name] for name in LIMB_JOINTS]].clone()
    shifts = torch.cat([share, share[-1:]])[..., None] * joints.diff(n=2, dim=0) / 4
    joints[1:-1] += shifts * (MOST_CALMING / length(shifts)).clamp(max=1)[..., None]
    return joints


def worst_jerk(positions: Tensor, copied: Tensor, fps: float, frames: list[int]) -> dict[str, Any] | None:
    """The joint whose peak exceeds its peak in the copy by most. `frames` are the clip's own numbers."""
    if len(positions) < 4:
        return None
    peaks, at = jerk_of(positions, fps).max(0)
    before = jerk_of(copied, fps).amax(0)
    joint = int((peaks - before).argmax())
    figures = {"peak_cm": round(float(peaks[joint]), 2), "copy_peak_cm": round(float(before[joint]), 2)}
    return {"joint": LIMB_JOINTS[joint], "frame": frames[int(at[joint]) + 2]} | figures
