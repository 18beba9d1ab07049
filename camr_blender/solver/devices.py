"""Chooses a request's device. A GPU serves once it has agreed with the CPU, on clips of a length where it is faster."""

import contextlib
import json
import os
import sys
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path
from typing import TypeVar

import numpy as np
import torch

from ..common.files import write_atomically
from ..common.settings import Tuning
from ..common.version import __version__
from ..errors import RetargetError
from ..humanoid.mannequin.body import BULKY, SLIM, make_mannequin
from ..humanoid.mannequin.routine import perform
from ..humanoid.pose import forward_kinematics
from ..humanoid.types import Character, Motion
from ..worker.requests import Solution, SolveRequest, alone
from ..worker.serving import if_it_crashes
from .maths.tensors import choose_device

Outcome = TypeVar("Outcome")
Solver = Callable[[SolveRequest, torch.device], list[Solution]]
CPU = torch.device("cpu")
FORMAT_VERSION = 2  # the first has no long trial
SHORT, LONG = 100, 480  # frames of the trials; a longer clip is solved in windows of the second
FIRST_FRAME, WARM_UP_FRAMES = 40, slice(120, 124)  # of the demo's routine: steps, claps, hands on hips
AGREEMENT = 0.5  # cm between the joints of two solves, on average

_failed: dict[str, str] = {}  # after an error, a GPU is often unusable until the process ends


@dataclass(frozen=True)
class Verdict:
    cpu_seconds: float
    gpu_seconds: float = 0.0
    difference_cm: float = 0.0
    error: str = ""
    long_lead: float | None = None  # the seconds that the GPU saved in the long trial

    def objection(self, frames: int) -> str:
        """Why the GPU is not to be used on a clip of this length, or an empty string."""
        if self.error:
            return f"it failed ({self.error})"
        if not self.difference_cm <= AGREEMENT:
            return f"its result differs from the CPU's by {self.difference_cm:.2f} cm"
        lead = self.cpu_seconds - self.gpu_seconds
        lead = float(np.interp(frames, (SHORT, LONG), (lead, lead if self.long_lead is None else self.long_lead)))
        return "" if lead > 0 else "it is slower than the CPU on a clip of this length"


def device_name(device: torch.device) -> str:
    try:
        return str(getattr(torch, device.type).get_device_name(device))
    except Exception:  # MPS has no names, and the trial reports a broken driver
        return device.type.upper()


def _first_line(error: Exception) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[0]


def on_best_device(
    request: SolveRequest, work: Callable[[torch.device], Outcome], solver: Solver
) -> tuple[Outcome, list[str]]:
    """The outcome, and notes for the report. `solver` serves for the trial."""
    device = choose_device(request.device)
    if device == CPU:
        return work(CPU), []
    name = device_name(device)
    objection, frames = "", len(request.pairs[0].motion)
    if request.device == "auto":
        objection = _failed.get(name) or verdict_on(device, request.weights, solver).objection(frames)
    if not objection:
        try:
            return work(device), []
        except Exception as error:
            if request.device != "auto":
                raise RetargetError(
                    f"The {name} failed: {_first_line(error)} Choose the device 'auto' or 'cpu'."
                ) from error
            objection = "it ran out of memory" if "out of memory" in str(error).lower() else ""
            objection = objection or _failed.setdefault(name, f"it failed ({_first_line(error)})")
    return work(CPU), [f"The CPU was used instead of the {name}, because {objection}. `camr doctor` tries it again."]


def _verdicts_path() -> Path:
    usual = {"win32": os.environ.get("LOCALAPPDATA"), "darwin": "~/Library/Caches"}.get(sys.platform)
    return Path(os.path.expanduser(os.environ.get("XDG_CACHE_HOME") or usual or "~/.cache"), "camr", "devices.json")


def _stored() -> dict[str, Verdict]:
    try:
        stored = json.loads(_verdicts_path().read_bytes())
        return {key: Verdict(**each) for key, each in stored["verdicts"].items()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}  # the worst that can follow is another trial


_remembered: dict[str, Verdict] = {}  # for when the file cannot be written


def _stored_with(key: str, verdict: Verdict) -> str:
    verdicts = {name: asdict(each) for name, each in (_stored() | {key: verdict}).items()}
    return json.dumps({"format_version": FORMAT_VERSION, "verdicts": verdicts}, indent=1)


def _remember(key: str, verdict: Verdict) -> None:
    _remembered[key] = verdict
    with contextlib.suppress(RetargetError):
        write_atomically(_verdicts_path(), _stored_with(key, verdict))


def verdict_on(device: torch.device, weights: str, solver: Solver, *, again: bool = False) -> Verdict:
    key = f"{device_name(device)}, torch {torch.__version__}, camr {__version__}"
    if not again and (known := _stored().get(key) or _remembered.get(key)):
        return known
    cpu_seconds, expected = timed_trial(CPU, weights, solver)
    verdict = Verdict(cpu_seconds, error="its trial did not finish")
    try:
        # A driver can take the whole process down, and the next one must not try again.
        with if_it_crashes(_verdicts_path(), _stored_with(key, verdict)):
            gpu_seconds, joints = timed_trial(device, weights, solver)
            long_lead = timed_trial(CPU, weights, solver, LONG)[0] - timed_trial(device, weights, solver, LONG)[0]
        difference = float(np.linalg.norm(joints - expected, axis=-1).mean())
        verdict = Verdict(cpu_seconds, gpu_seconds, difference, long_lead=long_lead)
    except Exception as error:
        verdict = replace(verdict, error=_first_line(error))
    _remember(key, verdict)
    _failed.pop(device_name(device), None)
    return verdict


@cache
def _trial_bodies() -> tuple[Character, Motion, Character]:
    slim, bulky = (make_mannequin(build, cell=3.0) for build in (SLIM, BULKY))
    return slim, perform(slim), bulky


def timed_trial(device: torch.device, weights: str, solver: Solver, frames: int = SHORT) -> tuple[float, np.ndarray]:
    """Seconds, without what only a first solve costs, and the solved joints."""
    slim, motion, bulky = _trial_bodies()
    warm_up, trial = (
        alone(slim, motion.take(own), bulky, "full", "auto", Tuning(), weights)
        for own in (WARM_UP_FRAMES, np.pad(np.arange(FIRST_FRAME, len(motion)), (0, frames), "reflect")[:frames])
    )
    solver(warm_up, device)
    started = time.perf_counter()
    solved = solver(trial, device)[0].motion
    return time.perf_counter() - started, forward_kinematics(bulky.joints, solved)[1]
