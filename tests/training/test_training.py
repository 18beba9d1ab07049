import bpy
import numpy as np
import pytest
import torch

from camr_blender.formats.bvh import bvh_of
from camr_blender.humanoid.skeleton import HEIGHT, JOINT, JOINTS, PART, TO_PARTS
from camr_blender.scene.showing.mannequins import add_mannequin
from camr_blender.solver.learned.weights import load_network
from models.training import __main__ as training
from models.training import batches, schedule
from models.training.characters import loosely_skinned, read_character, reshaped
from tests.bodies import CLAP, HIPS, Bones, body, matrices, routine


@pytest.fixture
def train(tmp_path, monkeypatch):
    for name, frames in (("clap", CLAP), ("hips", HIPS)):
        (tmp_path / f"{name}.BVH").write_text(bvh_of(Bones().rig(), matrices(routine(frames)), 30).text())
    for module, name, value in (
        (training, "EXCERPTS_PER_STEP", 2),
        (training, "VALIDATION_STEPS", 2),
        (batches, "EXCERPTS_PER_STEP", 2),
        (batches, "BODIES_PER_STEP", 2),
        (batches, "STEPS_BETWEEN_USES", 2),
        (batches, "VALIDATION_EXCERPTS_PER_BODY", 1),
    ):
        monkeypatch.setattr(module, name, value)

    def run(folder, *flags):
        training.main([str(tmp_path), "--run", str(tmp_path / folder), "--bodies", "2", "--device", "cpu", *flags])
        return load_network(tmp_path / folder / "weights.npz").rotation_head.weight

    return run


def test_training_is_seeded_and_resumes(train, capsys):
    halfway, resumed, whole = train("a", "--steps", "1"), train("a", "--steps", "3"), train("b", "--steps", "3")
    assert "from step 1" in capsys.readouterr().out
    assert torch.allclose(resumed, whole, atol=1e-6) and not torch.equal(resumed, halfway)


def test_the_rate_warms_up_and_falls_to_nothing():
    rates = np.array([schedule.rate_at(step) for step in range(schedule.STEPS)])
    assert rates.max() == schedule.PEAK_RATE and (rates > 0).all() and max(rates[0], rates[-1]) < rates.max() / 50


def test_a_character_is_read_from_its_file(scene, tmp_path):
    add_mannequin(body(), "Hero")
    bpy.ops.export_scene.gltf(filepath=str(tmp_path / "hero.glb"))
    character = read_character(tmp_path / "hero.glb")
    assert np.allclose(np.ptp(character.vertices, axis=0), np.ptp(body().vertices, axis=0), atol=1)


def test_reshaping_scales_one_part_and_keeps_the_standard_height():
    def head_over_hips(character):
        head = character.vertices[character.weights @ TO_PARTS[:, PART["head"]] > 0.5]
        return np.ptp(head[:, 0]) / character.joints[0, 2]

    scales = np.ones((len(JOINTS), 3))
    scales[JOINT["head"]] = 2
    cartoon = reshaped(body(), scales)
    assert head_over_hips(cartoon) == pytest.approx(2 * head_over_hips(body()), rel=0.05)
    assert [cartoon.vertices[:, 2].min(), cartoon.vertices[:, 2].max()] == pytest.approx([0, HEIGHT], abs=1e-3)


def test_loose_weights_spread_further_and_still_sum_to_one():
    weights = loosely_skinned(body(), np.random.default_rng(0)).weights
    assert np.allclose(weights.sum(1), 1, atol=1e-4) and (weights > 0.01).sum() > (body().weights > 0.01).sum()
