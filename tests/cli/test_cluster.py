"""What a Dask cluster is checked for. A whole batch on one is in test_batch.py."""

import os
from types import SimpleNamespace

import pytest

from camr_blender import RetargetError
from camr_blender.batch import cluster, runner

distributed = pytest.importorskip("distributed")


def test_a_clip_gets_its_share_of_the_cores_despite_the_nanny(monkeypatch):
    worker = SimpleNamespace(name="a", address="tcp://127.0.0.1:1", state=SimpleNamespace(nthreads=2))
    started = []
    monkeypatch.setattr(distributed, "get_worker", lambda: worker)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(24), raising=False)
    monkeypatch.setattr(runner, "Worker", lambda command, variables, name: started.append(variables))
    monkeypatch.setattr(runner, "_children", [])
    monkeypatch.setattr(cluster, "run_errand", lambda errand, *rest: runner._start_child(*rest))
    for name, value in (("OMP_NUM_THREADS", "1"), ("MALLOC_TRIM_THRESHOLD_", "65536")):
        monkeypatch.setenv(name, value)
    cluster._run_on_worker(None, cluster._identifier()(), {"127.0.0.1": 4})
    assert started[0]["OMP_NUM_THREADS"] == "6" and "MALLOC_TRIM_THRESHOLD_" not in started[0]


@pytest.mark.parametrize(
    ("name", "value"), [("camr_blender.__version__", "0.0.1"), ("camr_blender.common.files.weights_path", None)]
)
def test_a_worker_with_another_camr_or_other_weights_is_refused_by_name(monkeypatch, tmp_path, name, value):
    ours = cluster._identifier()()
    (tmp_path / "other.npz").write_text("other")
    monkeypatch.setattr(name, value or (lambda: tmp_path / "other.npz"))
    local = distributed.Client(processes=False, n_workers=1, dashboard_address=None)
    with local as client, pytest.raises(RetargetError, match="The Dask worker 0 has camr"):
        cluster._check_workers(client, ours)


def test_a_killed_worker_is_not_blamed_on_the_installation():
    message = cluster.explain_loss(distributed.KilledWorker("task", SimpleNamespace(name="node7", address=""), 3))
    assert "node7 was killed" in message and "install" not in message
