"""Train the network on a folder of BVH files. The same command again resumes."""

import argparse
import math
import os
import sys
import time
from pathlib import Path

import numpy as np
import torch

from camr_blender.common.settings import DEVICES
from camr_blender.errors import RetargetError
from camr_blender.solver.learned.network import HIDDEN, Network
from camr_blender.solver.learned.weights import save_network
from camr_blender.solver.maths.cores import flushing_denormals
from camr_blender.solver.maths.tensors import choose_device

from .batches import EXCERPTS_PER_STEP, TrainingBatches, validation_batch
from .clips import FRAMES
from .dataset import load_splits, save_atomically
from .objective import SEARCHED_FRAMES, Batch, energy, loss_of, predict
from .schedule import STEPS, rate_at
from .validation import final_figures, validation_loss

VALIDATION_STEPS = 300


def parse_arguments(argv: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m models.training", description=__doc__)
    parser.add_argument("clips", type=Path, help="folder that is searched for BVH files")
    parser.add_argument(
        "--characters", type=Path, nargs="+", default=[], help="rigged characters to vary, beside the mannequins"
    )
    parser.add_argument(
        "--run", type=Path, default=Path("out/training"), help="folder for data, checkpoint and weights"
    )
    parser.add_argument("--steps", type=int, default=STEPS, help="stop early, at this step")
    parser.add_argument("--bodies", type=int, default=192)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--device", choices=DEVICES, default="auto")
    return parser.parse_args(argv)


class Trainer:
    """All that changes in training, and so all that a checkpoint holds."""

    def __init__(self, seed: int, device: torch.device) -> None:
        torch.manual_seed(seed)
        self.network, self.step, self._seed = Network().to(device), 0, seed
        self._optimiser = torch.optim.AdamW(self.network.parameters(), betas=(0.9, 0.98), weight_decay=0.02, fused=True)
        self._state = torch.zeros(4, EXCERPTS_PER_STEP, HIDDEN, device=device)

    def learn(self, batch: Batch) -> None:
        step = self.step
        # Half of the excerpts start from the state that others left, so that long clips hold no surprise.
        self._state[:, step % 2 :: 2] = 0
        trace, state = predict(self.network, batch, self._state)
        searched = np.random.default_rng([self._seed, step]).choice(FRAMES, SEARCHED_FRAMES, replace=False)
        self._optimiser.zero_grad()
        loss_of(energy(batch, trace.correction, torch.from_numpy(searched))).backward()
        if math.isfinite(torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0)):
            self._optimiser.param_groups[0]["lr"] = rate_at(step)
            self._optimiser.step()
        self._state = state.detach()
        self.step += 1

    def save(self, path: Path) -> None:
        parts = {"network": self.network.state_dict(), "optimiser": self._optimiser.state_dict()}
        save_atomically(parts | {"step": self.step, "state": self._state}, path)

    def restore(self, path: Path) -> None:
        saved = torch.load(path, map_location=self._state.device, weights_only=True)
        if "step" not in saved:
            raise RetargetError(f"'{path}' was made by an older camr. Choose another folder with --run.")
        self.network.load_state_dict(saved["network"])
        self._optimiser.load_state_dict(saved["optimiser"])
        self.step, self._state = saved["step"], saved["state"]


def train(arguments: argparse.Namespace) -> None:
    device, run = choose_device(arguments.device), arguments.run
    run.mkdir(parents=True, exist_ok=True)
    trainer, checkpoint = Trainer(arguments.seed, device), run / "checkpoint.pt"
    if checkpoint.exists():
        trainer.restore(checkpoint)
    training, held_out = load_splits(arguments.clips, arguments.characters, run, arguments.bodies, arguments.seed)
    batches, validation = TrainingBatches(training, arguments.seed), validation_batch(held_out)
    last, started = min(arguments.steps, STEPS), time.monotonic()
    print(f"{len(training.excerpts.joints)} excerpts, from step {trainer.step} on {device}", flush=True)

    while trainer.step < last:
        batch = batches.at(trainer.step)
        with flushing_denormals():
            trainer.learn(batch)
        if trainer.step % VALIDATION_STEPS == 0:
            loss = validation_loss(trainer.network, validation)
            print(f"step {trainer.step}, {time.monotonic() - started:.0f} s: {loss:.4f}", flush=True)
        if trainer.step % VALIDATION_STEPS == 0 or trainer.step == last:
            trainer.save(checkpoint)
            save_network(trainer.network, run / "weights.npz")
    for kind, batch in (("clean", validation), ("noisy", validation_batch(held_out, noisy=1.0))):
        for name, figures in final_figures(trainer.network, batch).items():
            listed = ", ".join(f"{figure} {value:.2f}" for figure, value in figures.items())
            print(f"{kind}, {name}: {listed}", flush=True)


def main(argv: list[str]) -> int:
    try:
        train(parse_arguments(argv))
    except RetargetError as error:
        print(error, file=sys.stderr, flush=True)
        return 1
    return 0


if __name__ == "__main__":
    os._exit(main(sys.argv[1:]))  # the bpy module can hang in its own clean-up
