"""Each device's time, and its agreement with the CPU: `python -m benchmarks.devices`. It needs no bpy."""

import numpy as np
import torch

from camr_blender.common.files import weights_path
from camr_blender.solver.devices import device_name, timed_trial
from camr_blender.solver.session import solve_on


def main() -> None:
    devices = [torch.device(kind) for kind in ("cpu", "cuda", "xpu", "mps") if getattr(torch, kind).is_available()]
    print("| Frames | Device | Seconds | Mean cm from the CPU's joints | Greatest |\n" + "|---" * 5 + "|")
    for frames in (250, 3000):
        trials = [timed_trial(device, str(weights_path()), solve_on, frames) for device in devices]
        for device, (seconds, joints) in zip(devices, trials, strict=True):
            apart = np.linalg.norm(joints - trials[0][1], axis=-1)
            print(f"| {frames} | {device_name(device)} | {seconds:.1f} | {apart.mean():.3f} | {apart.max():.2f} |")


if __name__ == "__main__":
    main()
