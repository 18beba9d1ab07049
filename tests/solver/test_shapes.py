"""Seeded property tests of the discs that stand for scenery and props."""

from itertools import product

import numpy as np
import pytest

from camr_blender.humanoid.rotations import from_rotation_vector
from camr_blender.solver.geometry.shapes import NEAR_PATH, Shape, facing_out, sample_mesh

CORNERS = np.array(list(product((-1.0, 1.0), repeat=3)))
QUADS = ((0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3))
TRIANGLES = np.array([triangle for a, b, c, d in QUADS for triangle in ((a, b, c), (a, c, d))])


@pytest.mark.parametrize("seed", range(4))
def test_distances_from_a_box_agree_with_its_formula_whichever_way_its_normals_point(seed):
    random = np.random.default_rng(seed)
    half, turn = random.uniform(8, 30, 3), from_rotation_vector(random.normal(size=3))
    discs = sample_mesh(CORNERS * half @ turn.T, TRIANGLES[:, :: (-1) ** seed], 2.0)
    shape = Shape(["box"], [facing_out(discs, 60 * CORNERS)], 2.0)
    points = random.uniform(-1, 1, (3000, 3)) * (half + 4)
    beyond = np.abs(points) - half
    exact = np.linalg.norm(beyond.clip(min=0), axis=1) + beyond.max(1).clip(max=0)
    errors = np.abs(shape.nearest(points @ turn.T, 7.0)[0] - exact)[np.abs(exact) < 3]
    assert np.median(errors) < 0.01 and np.percentile(errors, 95) < 1.0


def test_a_huge_floor_is_sampled_only_near_the_path():
    path = np.array([[x, 0, 90.0 / 2] for x in range(0, 200, 10)])
    points, _ = sample_mesh(CORNERS * (1e5, 1e5, 1e3) - (0, 0, 1e3), TRIANGLES, 2.0, path)
    assert 1000 < len(points) < 100_000 and np.abs(points[:, 1]).max() < 3 * NEAR_PATH


def test_a_sheet_has_no_inside_far_behind_it():
    sheet = Shape(["sheet"], [sample_mesh(CORNERS * (50, 50, 0), TRIANGLES[-2:], 2.0)], 2.0)
    assert sheet.nearest(np.array([[0, 0, z] for z in (3.0, -3, -20)]), 30)[0] == pytest.approx([3, -3, 20], abs=0.5)


def test_normals_are_kept_when_discs_alternate_between_a_walls_sides():
    heights = np.repeat(np.linspace(-100, 100, 2500), 2)
    points = np.column_stack([np.tile([50.0, 60.0], 2500), 0 * heights, heights])
    normals = np.tile([[-1.0, 0, 0], [1.0, 0, 0]], (2500, 1))
    for order in (slice(None), slice(None, None, -1)):
        assert np.array_equal(facing_out((points[order], normals[order]), np.zeros((1, 3)))[1], normals[order])
