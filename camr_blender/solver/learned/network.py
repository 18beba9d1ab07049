"""The geometry-conditioned recurrent network, which predicts a correction to the copied pose."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from ...humanoid.sampling import SLICES
from ...humanoid.skeleton import BODY_JOINTS, PARTS
from ..contacts.touches import HANDS, Touches
from ..geometry.kinematics import MotionTensors, Pose, rotate, to_vector
from ..geometry.surface import Surface
from ..maths.tensors import indices, unit
from ..maths.timeline import FPS
from .demands import DEMANDS

HIDDEN = 512
SHAPE_WIDTH = 256
SENSE_WIDTH = 384
ENCODING = HIDDEN + SENSE_WIDTH
MOTION_FEATURES = BODY_JOINTS * 12 + 3
TOUCH_FEATURES = 2 * (len(PARTS) + 3)
POSE_FEATURES = BODY_JOINTS * 3 + 3
BODY_FEATURES = BODY_JOINTS * 3 + SHAPE_WIDTH
BODY_GAIN = 0.1  # bodies share most of their features, which would otherwise shake every gate in training
SHORTCUT_GAIN = 0.3
LENGTH_UNIT = 25.0  # cm; brings positions to about one
_SHAPE_SAMPLES = [index for part in SLICES for index in range(part.start, part.start + (part.stop - part.start) // 4)]


@dataclass(frozen=True)
class Trace:
    """A pass over B clips of F frames: the output, and all that re-deciding a single frame needs."""

    correction: Tensor  # [F, B, 23, 3]
    encoding: Tensor  # [F, B, 896] of the motion, then of the demands
    context: Tensor  # [F, B, 2048] what all else adds to the decoder's gates, and then to its output
    before: Tensor  # [F, B, 2, 512] the decoder's two states on entering the frame
    hips: Tensor  # [F, B, 3, 3] the copied orientation, in which the root's offset is predicted


def _pose_features(pose: Pose, fps: float) -> Tensor:
    """[F, 69] joint positions and the root's velocity, as seen from the hips."""
    root = pose.positions[:, 0]
    velocity = torch.diff(root, dim=0, prepend=root[:1]) * (fps / FPS)
    vectors = torch.cat([(pose.positions[:, :BODY_JOINTS] - root[:, None]) / LENGTH_UNIT, velocity[:, None] / 3], 1)
    return (vectors @ pose.rotations[:, 0]).flatten(1)


def touch_features(touches: Touches) -> Tensor:
    """[F, 34] which parts of its own body each hand is on, and where."""
    own = touches.hand_on_body
    what = torch.cat([nn.functional.one_hot(touches.label * own, len(PARTS)), touches.place[..., :3]], -1)
    sides = touches.part[:, None] == indices(HANDS, own)[:, None]
    return ((sides * (own * (0.7 * touches.strength + 0.3 * touches.nearness))[:, None]) @ what).flatten(1)


def frame_features(
    source: MotionTensors, source_pose: Pose, copied: Pose, touches: Tensor, fps: float
) -> tuple[Tensor, Tensor]:
    """Inputs of the encoder (the source's motion and touches) and of the decoder (the copied pose)."""
    rotations = source.rotations[:, :BODY_JOINTS] - torch.eye(3, device=source.root.device)
    # Of the hips' rotation only the direction of gravity matters, never the heading.
    gravity = source.rotations[:, 0, 2].repeat(1, 3)
    motion = [gravity, rotations[:, 1:].flatten(1), _pose_features(source_pose, fps), touches]
    return torch.cat(motion, 1), _pose_features(copied, fps)


def _gru_step(inputs: Tensor, recurrent: Tensor, state: Tensor) -> Tensor:
    """One GRU update from its gates' two halves."""
    (gates, new), (recurrent_gates, recurrent_new) = inputs.split(2 * HIDDEN, -1), recurrent.split(2 * HIDDEN, -1)
    reset, keep = (gates + recurrent_gates).sigmoid().chunk(2, -1)
    return torch.lerp(torch.addcmul(new, reset, recurrent_new).tanh(), state, keep)


