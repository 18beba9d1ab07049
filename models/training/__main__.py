"""Train the network on a folder of BVH files. Running the same command again resumes."""

import argparse
import math
import sys
import time
from pathlib import Path

import numpy as np
import torch

from camr_blender.errors import RetargetError
from camr_blender.settings import DEVICES
from camr_blender.solver.network import HIDDEN, Network, save_network
from camr_blender.solver.tensors import choose_device, moved, take

from .bodies import stretched
from .clips import FRAMES, sampling_odds
from .dataset import Split, load_splits, save_atomically
from .objective import SEARCHED_FRAMES, energy, make_batch, predict
from .validation import validate

BODIES_PER_STEP, EXCERPTS_PER_BODY = 8, 8
PEAK_RATE, WARM_UP_STEPS = 1.2e-3, 60
# After this, bodies are standardised by fixed statistics: those of eight bodies would blur how large each one is.
SETTLING_STEPS = 1500
CHECKPOINT_STEPS = 250
CALM_ENERGY = 200.0


def parse_arguments(argv: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m models.training", description=__doc__)
    parser.add_argument("clips", type=Path, help="folder that is searched for BVH files")
    parser.add_argument(
        "--run", type=Path, default=Path("out/training"), help="folder for data, checkpoint and weights"
    )
    parser.add_argument("--steps", type=int, default=4500)
    parser.add_argument("--bodies", type=int, default=192)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--device", choices=DEVICES, default="auto")
    return parser.parse_args(argv)


def learning_rate(step: int, steps: int) -> float:
    """Flat for half of the run, so that a longer run can branch from any checkpoint before that."""
    return PEAK_RATE * min((step + 1) / WARM_UP_STEPS, 1.0, 0.01 + 2 * (1 - step / steps))


def train_step(
    network: Network, data: Split, odds: np.ndarray, state: torch.Tensor, random: np.random.Generator
) -> tuple[torch.Tensor, torch.Tensor]:
    """The loss of a random batch, and the recurrent state after it."""
    chosen = torch.from_numpy(random.choice(len(odds), state.shape[1], p=odds))
    bodies = [stretched(data.bodies[index], random) for index in random.choice(len(data.bodies), BODIES_PER_STEP)]
    batch = make_batch(moved(take(data.excerpts, chosen), state.device), [moved(body, state.device) for body in bodies])
    trace, state = predict(network, batch, state)
    searched = torch.from_numpy(random.choice(FRAMES, SEARCHED_FRAMES, replace=False)).to(state.device)
    terms = energy(batch, trace.correction, searched)
    # Bulky bodies have energies a hundred times those of slim ones. Damping each excerpt by its own energy keeps
    # them from drowning the rest, and leaves every excerpt's best pose as it is.
    means = [term.view(state.shape[1], -1).mean(1) if term.dim() == 1 else term.mean(0) for term in terms.values()]
    per_excerpt = torch.stack(means).sum(0)
    return torch.sqrt(1 + per_excerpt / CALM_ENERGY).mean(), state.detach()


def train(arguments: argparse.Namespace) -> None:
    device = choose_device(arguments.device)
    arguments.run.mkdir(parents=True, exist_ok=True)
    training, validation = load_splits(arguments.clips, arguments.run / "data.pt", arguments.bodies, arguments.seed)
    odds = sampling_odds(training.excerpts).double().numpy()
    torch.manual_seed(arguments.seed)
    network = Network().to(device)
    optimiser = torch.optim.AdamW(network.parameters(), betas=(0.9, 0.98), weight_decay=0.02, fused=True)
    state = torch.zeros(4, BODIES_PER_STEP * EXCERPTS_PER_BODY, HIDDEN, device=device)
    first, checkpoint = 0, arguments.run / "checkpoint.pt"
    if checkpoint.exists():
        saved = torch.load(checkpoint, map_location=device, weights_only=True)
        network.load_state_dict(saved["network"])
        optimiser.load_state_dict(saved["optimiser"])
        first, state = saved["step"], saved["state"]
    print(f"{len(odds)} excerpts, {len(training.bodies)} bodies, from step {first} on {device}", flush=True)

    started = time.monotonic()
    for step in range(first, arguments.steps):
        random = np.random.default_rng([arguments.seed, step])
        optimiser.param_groups[0]["lr"] = learning_rate(step, arguments.steps)
        # Half of the excerpts start from the state that others left, so that long clips hold no surprise.
        state[:, step % 2 :: 2] = 0
        network.train(step < SETTLING_STEPS)
        loss, state = train_step(network, training, odds / odds.sum(), state, random)
        optimiser.zero_grad()
        loss.backward()
        if math.isfinite(torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)):
            optimiser.step()
        if (step + 1) % CHECKPOINT_STEPS == 0 or step + 1 == arguments.steps:
            saved = {
                "network": network.state_dict(),
                "optimiser": optimiser.state_dict(),
                "step": step + 1,
                "state": state,
            }
            save_atomically(saved, checkpoint)
            save_network(network, arguments.run / "weights.npz")
            figures = validate(network.eval(), validation, device, with_eso=step + 1 == arguments.steps)
            shown = ", ".join(f"{name} {value:.1f}" for name, value in figures.items())
            print(f"step {step + 1}, {time.monotonic() - started:.0f} s, validation energy: {shown}", flush=True)


def main(argv: list[str]) -> None:
    try:
        train(parse_arguments(argv))
    except RetargetError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main(sys.argv[1:])
