"""The denoiser's task: joints near their clean places, with the clean accelerations, and sharp ones above all."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

from camr_blender.humanoid.repair import bands
from camr_blender.humanoid.repair.quaternions import matrices_of
from camr_blender.humanoid.repair.supports import posed_points
from camr_blender.humanoid.skeleton import BODY_JOINTS, JOINT, both, lineage
from camr_blender.humanoid.types import Array

from .corruption import jittered, spread
from .library import Clip, draw_windows
from .network import LimbNetwork

FRAMES, WINDOWS, FASTEST = 48, 16, 1.9
_JUDGED = [*both("hand"), *both("foot"), *both("forearm"), *both("shin"), JOINT["head"]]
_MOVES = torch.tensor([[float(joint in lineage(end)[1:]) for joint in range(BODY_JOINTS)] for end in _JUDGED])
_ENDS = slice(4)


def make_network() -> LimbNetwork:
    return LimbNetwork(len(bands.LIMBS), bands.FEATURES, bands.OUTPUTS, 96)


def _size(vectors: Tensor) -> Tensor:
    return (vectors.square().sum(-1) + 1e-4).sqrt()


def network_gains(network: LimbNetwork, split: bands.Bands, sharpness: Array) -> Tensor:
    outputs: Tensor = network(torch.from_numpy(bands.band_features(split, sharpness)))
    return outputs.unflatten(-1, (4, -1, 3)).flatten(2, 3)[:, :, bands.SLOTS] + torch.from_numpy(bands.USUAL_GAINS)


def loss(network: LimbNetwork, clips: list[Clip], random: np.random.Generator) -> tuple[Tensor, dict[str, float]]:
    return judged(partial(network_gains, network), clips, random)


def judged(
    gains_for: Callable[[bands.Bands, Array], Tensor], clips: list[Clip], random: np.random.Generator
) -> tuple[Tensor, dict[str, float]]:
    """The loss and its terms, for any way of finding the bands' gains."""
    clean = draw_windows(clips, random, WINDOWS, FRAMES, FASTEST)
    degrees, sharpness = spread(random, 0.15, 3.5, WINDOWS), random.random(WINDOWS, np.float32)
    rough = jittered(clean, random, degrees)
    split = bands.split_bands(rough.quaternions, rough.root)
    gains = gains_for(split, sharpness)
    wanted = split.offsets(clean.quaternions, clean.root)
    errors = (gains * torch.from_numpy(bands.terms_of(split))).sum(-2) - torch.from_numpy(wanted)

    turns, places = map(torch.from_numpy, posed_points(clean.joints, matrices_of(clean.quaternions), clean.root))
    spins, ends = (turns * errors[:, :, :-1, None]).sum(-1), places[:, :, _JUDGED]
    misses = torch.linalg.cross(_MOVES @ spins, ends) - _MOVES @ torch.linalg.cross(spins, places[:, :, :BODY_JOINTS])
    misses = misses + bands.RADIAN * (torch.from_numpy(split.heading) * errors[:, :, -1:]).sum(-1)[:, :, None]

    true, wrong = ends[:, :, _ENDS].diff(n=2, dim=0), misses[:, :, _ENDS].diff(n=2, dim=0)
    force = _size(true)
    sharp = (force > force.transpose(0, 1).flatten(1).quantile(0.9, 1).clamp(min=0.7)[:, None]).float()
    lost = -(wrong * true).sum(-1) / force
    terms = {
        "place": _size(misses).mean((0, 2)),
        "turn": 15 * (_size(errors).mean((0, 2)) + _size(errors.diff(n=2, dim=0)).mean((0, 2))),
        "acceleration": 1.5 * _size(misses.diff(n=2, dim=0)).mean((0, 2)),
        "jerk": 0.5 * _size(misses.diff(n=3, dim=0)).mean((0, 2)),
        "blunt": 150 * torch.from_numpy(sharpness) ** 2 * (sharp * lost.relu()).mean((0, 2)),
    }
    figures = {name: float(term.detach().mean()) for name, term in terms.items()}
    figures["jerk_cm"] = 2 * figures["jerk"]
    figures["snap"] = 1 - float((sharp * lost.detach() * force).sum() / (sharp * force**2).sum().clamp(min=1e-6))
    return (torch.stack(tuple(terms.values())).sum(0) / torch.from_numpy(degrees).sqrt()).mean(), figures
