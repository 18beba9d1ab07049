"""The network's correction for one pose, from which a stream starts afresh."""

import numpy as np
import torch
from torch import Tensor

from ...humanoid.skeleton import PARTS
from ...humanoid.types import Array
from ..geometry.kinematics import MotionTensors
from ..learned.demands import demands_of
from ..learned.network import HIDDEN, Network, frame_features
from ..learned.running import WARM_UP_FRAMES
from ..maths.tensors import tensor
from ..maths.timeline import FPS
from . import terms
from .search import Search
from .step import ABOVE, residuals_of
from .touches import Touch

_DEMANDING = terms.APART, (terms.hand_contacts, terms.relative_hand_pose, terms.touches), (terms.planted_feet,)


def _touch_features(touches: list[Touch]) -> Tensor:
    """As `learned.network.touch_features`."""
    features = np.zeros((2, len(PARTS) + 3))
    for each in touches:
        what = np.append(np.arange(len(PARTS)) == each.part, each.place[:3])
        features[each.side] += (0.7 * each.strength + 0.3 * each.nearness) * what
    return tensor(features.reshape(1, -1))


def network_correction(network: Network, at: Search) -> Array:
    """[23, 3]. The search is of the copied pose."""
    source, copied, none = at.wishes.source, at.wishes.copied.pose, np.zeros((1, ABOVE + 1), np.float32)
    found = [residuals_of(np.concatenate([none, *(rows for term in own for rows in term(at))])) for own in _DEMANDING]
    clip = MotionTensors(torch.from_numpy(source.local[None]), source.pose.positions[:, 0])
    features = frame_features(clip, source.pose, copied, _touch_features(at.wishes.hands.touches), FPS)
    given = *features, demands_of(found[0], found[1], found[2], copied), copied.rotations[:, 0]
    motion, pose, demands, hips = (each.expand(1 + WARM_UP_FRAMES, *each.shape) for each in given)
    shape = network.describe_bodies([at.body.surface])
    trace, _ = network(motion, pose, demands, shape, hips, torch.zeros(4, 1, HIDDEN))
    return (trace.correction[-1, 0] * at.body.surface.movable).double().numpy()
