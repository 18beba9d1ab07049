"""Figures on clips and bodies that training never sees."""

import torch
from torch import Tensor

from camr_blender.solver.geometry.kinematics import corrected, full_pose
from camr_blender.solver.geometry.surface import pose_surface
from camr_blender.solver.learned.network import HIDDEN, Network, Trace
from camr_blender.solver.maths.tensors import take
from camr_blender.solver.metrics.measuring import BURIED_DEPTH
from camr_blender.solver.terms.penetration import ARMS, HAND_AND_FOREARM_PROBES, deepest

from .clips import FRAMES
from .objective import Batch, energy, loss_of, predict


def _energy(batch: Batch, correction: Tensor) -> Tensor:
    return energy(batch, correction, torch.arange(FRAMES))


@torch.no_grad()
def _trace(network: Network, batch: Batch) -> Trace:
    return predict(network, batch, batch.joints.new_zeros(4, len(batch.joints) // FRAMES, HIDDEN))[0]


def validation_loss(network: Network, batch: Batch) -> float:
    return loss_of(_energy(batch, _trace(network, batch).correction)).item()


def final_figures(network: Network, batch: Batch) -> dict[str, dict[str, float]]:
    trace = _trace(network, batch)
    corrections = {"copy": 0 * trace.correction, "network": trace.correction}
    return {
        name: {"energy": _energy(batch, correction).mean().item(), "buried_pct": _buried_pct(batch, correction)}
        for name, correction in corrections.items()
    }


def _buried_pct(batch: Batch, correction: Tensor) -> float:
    flat = correction.transpose(0, 1).flatten(0, 1)
    rows = torch.arange(len(flat)).chunk(len(batch.bodies))
    depths = []
    for body, own in zip(batch.bodies, rows, strict=True):
        pose = full_pose(body.surface.joints, corrected(take(batch.problem.copy, own), flat[own]))
        found = deepest(body.surface, pose_surface(body.surface, pose), ARMS)
        depths += [-distance[:, :HAND_AND_FOREARM_PROBES] for distance, _ in found]
    return 100 * (torch.cat(depths) > BURIED_DEPTH).float().mean().item()
