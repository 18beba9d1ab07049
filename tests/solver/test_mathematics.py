"""Seeded property tests of the solver's building blocks."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from camr_blender.common.settings import Tuning
from camr_blender.humanoid import pose as numpy_pose
from camr_blender.humanoid.skeleton import JOINT
from camr_blender.solver.contacts.foot_contacts import detect_foot_contacts
from camr_blender.solver.geometry.kinematics import (
    MotionTensors,
    full_pose,
    to_matrix,
    to_vector,
)
from camr_blender.solver.geometry.skinning import mesh_skin
from camr_blender.solver.kernels.banded import solve_smooth
from camr_blender.solver.maths.tensors import tensor
from camr_blender.solver.maths.timeline import in_windows
from camr_blender.solver.paper import terms as paper_terms
from camr_blender.solver.paper.cone_field import cone_field, cones_of, interpenetration_term
from camr_blender.solver.paper.triangles import edges_cross
from camr_blender.solver.plan.scene_analysis import analyse_scene
from camr_blender.solver.plan.state import copied_state
from camr_blender.solver.schedules.rounds import Unknowns, descent_of
from camr_blender.solver.schedules.stages import PLACE
from camr_blender.solver.terms.energy import find_residuals
from camr_blender.solver.terms.temporal import temporal_weights
from models.training.layers import follow, pose_layer, posture_cost, residual_cost, roughness_cost
from tests.bodies import body, prepared, random_motion, routine, solve_request

seeds = pytest.mark.parametrize("seed", range(4))


def noise(seed, *shape, scale=1.0):
    return scale * torch.randn(shape, generator=torch.Generator().manual_seed(seed))


@seeds
def test_rotation_vectors_round_trip(seed):
    vectors = torch.cat([noise(seed, 50, 3, scale=0.7), torch.zeros(1, 3)]).requires_grad_()
    back = to_vector(to_matrix(vectors))
    assert torch.allclose(back, vectors, atol=1e-4)
    assert torch.allclose(torch.autograd.grad(back.sum(), vectors)[0], torch.ones(3), atol=1e-2)


@seeds
def test_the_skinning_layer_matches_plain_skinning(seed):
    character, motion = body(), random_motion(seed)
    expected = numpy_pose.blend_skin(
        character.vertices, character.weights, numpy_pose.skinning_transforms(character, motion)[2]
    )
    posed = full_pose(tensor(character.joints), MotionTensors.of(motion))
    assert np.allclose(mesh_skin(character).posed(posed)[0][2], expected, atol=2e-3)


@pytest.mark.parametrize("frames", [1, 2, 3, 8, 13])
def test_the_banded_system_is_solved(frames):
    factors, weights, values = noise(0, frames, 4, 4), noise(1, max(frames - 2, 0), 4).abs(), noise(2, frames, 4)
    blocks = factors @ factors.mT + torch.eye(4)
    bend = torch.kron(torch.eye(frames)[2:] - 2 * torch.eye(frames)[1:-1] + torch.eye(frames)[:-2], torch.eye(4))
    dense = torch.block_diag(*blocks) + bend.T @ (weights.reshape(-1, 1) * bend)
    step, drag = torch.kron(torch.eye(frames).diff(dim=0), torch.eye(4)), noise(3, frames - 1, 4).abs()
    dense += step.T @ (drag.reshape(-1, 1) * step)
    assert torch.allclose(dense @ solve_smooth(blocks, weights, drag, values).flatten(), values.flatten(), atol=1e-4)


@pytest.fixture(scope="module")
def problem():
    request = solve_request(motion=replace(routine(np.array([84, 130, 172])), fps=1.0))
    target = copied_state(analyse_scene(request)).turn_of(0)
    return target.body, target.problem


@seeds
def test_the_kernels_energy_and_gradient_are_those_of_the_training_layers(problem, seed):
    target, problem = problem
    found_at, correction = noise(seed, 3, 23, 3, scale=0.1), noise(seed + 9, 3, 23, 3, scale=0.1)
    table, linearised = found = find_residuals(target, problem, found_at, Tuning())
    descent = descent_of(Unknowns(target, problem, found_at, temporal_weights(problem, 1.0)), PLACE, found)
    costs, gradient = descent.costs(descent.point_at(correction)), descent.equations(descent.start).gradient

    def cost_at(at):
        pose = pose_layer(target.surface.joints, problem.copy, at)
        geometry = residual_cost(table.residuals(), follow(table.residuals(), linearised, pose))
        return geometry + posture_cost(at, pose, problem.copied)

    assert torch.allclose(costs["geometry"] + costs["posture"] + costs["orientation"], cost_at(correction), rtol=1e-3)
    expected = torch.autograd.functional.jacobian(lambda at: cost_at(at).sum(), found_at).flatten(1)
    assert (2 * gradient - expected).norm() < 0.02 * expected.norm()


def test_a_step_down_the_gradient_lowers_the_measured_energy(problem):
    target, problem = problem
    correction = torch.zeros(3, 23, 3, requires_grad=True)
    table, linearised = find_residuals(target, problem, correction.detach(), Tuning())
    pose = pose_layer(target.surface.joints, problem.copy, correction)
    cost = residual_cost(table.residuals(), follow(table.residuals(), linearised, pose))
    gradient = torch.autograd.grad(cost.sum(), correction)[0]
    step = -0.02 * gradient / gradient.flatten(1).norm(dim=1)[:, None, None]
    residuals = find_residuals(target, problem, step, Tuning())[0].residuals()
    assert (residual_cost(residuals, residuals.value) < cost).all()


def test_a_steadily_changing_correction_is_not_rough():
    assert roughness_cost(torch.arange(5.0)[:, None, None] * noise(0, 23, 3), 1.0).max() < 1e-6


TRIANGLE = torch.tensor([[[0.02, 0, 0], [-0.01, 0.0173205, 0], [-0.01, -0.0173205, 0]]])


def test_the_cone_field_has_its_published_values():
    points = torch.tensor([[[0, 0, 0], [0.01, 0, 0], [0.03, 0, 0], [0, 0, -0.1], [0, 0, -0.6], [0, 0, 0.6]]])
    assert torch.allclose(
        cone_field(cones_of(TRIANGLE), points)[0], torch.tensor([0.25, 0.0625, 0, 0.36, 1.21, 0]), atol=1e-3
    )


@pytest.mark.parametrize(
    ("term", "shapes"),
    [
        (paper_terms.self_contact_term, [(3, 3), (3, 3)]),
        (paper_terms.foot_term, [(22, 3), (22, 3), (4,), (4,)]),
        (paper_terms.rotation_term, [(22, 3)]),
        (paper_terms.root_velocity_term, [(3,), (3,)]),
        (paper_terms.end_effector_term, [(22, 3), (22, 3)]),
        (
            lambda a, b: interpenetration_term(
                cones_of(TRIANGLE + 0.002 * a), 0.4 * TRIANGLE[:, :1] + 0.002 * b, torch.ones(1).double()
            ),
            [(1, 3, 3), (1, 1, 3)],
        ),
    ],
)
def test_gradients_of_the_papers_terms(term, shapes):
    inputs = [noise(seed, *shape).double().requires_grad_() for seed, shape in enumerate(shapes)]
    assert term(*inputs).any() and torch.autograd.gradcheck(term, inputs)


def test_triangle_intersection():
    upright = torch.tensor([[[0, 0, -0.01], [0, 0.005, 0.01], [0, -0.005, 0.01]]])
    assert edges_cross(upright, TRIANGLE).item()
    assert not edges_cross(upright + torch.tensor([0, 0, 0.011]), TRIANGLE).item()


@pytest.mark.parametrize("fps", [24, 30, 120])
def test_foot_contacts_follow_real_speed_and_fill_gaps(fps):
    places = np.tile(body().joints, (fps, 1, 1))
    places[:, JOINT["foot.r"], 0] += np.arange(fps) * 35 / fps
    places[:, JOINT["toe.l"], 0] += np.arange(fps) * 25 / fps
    places[:, JOINT["toe.r"], 2] += 3.5
    places[fps // 2 :, JOINT["foot.l"], 0] += 5
    down = detect_foot_contacts(places, body().joints, fps)
    assert (down == [True, False, True, False]).all()


@pytest.mark.parametrize("frames", [1, 25, 480, 481, 3000])
def test_windows_cover_every_frame_once(frames):
    whole, sizes, shares = noise(0, frames, 23, 3), [], []
    joined = in_windows(frames, lambda span, _: sizes.append(len(whole[span])) or whole[span], shares.append)
    assert torch.allclose(joined, whole) and max(sizes) <= 480 and shares == sorted(shares) and shares[-1] == 1


def test_rest_overlap_is_no_fault():
    character = body()
    vertices = character.vertices.copy()
    vertices[:, 0] -= 7 * np.sign(vertices[:, 0]) * character.weights[:, [JOINT["shin.l"], JOINT["shin.r"]]].sum(1)
    overlapping, plain = (prepared(each).allowed for each in (replace(character, vertices=vertices), character))
    assert (overlapping - plain).max() > 0.5
