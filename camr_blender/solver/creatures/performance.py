"""What a creature's source does with the ground: which feet are planted, and which other parts rest."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ...contact import FLOOR_NAME, Contact
from ...humanoid.types import Motion
from ..kernels.searching import FAR, least_in_runs
from ..maths.tensors import dilate, gaussian_filter, pick, smoothstep
from ..maths.timeline import runs_of
from .bodies import Beast
from .ground import Ground

PLANTED, RESTING, GRAZING = (5.0, 2.0), (12.0, 4.0), (32.0, 12.0)  # cm over the ground, from not at all to fully
OWN_CLEARANCE = (0.6, 0.35)  # of a part's height as it stands; a belly that is always low does not rest
TOE_DOWN = (7.0, 2.0)
STILL, LOW = (110.0, 50.0), (14.0, 8.0)  # cm/s and cm; a bare foot that is both is planted
STAND_IN_SOLES = 15  # the percentile of a bare foot's heights that is its sole
THROUGH = (15.0, 60.0)  # cm under the floor
STEP = 8.0  # cm that the source may have sunk into what it stands on
BRIEFEST = 0.1  # seconds


@dataclass(frozen=True)
class Performance:
    """A body's supports are its parts, its muzzle and its toes."""

    toes: Tensor  # [F, legs, 3]
    heights: Tensor  # [F, supports] of each one's lowest point over the ground
    hold: Tensor  # [F, supports] from 0 to 1: how surely it is on the ground, times any edit's strength
    sunk: Tensor  # [F, supports] cm that each may go under it


def lowest_of(
    beast: Beast, points: Tensor, ground: Ground, step: float, frames: slice = slice(None)
) -> tuple[Tensor, ...]:
    """Of a posed outline: the ground under each point, and each support's lowest point, with its height."""
    under, starts = ground.under(points, step, frames), beast.outline.starts[:-1]
    rows = least_in_runs(points[..., 2] - under, starts, torch.ones(len(starts) - 1, dtype=torch.long))
    return under, rows, pick(points[..., 2] - under, rows)


def performance_of(source: Beast, motion: Motion, ground: Ground) -> Performance:
    points, feet, names = source.outline.posed(source.pose(motion))[0], source.parts.feet, source.parts.names
    under, rows, heights = lowest_of(source, points, ground, STEP)
    toes = points[:, -len(feet) :]
    if source.character.stand_in:  # its tubes are not its skin, and each foot has a floor of its own
        soles = source.pose(motion).positions[:, source.character.feet, 2] - pick(under, rows[:, feet])
        standing = source.joints[source.character.feet, 2]
        usual = soles.quantile(STAND_IN_SOLES / 100, 0).minimum(standing + PLANTED[0]) if len(soles) > 1 else standing
        soles, speeds = (
            soles - usual,
            torch.gradient(toes, dim=0)[0].norm(dim=2) * motion.fps if len(toes) > 1 else soles + 1e3,
        )
        is_still = gaussian_filter(smoothstep(speeds, *STILL) * smoothstep(soles, *LOW), motion.fps / 60)
        heights[:, feet] = heights[:, source.muzzle + 1 :] = soles * (1 - is_still)
    hold = torch.zeros_like(heights)
    dropped = smoothstep(heights / source.clearances.clamp(min=1e-3), *OWN_CLEARANCE)
    for support in (0, *(at for at, name in enumerate(names) if name == "head")):
        hold[:, support] = smoothstep(heights[:, support], *RESTING) * dropped[:, support]
    hold[:, source.muzzle] = smoothstep(heights[:, source.muzzle], *GRAZING) * dropped[:, source.muzzle]
    hold = gaussian_filter(hold, motion.fps / 30)
    hold[:, feet] = smoothstep(heights[:, feet], *PLANTED)
    hold[:, source.muzzle + 1 :] = smoothstep(heights[:, source.muzzle + 1 :], *TOE_DOWN)
    # A flight in place beats its wings through the floor, which is then not meant to be there.
    is_wing = torch.tensor([name.startswith("wing") for name in source.supports])
    sunk = dilate(FAR * smoothstep(-heights, *THROUGH) * is_wing, round(motion.fps / 2))
    return Performance(toes, heights.clamp(min=0), hold, sunk)


def supports_of(beast: Beast, part: str) -> list[int]:
    """A head has its muzzle too."""
    return [at for at, name in enumerate(beast.supports) if name == part or (name, part) == ("muzzle", "head")]


def for_target(performance: Performance, source: Beast, target: Beast) -> Performance:
    """With the target's supports. One that the source lacks is never held."""
    names = source.supports
    rows = [names.index(name) if name in names else 0 for name in target.supports]
    is_shared = torch.tensor([name in names for name in target.supports])
    heights, hold, sunk = (each[:, rows] for each in (performance.heights, performance.hold, performance.sunk))
    return Performance(performance.toes, heights, hold * is_shared, sunk * is_shared)


def list_contacts(beast: Beast, hold: Tensor, fps: float, parts: Sequence[str] = ("torso", "head")) -> list[Contact]:
    """Feet are left out, as a humanoid's soles are."""
    contacts = []
    for part in (part for part in parts if supports_of(beast, part)):
        held = np.flatnonzero(hold[:, supports_of(beast, part)].amax(1).numpy() > 0.9)
        for run in (run for run in runs_of(held, BRIEFEST * fps) if len(run) >= min(BRIEFEST * fps, len(hold))):
            contacts.append(Contact(part, FLOOR_NAME, int(run[0]), int(run[-1]), detected=(int(run[0]), int(run[-1]))))
    return sorted(contacts, key=lambda contact: contact.first)


def span_share(first: int, last: int, frames: int, fps: float) -> Tensor:
    """[F] one on these frames, and fading out round them."""
    at = torch.arange(frames)
    return smoothstep((first - at).maximum(at - last), 0.4 * fps, 0)


def edited(performance: Performance, beast: Beast, edits: Sequence[Contact], fps: float) -> Performance:
    """By those of the edits that are on the ground."""
    hold, heights = performance.hold.clone(), performance.heights.clone()
    for edit in (edit for edit in edits if not edit.is_on_own_body):
        supports = supports_of(beast, edit.hand)
        wanted = span_share(edit.first, edit.last, len(hold), fps)[:, None] * edit.enabled
        if edit.detected:
            hold[:, supports] *= 1 - span_share(*edit.detected, len(hold), fps)[:, None] * (1 - wanted)
        is_new = wanted * (1 - hold[:, supports].amax(1, keepdim=True))
        hold[:, supports[-1:]] = hold[:, supports[-1:]].maximum(is_new)
        heights[:, supports[-1:]] *= 1 - is_new
        hold[:, supports] *= 1 + (edit.strength - 1) * wanted
    return Performance(performance.toes, heights, hold, performance.sunk)
