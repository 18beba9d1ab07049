"""Links that hold two hands in their relation."""

import torch
from torch import Tensor

from ...humanoid.skeleton import BODY_JOINTS, JOINT
from ..body.hands import HAND_SLICES
from ..body.proximity import FAR
from ..body.surface import PosedSurface, Surface
from ..contacts.hand_touches import RELEASED
from ..contacts.pairing import Pairing
from ..contacts.touches import TOUCHING
from ..maths.kinematics import PAIR, Pose
from ..maths.tensors import constant, dot, pick, ramp, unit
from .collision import HAND_PROBES
from .links import Links, make_links

STIFFNESS, GIVE = 12.0, 3.0
CLOSING, PLAY = 100.0, 0.2  # a stiffness, and cm
HEIGHT_STIFFNESS, RISE = 3.0, 2.0
REACH = 5.0  # cm from the middle to each mark, along each axis
_MARKS = ((1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1))


def clasp_links(pairing: Pairing, pose: Pose, standoff: float) -> Links:
    """Four marks round the point between the hands are in the same place as either hand carries them."""
    turns, wrists = pose.rotations[:, PAIR["hand"]], pose.positions[:, PAIR["hand"]]
    marks: Tensor = pairing.middle[:, None] + REACH * constant(_MARKS, wrists)
    on_left = wrists[:, :1] + marks @ turns[:, 0].mT
    from_right = marks - (pairing.offset + standoff * pairing.parting)[:, None]
    on_right = wrists[:, 1:] + from_right @ pairing.turn @ turns[:, 1].mT
    joints = torch.eye(BODY_JOINTS, device=marks.device)[PAIR["hand"]]
    return make_links(
        ((on_left + on_right) / 2).repeat_interleave(3, 1),
        torch.eye(3, device=marks.device).repeat(len(_MARKS), 1),
        joints[1] - joints[0],
        (on_right - on_left).flatten(1),
        STIFFNESS * pairing.hold[:, None].square(),
        GIVE,
        both_ways=True,
    )


def closing_links(surface: Surface, posed: PosedSurface, pairing: Pairing, found: tuple[Tensor, Tensor]) -> Links:
    """Where the hands are nearest, they come as near as the source's. `found` is `deepest` for the left arm."""
    distance, nearest = (values[:, :HAND_PROBES] for values in found)
    right = HAND_SLICES[1]
    distance, own = distance.masked_fill((nearest < right.start) | (nearest >= right.stop), FAR).min(1, keepdim=True)
    own, other = own + HAND_SLICES[0].start, nearest.gather(1, own)
    point = pick(posed.points, own)
    stiffness = CLOSING * pairing.hold[:, None] * ramp(pairing.gap[:, None], RELEASED, TOUCHING) * (distance < FAR)
    gap = (pairing.gap[:, None] + PLAY - distance).clamp(min=-RELEASED)
    influence = surface.weights[own] - surface.weights[other]
    return make_links(point, -unit(pick(posed.normals, other)), influence, gap, stiffness, GIVE)


def height_links(pairing: Pairing, copied: Pose, pose: Pose) -> Links:
    """Joined hands rise no higher on the chest than copied ones, though that is an easy way round a belly."""
    chest, hands = JOINT["spine2"], PAIR["hand"]
    now, wanted = (
        dot(each.positions[:, hands] - each.positions[:, chest, None], each.rotations[:, chest, None, :, 2])
        for each in (pose, copied)
    )
    joints = torch.eye(BODY_JOINTS, device=now.device)
    down, stiffness = -pose.rotations[:, chest, None, :, 2], HEIGHT_STIFFNESS * pairing.hold[:, None]
    return make_links(
        pose.positions[:, hands], down, joints[hands] - joints[chest], wanted + RISE - now, stiffness, GIVE
    )
