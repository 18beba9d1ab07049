"""The repair's network in torch. `camr_blender.humanoid.repair.network` runs the same function in numpy."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from camr_blender.humanoid.repair.network import DILATIONS, FORMAT_VERSION


class LimbNetwork(nn.Module):
    def __init__(self, limbs: int, features: int, outputs: int, width: int) -> None:
        super().__init__()
        self.limbs = nn.Parameter(torch.zeros(limbs, width))
        self.inputs, self.outputs = nn.Linear(features, width), nn.Linear(width, outputs)
        self.times, self.means, self.mixes = (
            nn.ModuleList(nn.Linear(seen * width, width) for _ in DILATIONS) for seen in (3, 1, 1)
        )
        for parameter in self.outputs.parameters():
            nn.init.zeros_(parameter)

    def forward(self, features: Tensor) -> Tensor:
        """[F, B, limbs, outputs]"""

        def normalised(values: Tensor) -> Tensor:
            return values * (values.square().mean(-1, keepdim=True) + 1e-5).rsqrt()

        halved = torch.is_grad_enabled() and torch.cpu._is_avx512_bf16_supported()  # about twice as fast
        with torch.autocast("cpu", torch.bfloat16, enabled=halved):
            state = self.inputs(features)
            state = state + self.limbs.to(state.dtype)
            for step, times, mean, mix in zip(DILATIONS, self.times, self.means, self.mixes, strict=True):
                now = normalised(state)
                padded = nn.functional.pad(now, (0, 0, 0, 0, 0, 0, step, step))
                mixed = times(torch.cat([padded[: len(now)], now, padded[2 * step :]], -1))
                state = state + mix((mixed + mean(now.mean(-2, keepdim=True))).relu())
        outputs: Tensor = self.outputs(normalised(state.float()))
        return outputs


def save_weights(network: LimbNetwork, path: Path) -> None:
    arrays = {name: value.numpy().astype(np.float16) for name, value in network.state_dict().items()}
    with path.open("wb") as file:
        np.savez_compressed(file, format_version=FORMAT_VERSION, **arrays)
