from dataclasses import replace

import numpy as np
import pytest

from camr_blender.humanoid.loops import closed_motion, cycle_frames, find_period, one_cycle
from camr_blender.humanoid.rotations import from_rotation_vector
from camr_blender.humanoid.skeleton import JOINTS
from camr_blender.humanoid.types import Motion
from tests.bodies import HIPS, WALK, routine

PERIOD = 24


def cycle(seed, frames, travel=0.0):
    random, phase = np.random.default_rng(seed), 2 * np.pi * np.asarray(frames) / PERIOD
    sine, cosine = random.normal(0, 0.15, (2, len(JOINTS), 3))
    turns = from_rotation_vector(np.sin(phase)[:, None, None] * sine + np.cos(phase)[:, None, None] * cosine)
    return Motion(turns, np.column_stack([np.sin(phase), -travel * phase, 90 + 3 * np.cos(phase)]), 30.0)


ENDINGS = {"closed": range(PERIOD + 1), "open": range(PERIOD), "repeated": [*range(PERIOD + 1), PERIOD]}


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("seed", range(4))
def test_a_cycle_is_found_however_it_ends(seed, ending):
    motion, whole = (cycle(seed, frames, 20.0 * (seed % 2)) for frames in (ENDINGS[ending], ENDINGS["closed"]))
    assert find_period(motion) == PERIOD
    found = one_cycle(closed_motion(motion, PERIOD), PERIOD)
    assert np.allclose(found.rotations, whole.rotations) and np.allclose(found.root, whole.root, atol=0.1)
    assert np.allclose(found.rotations[cycle_frames(len(motion), PERIOD)], motion.rotations)


@pytest.mark.parametrize("seed", range(4))
def test_one_that_nearly_closes_is_closed_and_keeps_its_first_pose(seed):
    motion = cycle(seed, ENDINGS["closed"])
    ajar = replace(motion, root=motion.root + np.linspace(0, 1, len(motion))[:, None])
    ajar.rotations[:, 1] = (
        from_rotation_vector(np.outer(np.linspace(0, 0.03, len(ajar)), (1, 0, 0))) @ ajar.rotations[:, 1]
    )
    assert find_period(ajar) == PERIOD and not find_period(ajar, widest_seam=0.5)
    closed = closed_motion(ajar, PERIOD)
    assert np.allclose(closed.rotations[[0, -1]], ajar.rotations[0]) and np.allclose(closed.root[[0, -1]], ajar.root[0])
    assert np.abs(closed.rotations - ajar.rotations).max() < 0.031


def test_other_clips_are_no_loops_unless_forced():
    creeping = cycle(0, np.linspace(0, 0.2, 10))  # its ends are near only because it hardly moves
    for motion in (routine(WALK), routine(HIPS), creeping, cycle(0, range(PERIOD - 4))):
        assert not find_period(motion) and find_period(motion, forced=True) >= len(motion) - 2
    assert not find_period(routine(slice(3)), forced=True)
