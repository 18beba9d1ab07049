"""How fast feet really slide: the speed along the floor of the slowest bit of each sole that is lowest."""

import torch
from torch import Tensor

from ..contacts.foot_contacts import detect_foot_contacts
from ..geometry.kinematics import MotionTensors, full_pose
from ..geometry.surface import Surface
from ..maths.cores import by_frames
from ..maths.tensors import take, tensor
from ..plan.scene_analysis import PairAnalysis
from ..terms.footholds import GROUNDED

TREAD = 1.0  # cm over a sole's lowest point
CREEPING = 5.0  # cm/s; a faster foot beside a planted one is taking a step


def slide_of(surface: Surface, clip: MotionTensors, fps: float) -> Tensor:
    """[F, 2] cm/s since the frame before. A foot that rolls or pivots does not slide."""

    def on(span: slice) -> Tensor:
        first, stop, _ = span.indices(len(clip.root))
        frames = torch.arange(first - 1, stop).clamp(min=0)
        soles = surface.soles.posed(full_pose(surface.joints, take(clip, frames), surface.skeleton))[0]
        soles = soles.unflatten(1, (len(surface.soles.starts) - 1, -1))
        heights = (soles[..., 2] - soles[..., 2].amin(2, keepdim=True))[1:]
        return fps * soles[..., :2].diff(dim=0).norm(dim=-1).masked_fill(heights > TREAD, torch.inf).amin(2)

    return by_frames(on, len(clip.root))


def standing_feet(pair: PairAnalysis, slide: Tensor, fps: float) -> Tensor:
    """[F, 2] bool, given the source's `slide`: its still feet, and the one that it stands on, even if it skates."""
    source, joints = pair.source, pair.source_body.surface.joints
    still = detect_foot_contacts(source.pose.positions.numpy(), joints.numpy(), fps)
    is_down = source.feet.soles - source.floor[:, None] < GROUNDED
    is_down &= is_down.roll(1, 0)
    bears = is_down & (slide <= slide.masked_fill(~is_down, torch.inf).amin(1, keepdim=True))
    standing = bears | (tensor(still).unflatten(1, (2, 2)).any(1) & (slide < CREEPING))
    standing[0] = False
    return standing
