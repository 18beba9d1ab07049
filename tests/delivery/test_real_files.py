"""Real characters and clips, where a folder of them lies beside the checkout."""

import numpy as np
import pytest

from camr_blender.common.settings import Options
from camr_blender.exchange.importing import open_file
from camr_blender.humanoid.clip.source_scene import SourceScene
from camr_blender.humanoid.pose import copy_rotations
from camr_blender.retargeting.run import Retargeting
from camr_blender.scene.reading.characters import read_source_clip, read_target
from tests.bodies import SHARED, body, positions
from tests.staging import world_vertices

pytestmark = pytest.mark.skipif(not SHARED.is_dir(), reason="no real files")


def clip(name, frames):
    return read_source_clip(open_file(SHARED / "motion/clips" / name, for_motion=True), frame_range=frames)


@pytest.fixture(scope="module")
def standing():
    return clip("m_claphands_01.bvh", (2, 4))


@pytest.mark.parametrize("path", sorted(SHARED.glob("characters/*")), ids=lambda path: path.name)
def test_every_character_stands_upright_as_a_target(path, standing):
    target = open_file(path, for_motion=False)
    binding = read_target(target)
    result = Retargeting(SourceScene([standing]), [binding], Options("copy")).finish(target)
    assert binding.anatomy.flesh and not any("follow" in note for note in result.report["notes"])
    size = np.ptp(binding.character.vertices[:, 2]) / np.cbrt(np.linalg.det(binding.to_standard))
    assert 0.9 < np.ptp(world_vertices(target, 3)[:, 2]) / size < 1.25


@pytest.mark.parametrize("path", sorted(SHARED.glob("motion/clips/*")), ids=lambda path: path.name)
def test_every_clip_starts_upright_on_the_floor(path):
    take = clip(path.name, (1, 30))
    motion = copy_rotations(take.binding.character, take.motion, body())
    assert positions(body(), motion, "head")[:, 2].min() > 100
    assert np.abs(np.minimum(*(positions(body(), motion, f"foot.{side}")[:, 2] for side in "lr")) - 9).max() < 8
    assert np.linalg.norm(np.diff(positions(body(), motion, "hand.l"), axis=0), axis=1).max() < 20


def test_penetration_in_a_noisy_source_is_removed():
    take = clip("cmu_143_35_macarena.bvh", (1, 135))
    target = open_file(SHARED / "characters/m2m_female.glb", for_motion=False)
    report = Retargeting(SourceScene([take]), [read_target(target)], Options()).finish(target).report
    assert report["after"]["buried_pct"] < 0.4 and report["before"]["buried_pct"] > 2
