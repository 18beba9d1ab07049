import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from camr_blender import RetargetError
from camr_blender.worker import client
from camr_blender.worker.messages import read_message, write_message
from tests.bodies import ROOT, solve_request


def python(code):
    return subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, timeout=120, check=False
    )


def test_importing_the_package_loads_neither_bpy_nor_torch():
    assert (
        python("import sys, camr_blender, camr_blender.cli; print({'bpy', 'torch'} & set(sys.modules))").stdout
        == "set()\n"
    )


def test_messages_round_trip(tmp_path):
    write_message(tmp_path / "request.npz", sent := solve_request())
    received = read_message(tmp_path / "request.npz")
    assert received.tuning == sent.tuning and np.array_equal(
        received.pairs[0].target.weights, sent.pairs[0].target.weights
    )


def test_the_worker_stays_warm_and_survives_an_error():
    worker = client.idle_solver()
    worker.send("describe", "no such weights")
    with pytest.raises(RetargetError, match="missing or damaged"):
        worker.receive()
    assert client.idle_solver() is worker and "torch" in client.describe_solver()


def test_warming_up_starts_the_worker_that_the_first_job_gets(monkeypatch):
    monkeypatch.setattr(client, "_workers", [])
    client.warm_up()
    (started,) = client._workers
    assert client.idle_solver() is started
    client.stop_solvers()


def test_a_python_that_is_missing_or_lacks_torch_is_explained(tmp_path, monkeypatch):
    monkeypatch.setenv("CAMR_PYTHON", str(tmp_path / "bin/python"))
    with pytest.raises(RetargetError, match="Cannot start the solver"):
        client.describe_solver()
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path], check=True)
    with pytest.raises(RetargetError, match="pip install torch scipy"):
        client.describe_solver()


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_no_worker_outlives_its_parent():
    code = "import os; from camr_blender.worker import client; from tests.bodies import solve_request\n"
    code += "client.describe_solver()\n"
    code += (
        "w = client.idle_solver(); w.send('solve', solve_request(slice(None), method='paper')); "
        "print(w.process.pid, flush=True); os._exit(0)"
    )
    status = Path(f"/proc/{int(python(code).stdout)}/status")
    time.sleep(2)
    assert not status.exists() or "zombie" in status.read_text()


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_worker_has_no_input_to_wait_on_and_a_kill_is_not_blamed_on_the_installation():
    worker = client.idle_solver()
    worker.send("describe", solve_request().weights)
    assert Path(f"/proc/{worker.process.pid}/fd/0").resolve() == Path("/dev/null")
    worker.process.terminate()
    worker.process.wait()
    with pytest.raises(RetargetError, match="stopped from outside"):
        worker.receive()


def test_the_papers_method_runs_in_the_worker_after_a_full_solve():
    worker = client.idle_solver()
    for method in ("full", "paper"):
        worker.send("solve", solve_request(slice(130, 131), method=method))
        assert len(worker.receive()[0].motion) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="only there are processes copied")
def test_a_copied_process_returns_its_result_its_progress_and_its_error():
    code = """
import os, torch
from camr_blender.solver.maths.forking import in_own_process
told = []
assert in_own_process(lambda tick: tick(0.5) or torch.tensor([os.getpid()]), told.append).item() != os.getpid()
assert told == [0.5]
in_own_process(lambda tick: 1 / 0, print)
"""
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.stderr.count("Traceback") == 1 and "ZeroDivisionError" in done.stderr


def test_a_long_clip_is_the_same_in_one_process_or_several(monkeypatch):
    motions = []
    for threads in "12":
        client.stop_solvers()
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        (worker := client.idle_solver()).send("solve", solve_request(np.arange(500) % 40, method="network"))
        motions.append(worker.receive()[0].motion)
    client.stop_solvers()
    assert np.allclose(motions[0].rotations, motions[1].rotations, atol=1e-3)
