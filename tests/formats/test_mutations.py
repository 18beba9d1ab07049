"""A damaged file gives a result or a RetargetError, and nothing else."""

import contextlib
import re

import numpy as np
import pytest

from camr_blender import BoneMap, RetargetError
from camr_blender.formats.bvh import bvh_of, parse_bvh
from camr_blender.humanoid.skeleton import JOINTS
from tests.bodies import Bones, matrices, random_motion

JUNK = [b"", b"{", b"}", b"[", b"\n", b"nan", b"-1e999", b"null", b"\xff\xfe", b"\0", b"\x85", b"9" * 5000, b"[" * 5000]


def mutants(data, seed, count=120):
    random = np.random.default_rng(seed)
    for _ in range(count):
        tokens = re.split(rb"(\s+)", data)
        for at in random.integers(0, len(tokens) // 2, random.integers(1, 4)):
            other = tokens[random.integers(len(tokens))]
            tokens[at] = [JUNK[random.integers(len(JUNK))], other, tokens[at] + b" " + other, random.bytes(3)][
                random.integers(4)
            ]
        yield b"".join(tokens)[: None if random.random() < 0.9 else random.integers(len(data))]


@pytest.mark.parametrize("seed", range(3))
def test_bvh(seed):
    data, read = bvh_of(Bones().rig(), matrices(random_motion(1, frames=2)), 30).text().encode(), 0
    for mutant in mutants(data, seed):
        with contextlib.suppress(RetargetError):
            bvh = parse_bvh("clip", mutant)
            assert np.isfinite(bvh.poses()).all() and len(bvh.names) == len(bvh.offsets)
            read += 1
    assert 0 < read < 120


@pytest.mark.parametrize("seed", range(3))
def test_bone_map(seed, tmp_path):
    BoneMap({joint: joint for joint in JOINTS}, {"neck": ""}).save(path := tmp_path / "map.json")
    read = 0
    for mutant in mutants(path.read_bytes(), seed):
        path.write_bytes(mutant)
        with contextlib.suppress(RetargetError):
            assert all(isinstance(name, str) for name in BoneMap.load(path).source.values())
            read += 1
    assert 0 < read < 120
