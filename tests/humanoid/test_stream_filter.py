from dataclasses import replace

import numpy as np

from camr_blender.humanoid.repair.stream_filter import StreamFilter
from camr_blender.humanoid.rotations import from_rotation_vector
from tests.bodies import body, positions, routine


def steadied(motion):
    steadying = StreamFilter()
    poses = [steadying.steadied(motion.take([at])) for at in range(len(motion))]
    return replace(motion, **{name: np.concatenate([vars(p)[name] for p in poses]) for name in ("rotations", "root")})


def noisy(motion, degrees=1.5):
    random = np.random.default_rng(0)
    turns = from_rotation_vector(random.normal(0, np.radians(degrees), motion.rotations.shape[:-1]))
    return replace(
        motion, rotations=turns @ motion.rotations, root=motion.root + random.normal(0, 0.5, motion.root.shape)
    )


def test_noise_is_steadied_and_hardly_late():
    clean, rough, steady = (
        positions(body(), m)[:, :22] for m in (routine(), noisy(routine()), steadied(noisy(routine())))
    )
    assert np.abs(np.diff(steady, 3, axis=0)).mean() < 0.35 * np.abs(np.diff(rough, 3, axis=0)).mean()
    errors = [np.linalg.norm(steady[10:] - clean[10 - lag : len(clean) - lag], axis=-1).mean() for lag in range(6)]
    assert np.argmin(errors) <= 1 and errors[0] < np.linalg.norm(rough - clean, axis=-1).mean()


def test_a_clean_stream_passes():
    assert np.linalg.norm(positions(body(), steadied(routine())) - positions(body(), routine()), axis=-1).mean() < 0.3


def test_a_jump_is_not_smoothed():
    steadying, rough = StreamFilter(), noisy(routine())
    for at in range(20):
        steadying.steadied(rough.take([at]))
    assert np.array_equal(steadying.steadied(rough.take([130]), afresh=True).rotations, rough.rotations[[130]])
