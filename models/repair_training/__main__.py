"""python -m models.repair_training denoiser|stances FOLDER_OF_BVH_FILES"""

import argparse
import os
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch

from . import denoising, stance_labels
from .filters import compare_with_filters
from .library import read_clips
from .network import save_weights

TASKS = {"denoiser": (denoising, 10_000), "stances": (stance_labels, 8_000)}  # with their steps
RATE, WARM_UP, HELD_OUT, REPORT_STEPS, VALIDATION_STEPS = 2.5e-3, 150, 16, 500, 12
# The clips that camr's results on rough motion are measured on, and others of the same takes.
SCORED = (
    "02_07",
    "60_02",
    "61_02",
    "62_20",
    "dancing_neutral",
    "claphands_01",
    "walk_cool_01",
    "chair_idle_touch_face",
)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", choices=TASKS)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--run", type=Path, default=Path("out/repair"), help="for the checkpoint and the weights")
    parser.add_argument("--steps", type=int, help="the length of the whole schedule")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args(argv)
    task, steps = TASKS[arguments.network][0], arguments.steps or TASKS[arguments.network][1]
    paths = sorted(path for path in arguments.folder.rglob("*") if path.suffix.lower() == ".bvh")
    paths = [path for path in paths if not any(name in path.stem for name in SCORED)]
    held_out = read_clips(paths[::HELD_OUT])
    clips = read_clips([path for at, path in enumerate(paths) if at % HELD_OUT])
    if not (clips and held_out):
        parser.error("the folder needs at least two humanoid BVH files")
    print(f"{len(clips)} clips of {sum(len(clip.root) for clip in clips)} frames; {len(held_out)} held out", flush=True)

    torch.manual_seed(arguments.seed)
    network, done = task.make_network(), 0
    optimiser = torch.optim.AdamW(network.parameters(), RATE, betas=(0.9, 0.98), weight_decay=0.02, fused=True)
    arguments.run.mkdir(parents=True, exist_ok=True)
    if (checkpoint := arguments.run / f"{arguments.network}.pt").exists():
        stored = torch.load(checkpoint, weights_only=True)
        network.load_state_dict(stored["network"])
        optimiser.load_state_dict(stored["optimiser"])
        done = stored["done"]
    started = time.perf_counter()
    for step in range(done + 1, steps + 1):
        optimiser.param_groups[0]["lr"] = RATE * min(step / WARM_UP, 1, (steps + 1 - step) / (0.7 * steps))
        loss, _ = task.loss(network, clips, np.random.default_rng([arguments.seed, step]))
        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        if step % REPORT_STEPS == 0 or step == steps:
            with torch.no_grad():
                rows = [task.loss(network, held_out, np.random.default_rng(at))[1] for at in range(VALIDATION_STEPS)]
            figures = ", ".join(f"{name} {np.mean([row[name] for row in rows]):.3f}" for name in rows[0])
            print(f"step {step}, {time.perf_counter() - started:.0f} s: {figures}", flush=True)
            state = {"network": network.state_dict(), "optimiser": optimiser.state_dict(), "done": step}
            torch.save(state, partial := checkpoint.with_suffix(".partial"))
            os.replace(partial, checkpoint)
            save_weights(network, checkpoint.with_suffix(".npz"))
    if task is denoising:
        print(*compare_with_filters(network, held_out, 4 * VALIDATION_STEPS), sep="\n")


if __name__ == "__main__":
    main()