class GruLayer(nn.Module):
    """A GRU layer with its gates exposed, so that optimisation can hold the recurrent half fixed."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.inputs = nn.Linear(width, 3 * HIDDEN)
        self.recurrent = nn.Linear(HIDDEN, 3 * HIDDEN)
        with torch.no_grad():
            # Start quick to forget: a pose depends mostly on its own frame.
            self.inputs.bias[HIDDEN : 2 * HIDDEN] -= 1.5
            self.inputs.weight *= 2

    def forward(self, gates: Tensor, state: Tensor) -> Tensor:
        states = []
        for frame in gates.unbind(0):
            state = _gru_step(frame, self.recurrent(state), state)
            states.append(state)
        return torch.stack(states)


class Network(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.point_net = nn.Sequential(
            nn.Linear(3 + BODY_JOINTS, SHAPE_WIDTH), nn.ReLU(), nn.Linear(SHAPE_WIDTH, SHAPE_WIDTH), nn.ReLU()
        )
        self.encoder_low, self.encoder_high = GruLayer(MOTION_FEATURES + TOUCH_FEATURES), GruLayer(HIDDEN)
        self.decoder_low, self.decoder_high = GruLayer(HIDDEN), GruLayer(HIDDEN)
        self.pose_gates = nn.Linear(POSE_FEATURES, 3 * HIDDEN, bias=False)
        self.body_gates = nn.Linear(BODY_FEATURES, 3 * HIDDEN, bias=False)
        self.rotation_head = nn.Linear(HIDDEN, BODY_JOINTS * 6)
        self.root_head = nn.Linear(HIDDEN, 3)
        self.sense_net = nn.Sequential(
            nn.Linear(DEMANDS + POSE_FEATURES + MOTION_FEATURES, SENSE_WIDTH),
            nn.SiLU(),
            nn.Linear(SENSE_WIDTH, SENSE_WIDTH),
            nn.SiLU(),
        )
        self.sense_gates = nn.Linear(SENSE_WIDTH, 3 * HIDDEN, bias=False)
        self.sense_shortcut = nn.Linear(SENSE_WIDTH + DEMANDS, HIDDEN, bias=False)

    @property
    def device(self) -> torch.device:
        return self.root_head.weight.device

    def describe_bodies(self, surfaces: list[Surface]) -> Tensor:
        """[bodies, 322] each skeleton and its PointNet embedding."""
        features = []
        for surface in surfaces:
            own = surface.joints[:BODY_JOINTS], surface.weights[_SHAPE_SAMPLES], surface.points[_SHAPE_SAMPLES]
            joints, weights, points = (each.to(self.device) for each in own)
            offsets = (points - weights @ joints) / 10
            shape = self.point_net(torch.cat([offsets, 3 * weights], 1)).amax(0)
            features.append(torch.cat([(joints - joints[0]).flatten() / LENGTH_UNIT, shape]))
        return torch.stack(features)

    def forward(
        self, motion: Tensor, pose: Tensor, demands: Tensor, body: Tensor, hips: Tensor, state: Tensor
    ) -> tuple[Trace, Tensor]:
        """Inputs are [F, B, ...], `body` is [B, 322] and `state` [4, B, 512].

        Also returns the state after the clips.
        """
        low = self.encoder_low(self.encoder_low.inputs(motion), state[0])
        encoding = self.encoder_high(self.encoder_high.inputs(low), state[1])
        felt = self.sense_net(torch.cat([demands, pose, motion[..., :MOTION_FEATURES]], -1))
        gates = self.pose_gates(pose) + BODY_GAIN * self.body_gates(body)
        context = torch.cat([gates, SHORTCUT_GAIN * demands @ self.sense_shortcut.weight[:, SENSE_WIDTH:].T], -1)
        both = torch.cat([encoding, felt], -1)
        gates, shortcut = self.decoder_inputs(both, context)
        first = self.decoder_low(gates, state[2])
        second = self.decoder_high(self.decoder_high.inputs(first), state[3])
        before = torch.cat([state[2:].transpose(0, 1)[None], torch.stack([first, second], 2)[:-1]])
        after = torch.stack([low[-1], encoding[-1], first[-1], second[-1]])
        return Trace(self.read_out(second + shortcut, hips), both, context, before, hips), after

    def decoder_inputs(self, encoding: Tensor, context: Tensor) -> tuple[Tensor, Tensor]:
        """What goes into the decoder's gates, and what is added to its output."""
        (motion, felt), (gates, shortcut) = encoding.split(HIDDEN, -1), context.split(3 * HIDDEN, -1)
        gates = gates + self.decoder_low.inputs(motion) + self.sense_gates(felt)
        return gates, shortcut + SHORTCUT_GAIN * felt @ self.sense_shortcut.weight[:, :SENSE_WIDTH].T

    def read_out(self, decoded: Tensor, hips: Tensor) -> Tensor:
        """Each rotation is predicted as two axes, a form with no discontinuity, that start from the identity."""
        changes = 0.15 * self.rotation_head(decoded).unflatten(-1, (BODY_JOINTS, 2, 3))
        x, y = (changes + torch.eye(2, 3, device=hips.device)).unbind(-2)
        x, z = unit(torch.stack([x, torch.linalg.cross(x, y)])).unbind(0)
        turns = to_vector(torch.stack([x, torch.linalg.cross(z, x), z], -1))
        return torch.cat([turns, rotate(hips, 3 * self.root_head(decoded))[..., None, :]], -2)


class HeldDecoder:
    """The decoder on some frames with their recurrent state held, as a function of the encoding alone."""

    def __init__(self, network: Network, context: Tensor, before: Tensor, hips: Tensor) -> None:
        self._network, self._context, self._hips = network, context, hips
        self._low, self._high = before.unbind(-2)
        self._low_gates, self._high_gates = (
            network.decoder_low.recurrent(self._low),
            network.decoder_high.recurrent(self._high),
        )

    def __call__(self, encoding: Tensor) -> tuple[Tensor, Tensor]:
        """The correction, and the [..., 2, 512] state that the next frame would start from."""
        return self.decoded(self.inputs(encoding))

    def inputs(self, encoding: Tensor) -> Tensor:
        """[..., 2048], which are linear in the encoding."""
        return torch.cat(self._network.decoder_inputs(encoding, self._context), -1)

    def decoded(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        gates, shortcut = inputs.split(3 * HIDDEN, -1)
        low = _gru_step(gates, self._low_gates, self._low)
        high = _gru_step(self._network.decoder_high.inputs(low), self._high_gates, self._high)
        return self._network.read_out(high + shortcut, self._hips), torch.stack([low, high], -2)

    def jacobian(self, encoding: Tensor, rows: list[int]) -> Tensor:
        """[3 · rows, 896] how these joints' corrections change with the encoding, if only one frame is held."""
        with torch.enable_grad():
            copies = encoding.repeat(3 * len(rows), 1).requires_grad_()
            return torch.autograd.grad(self(copies)[0][:, indices(rows, copies)].flatten(1).trace(), copies)[0]
