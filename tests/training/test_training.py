import torch

from camr_blender.humanoid.bvh import bvh_of
from camr_blender.solver.network import load_network
from models.training import __main__ as training
from models.training import validation
from tests.bodies import CLAP, HIPS, Bones, matrices, routine


def test_training_is_seeded_and_resumes(tmp_path, monkeypatch, capsys):
    for name, frames in (("clap", CLAP), ("hips", HIPS)):
        (tmp_path / f"{name}.BVH").write_text(bvh_of(Bones().rig(), matrices(routine(frames)), 30).text())
    monkeypatch.setattr(training, "EXCERPTS_PER_BODY", 1)
    monkeypatch.setattr(validation, "EXCERPTS_PER_BODY", 1)
    monkeypatch.setattr(validation, "ESO_STEPS", 5)

    def train(run, steps):
        training.main(
            [str(tmp_path), "--run", str(tmp_path / run), "--steps", str(steps), "--bodies", "2", "--device", "cpu"]
        )
        return load_network(tmp_path / run / "weights.npz").rotation_head.weight

    halfway, resumed, whole = train("a", 1), train("a", 2), train("b", 2)
    assert "from step 1" in capsys.readouterr().out
    assert torch.allclose(resumed, whole, atol=1e-6) and not torch.equal(resumed, halfway)
