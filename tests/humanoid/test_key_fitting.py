import numpy as np
import pytest

from camr_blender.humanoid.key_fitting import Track, fit_keys
from camr_blender.humanoid.mirroring import mirrored_character, mirrored_motion, mirrored_path
from camr_blender.humanoid.pose import blend_skin, skinning_transforms
from tests.bodies import body, random_motion


@pytest.mark.parametrize("seed", range(8))
def test_a_chain_of_sliding_bones_stays_within_its_tolerance(seed):
    from scipy.interpolate import CubicHermiteSpline

    random = np.random.default_rng(seed)
    frames = np.arange(random.integers(3, 200))
    values = random.normal(0, 0.05, (4, len(frames), 3)).cumsum(1).cumsum(1)
    values[:, :, 2], tolerance = 1.0, random.uniform(0.1, 1, len(frames))
    axes = np.tile(np.eye(3), (len(frames), 1, 1))
    tracks = [Track(own, 0 * axes, axes, 0 * own, bone - 1, 1.0, tolerance) for bone, own in enumerate(values)]
    fitted = fit_keys(tracks, frames[[0, -1]])
    curves = [
        CubicHermiteSpline(k.frames, own[k.frames], k.slopes)(frames) for k, own in zip(fitted, values, strict=True)
    ]
    assert (np.linalg.norm((curves - values).cumsum(0), axis=-1) <= tolerance).all()
    assert all(
        keys.constant.tolist() == [False, False, True] and len(keys.frames) < 3 + len(frames) / 2 for keys in fitted
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_mirrored_character_in_a_mirrored_motion_is_the_mirror_image(seed):
    pairs = (body(), random_motion(seed)), (mirrored_character(body()), mirrored_motion(random_motion(seed)))
    plain, image = (
        blend_skin(each.vertices, each.weights, skinning_transforms(each, motion)[1]) for each, motion in pairs
    )
    assert np.allclose(image, plain * (-1, 1, 1), atol=1e-2)


def test_a_thing_is_turned_over_its_plane_of_symmetry():
    half = np.random.default_rng(0).normal(3, (9, 2, 1), (50, 3))
    vertices, path = np.concatenate([half, half * (1, -1, 1)]), np.eye(3, 4)[None]
    (turned,) = mirrored_path(path, vertices)
    assert np.linalg.det(turned[:, :3]) > 0 and np.allclose(turned, np.diag([-1, -1, 1, 0])[:3])
