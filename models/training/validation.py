"""The energy on clips and bodies that training never sees."""

import numpy as np
import torch

from camr_blender.solver.eso import LEARNING_RATE
from camr_blender.solver.network import HIDDEN, HeldDecoder, Network, Trace
from camr_blender.solver.tensors import moved, take

from .clips import FRAMES, sampling_odds
from .dataset import Split
from .objective import Batch, energy, make_batch, predict

EXCERPTS_PER_BODY = 24
ESO_STEPS = 30


def _total(batch: Batch, correction: torch.Tensor) -> torch.Tensor:
    terms = energy(batch, correction, torch.arange(FRAMES, device=correction.device))
    return torch.stack([term.mean() for term in terms.values()]).sum()


def validate(network: Network, data: Split, device: torch.device, with_eso: bool) -> dict[str, float]:
    odds = sampling_odds(data.excerpts).double().numpy()
    chosen = np.random.default_rng(0).choice(len(odds), len(data.bodies) * EXCERPTS_PER_BODY, p=odds / odds.sum())
    batch = make_batch(
        moved(take(data.excerpts, torch.from_numpy(chosen)), device), [moved(b, device) for b in data.bodies]
    )
    with torch.no_grad():
        trace, _ = predict(network, batch, torch.zeros(4, len(chosen), HIDDEN, device=device))
        figures = {
            "copy": _total(batch, 0 * trace.correction).item(),
            "network": _total(batch, trace.correction).item(),
        }
    if with_eso:
        figures["network + ESO"] = _after_eso(network.requires_grad_(False), batch, trace)
    return figures


def _after_eso(network: Network, batch: Batch, trace: Trace) -> float:
    decode = HeldDecoder(network, trace.context, trace.before, trace.hips)
    encoding = trace.encoding.clone().requires_grad_()
    optimiser = torch.optim.Adam([encoding], LEARNING_RATE, betas=(0.5, 0.999))
    for _ in range(ESO_STEPS):
        optimiser.zero_grad()
        _total(batch, decode(encoding)[0]).backward()
        optimiser.step()
    return _total(batch, decode(encoding.detach())[0]).item()
