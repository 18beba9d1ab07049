"""Encoder-space optimisation of a whole window at once, by damped Gauss-Newton steps.

With the decoder linearised as J, a step δ of the pose takes a change J⁺δ of the encoding. Damping that change is the
same as damping δ by (J Jᵀ)⁻¹, so the step is solved for a few dozen joint angles instead of 896 hidden units.
Those include the demands' encoding, because the motion's alone saturates the decoder before it has moved a limb far.
"""

import torch
from torch import Tensor

from ..maths.tensors import indices
from .network import HeldDecoder, Network, Trace

DAMPING = 12.0  # the mean cost of a square radian in one step
RIDGE = 0.05  # of the decoder's mean gain; it hardly moves some joints, and chasing those would throw the others
REFINEMENTS = 3


class EncoderSpace:
    """The encodings of some frames, with the recurrent state held, and the `rows` of the correction that they set."""

    def __init__(self, network: Network, trace: Trace, rows: list[int]) -> None:
        self._rows, encoding = indices(rows, trace.encoding), trace.encoding[:, 0]
        held = trace.context[:, 0], trace.before[:, 0], trace.hips[:, 0]
        self._decoder, self._decoded = HeldDecoder(network, *held), trace.correction[:, 0, self._rows]
        with torch.inference_mode(False):
            typical = HeldDecoder(network, held[0].mean(0), held[1].mean(0), held[2][:1].clone())
            jacobian, size = typical.jacobian(encoding.mean(0), rows), 3 * len(rows)
        gain, identity = jacobian @ jacobian.T, torch.eye(size, device=jacobian.device)
        costs = torch.linalg.inv_ex(gain + (RIDGE * gain.diagonal().sum() / size + 1e-12) * identity).inverse
        self.damping = (DAMPING * size / costs.diagonal().sum() * costs).cpu()
        # An encoding is kept as what it gives the decoder's first layer, which spares most of each decoding.
        changes = typical.inputs(torch.cat([costs @ jacobian, 0 * jacobian[:1]]))
        self._inputs, self._inverse = self._decoder.inputs(encoding), changes[:-1] - changes[-1]

    def step_towards(self, current: Tensor, wanted: Tensor) -> Tensor:
        """Change the encodings to take the `current` correction towards the `wanted` one. Returns where it gets to."""
        current, wanted = current.to(self._rows.device), wanted.to(self._rows.device)
        apart = current[:, self._rows] - self._decoded
        goal, share = wanted[:, self._rows] - apart, torch.ones_like(self._inputs[:, :1])
        for _ in range(REFINEMENTS):
            missing = (goal - self._decoded).flatten(1)
            inputs = torch.addmm(self._inputs, share * missing, self._inverse)
            decoded = self._decoder.decoded(inputs)[0][:, self._rows]
            # A frame's decoder may differ enough from the typical one for a whole step to overshoot.
            nearer = ((goal - decoded).flatten(1).norm(dim=1) < missing.norm(dim=1))[:, None]
            self._inputs, share = inputs.where(nearer, self._inputs), share.where(nearer, share / 3)
            self._decoded = decoded.where(nearer[..., None], self._decoded)
        return wanted.index_copy(1, self._rows, self._decoded + apart).cpu()
