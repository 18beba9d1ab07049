import numpy as np
import pytest
import torch

from camr_blender.formats.bvh import bvh_of
from camr_blender.humanoid.repair.network import load_weights, run_network
from models.repair_training import __main__ as training
from tests.bodies import Bones, matrices, routine


@pytest.mark.parametrize("name", training.TASKS)
def test_training_is_seeded_and_gives_what_the_product_runs(name, tmp_path, monkeypatch):
    for first in (0, 60):
        (tmp_path / f"{first}.bvh").write_text(
            bvh_of(Bones().rig(), matrices(routine(slice(first, first + 70))), 30).text()
        )
    monkeypatch.setattr(training, "VALIDATION_STEPS", 1)
    monkeypatch.setattr(training, "WARM_UP", 1)
    for run in "ab":
        training.main([name, str(tmp_path), "--run", str(tmp_path / run), "--steps", "3"])
    first, second = (load_weights(tmp_path / run / f"{name}.npz") for run in "ab")
    assert all(np.array_equal(first[key], second[key]) for key in first) and first["outputs.weight"].any()

    network = training.TASKS[name][0].make_network()
    network.load_state_dict({key: torch.from_numpy(value) for key, value in first.items()})
    features = torch.randn(
        30, len(network.limbs), network.inputs.in_features, generator=torch.Generator().manual_seed(0)
    )
    with torch.no_grad():
        assert np.allclose(run_network(first, features.numpy()), network(features[:, None])[:, 0], atol=1e-4)
