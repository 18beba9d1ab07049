import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from camr_blender import RetargetError
from camr_blender.retargeting.solver_call import SolverCall
from camr_blender.ui.base import waiting_for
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


def test_an_orphan_closes_its_request_before_it_removes_its_folder(tmp_path):
    """Windows cannot remove a file that is open."""
    (folder := tmp_path / "worker").mkdir()
    code = f"""
import pathlib, time
from camr_blender.common import locks
from camr_blender.worker import process, serving

folder = pathlib.Path({str(folder)!r})
wanted = locks.try_lock(folder / process.WANTED)
(folder / f"{{process.REQUEST}}-1").touch()

def read_while_the_parent_goes(path):
    wanted.close()
    time.sleep(4 * serving.WATCH_SECONDS)
    print(path.exists(), flush=True)
    path.unlink()

serving.take_message = read_while_the_parent_goes
serving.serve(folder, print)
"""
    assert python(code).stdout == "True\n" and not folder.exists()


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_worker_has_no_input_to_wait_on_and_a_kill_is_not_blamed_on_the_installation():
    worker = client.idle_solver()
    worker.process.send_signal(signal.SIGSTOP)  # or it might answer before it is ended
    worker.send("describe", solve_request().weights)
    assert Path(f"/proc/{worker.process.pid}/fd/0").resolve() == Path("/dev/null")
    worker.process.terminate()
    worker.process.send_signal(signal.SIGCONT)
    worker.process.wait()
    with pytest.raises(RetargetError, match="stopped from outside"):
        worker.receive()


def test_the_papers_method_runs_in_the_worker_after_a_full_solve():
    worker = client.idle_solver()
    for method in ("full", "paper"):
        worker.send("solve", solve_request(slice(130, 131), method=method))
        assert len(worker.receive()[0].motion) == 1


def test_a_solver_that_has_to_compile_says_so(monkeypatch, tmp_path):
    client.stop_solvers()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    call, deadline = SolverCall("solve", solve_request(slice(3, 5))), time.monotonic() + 120
    while not call.is_compiling:
        assert time.monotonic() < deadline and not call.ready()
        time.sleep(0.05)
    assert "Compiling" in next(waiting_for(call, "Retargeting"))[1]
    client.stop_solvers()


def test_cancelling_keeps_the_worker_and_its_caches():
    (worker := client.idle_solver()).send("solve", solve_request(slice(None), method="paper"))
    while not worker.progress():
        time.sleep(0.01)
    process = worker.process
    worker.cancel()
    assert client.idle_solver() is worker
    worker.send("solve", solve_request(slice(3, 5)))
    (solution,) = worker.receive()
    assert len(solution.motion) == 2 and solution.figures["target_reused"] and worker.process is process


@pytest.mark.skipif(sys.platform == "win32", reason="pauses a process")
def test_a_worker_that_does_not_let_go_is_replaced(monkeypatch):
    monkeypatch.setattr("camr_blender.worker.process.PATIENCE_SECONDS", 0.2)
    client.describe_solver()
    (stuck := (worker := client.idle_solver()).process).send_signal(signal.SIGSTOP)
    worker.send("solve", solve_request())
    worker.cancel()
    assert "torch" in client.describe_solver() and stuck.poll() is not None
