"""Choosing a device, with a pretended GPU."""

import os
import sys
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from camr_blender import RetargetError
from camr_blender.solver import devices, process
from camr_blender.solver.maths.tensors import choose_device
from camr_blender.worker.process import Worker
from camr_blender.worker.requests import Solution
from tests.bodies import ROOT, solve_request


class Machine:
    """Solves by copying, on a clock of its own."""

    def __init__(self):
        self.now, self.seconds, self.offset, self.error, self.solves = 0.0, 1.0, 0.0, None, 0

    def solve(self, asked, device):
        gpu = device.type != "cpu"
        self.solves, self.now = self.solves + 1, self.now + (self.seconds if gpu else 0.04 * len(asked.pairs[0].copy))
        if gpu and self.error:
            raise self.error
        motion = asked.pairs[0].copy
        return [Solution(replace(motion, root=motion.root + gpu * self.offset), {"device": device.type})]

    def run(self, device="auto", frames=2):
        asked = replace(solve_request(np.zeros(frames, int)), device=device)
        (solution,), notes = devices.on_best_device(asked, lambda chosen: self.solve(asked, chosen), self.solve)
        return solution.figures["device"], " ".join(notes)


@pytest.fixture
def machine(tmp_path, monkeypatch):
    pretended = Machine()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    for module in (devices, process):
        monkeypatch.setattr(module, "choose_device", lambda name: torch.device("cuda"))
    monkeypatch.setattr(process, "solve_on", pretended.solve)
    monkeypatch.setattr(devices, "time", SimpleNamespace(perf_counter=lambda: pretended.now))
    for name in ("_failed", "_remembered"):
        monkeypatch.setattr(devices, name, {})
    return pretended


def test_a_good_gpu_is_tried_once_for_each_version(machine, monkeypatch):
    assert machine.run() == ("cuda", "") and machine.solves == 9
    devices._remembered.clear()
    assert machine.run() == ("cuda", "") and machine.solves == 10
    monkeypatch.setattr(devices, "__version__", "99")
    assert machine.run() == ("cuda", "") and machine.solves == 19


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"seconds": 9.0}, "slower"),
        ({"offset": 2.0}, "differs"),
        ({"offset": float("nan")}, "differs"),
        ({"error": RuntimeError("no kernel image")}, "no kernel image"),
    ],
)
def test_a_bad_gpu_is_not_used(machine, fault, cause):
    vars(machine).update(fault)
    device, note = machine.run()
    assert device == "cpu" and cause in note


def test_a_gpu_with_a_slow_start_serves_only_long_clips(machine):
    machine.seconds = 9.0
    assert [machine.run(frames=frames)[0] for frames in (30, 200, 250, 3000)] == ["cpu", "cpu", "cuda", "cuda"]


TRIAL = """
import os, sys, time, torch
from pathlib import Path
from camr_blender.solver import devices
from camr_blender.worker.serving import serve

def handle(task, argument, progress):
    def timed_trial(device, *_):
        if device.type != "cpu":
            progress(0.5)
            os._exit(5) if task == "crash" else time.sleep(60)
        return 1.0, None

    devices.timed_trial = timed_trial
    devices.verdict_on(torch.device("cuda"), "", None)

serve(Path(sys.argv[1]), handle)
"""


def in_trial(task):
    worker = Worker([sys.executable, "-c", TRIAL], os.environ | {"PYTHONPATH": str(ROOT)}, "the solver")
    worker.send(task, None)
    while not (worker.progress() or worker.ready()):
        time.sleep(0.01)
    return worker


def test_a_trial_that_ended_the_process_is_not_repeated(machine):
    with pytest.raises(RetargetError, match="status 5"):
        in_trial("crash").receive()
    assert "did not finish" in machine.run()[1]


def test_a_trial_that_was_cancelled_is_made_again(machine):
    assert (worker := in_trial("wait")).alive
    worker.stop()
    assert machine.run() == ("cuda", "")


def test_an_intel_gpu_is_chosen(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.xpu, "is_available", lambda: True)
    assert choose_device("auto").type == "xpu"


@pytest.mark.parametrize(
    "error", [torch.OutOfMemoryError("CUDA out of memory"), NotImplementedError("no such operator")]
)
def test_a_later_error_falls_back_unless_the_device_was_named(machine, error):
    machine.run()
    machine.error = error
    device, note = machine.run()
    assert device == "cpu" and str(error)[5:] in note
    with pytest.raises(RetargetError, match=str(error)):
        machine.run("cuda")


def test_the_doctor_shows_both_times_and_the_difference(machine):
    lines = process.try_devices(solve_request().weights)
    assert list(lines.values()) == ["4.0 s", "1.0 s", "0.000 cm", "cuda", "cuda"]
