"""Hands that rest on the floor in the source, as in a push-up or a crawl, rest on it in the target."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ...humanoid.skeleton import both
from ..body.sampling import SLICES
from ..body.surface import Surface
from ..contacts.touches import HANDS
from ..maths.kinematics import PAIR, Pose
from ..maths.skinning import skin
from ..maths.tensors import blur, length, mean_of_runs, ramp
from .links import Links, joint_pins

RESTING = (7.0, 2.5)  # cm above the floor, over which a hand comes to rest on it
STILL = (70.0, 25.0)  # cm/s, likewise
OUT_OF_REACH = (30.0, 18.0)  # cm; a hand that would have to sink further than this stays in the air
STEADY_SECONDS = 0.05
STIFFNESS, GIVE = 60.0, 1.5


@dataclass(frozen=True)
class Palms:
    wrists: Tensor  # [F, 2, 3]
    lowest: Tensor  # [F, 2] height of each hand's lowest sample


@dataclass(frozen=True)
class PalmPlan:
    wrists: Tensor  # [F, 2, 3]
    hold: Tensor  # [F, 2] from 0 to 1


def track_palms(surface: Surface, pose: Pose) -> Palms:
    lowest = [skin(surface.point_basis[SLICES[hand]], pose)[..., 2].amin(1) for hand in HANDS]
    return Palms(pose.positions[:, PAIR["hand"]], torch.stack(lowest, 1))


def plan_palms(source: Palms, copied: Palms, wrists: Tensor, floor: Tensor, busy: Tensor, fps: float) -> PalmPlan:
    """While it rests, each hand moves as the source's does, about the place where the solve so far has its `wrists`.

    `busy` is [F, 2]: how firmly each hand touches the body, which comes first.
    """
    height = source.lowest - floor[:, None]
    speed = fps * length(source.wrists.diff(dim=0, prepend=source.wrists[:1]))
    resting = ramp(height, *RESTING) * ramp(speed, *STILL) * ramp(floor[:, None], -3.0, 0.0) * (1 - busy)
    resting = resting.minimum(blur(resting, STEADY_SECONDS * fps))
    level = floor[:, None] + height.clamp(min=0) + copied.wrists[..., 2] - copied.lowest
    offsets = torch.cat([(wrists - source.wrists)[..., :2], (wrists[..., 2] - level)[..., None]], -1)
    typical = torch.stack([mean_of_runs(offsets[:, side], resting[:, side]) for side in range(2)], 1)
    places = torch.cat([source.wrists[..., :2] + typical[..., :2], level[..., None]], -1)
    return PalmPlan(places, resting * ramp(typical[..., 2], *OUT_OF_REACH))


def palm_links(plan: PalmPlan, pose: Pose, strength: float) -> Links:
    return joint_pins(pose, both("hand"), plan.wrists, strength * STIFFNESS * plan.hold.square(), GIVE)
