"""Each term's Jacobian foretells how its cost changes when the body is really moved and searched again."""

from dataclasses import replace

import pytest
import torch

from camr_blender.api import start
from camr_blender.common.settings import Options, Tuning
from camr_blender.humanoid.skeleton import JOINT
from camr_blender.scene.reading.world import Surroundings
from camr_blender.scene.showing.mannequins import add_performer
from camr_blender.solver.geometry.jerk import LIMB_JOINTS
from camr_blender.solver.geometry.kinematics import ROOT
from camr_blender.solver.optimise.residuals import residual_cost
from camr_blender.solver.plan.resting import plan_resting_palms
from camr_blender.solver.plan.scene_analysis import analyse_scene
from camr_blender.solver.plan.state import copied_state
from camr_blender.solver.terms import energy as e
from camr_blender.solver.terms.jacobians import residual_jacobian, turn_axes
from tests.bodies import HIPS, body, bulky, routine, solve_request
from tests.encounters import block, carrier, standing_aside
from tests.solver.test_gestures import prayer
from tests.solver.test_whole_body import BOOTS, posed, standing

STEP = 2e-3  # radians, or cm of the root


def request_among(source, height, **things):
    running = start(source, standing_aside(bulky(), height), Options(), world=Surroundings(**things))
    running.cancel()
    return running.shared.request


def carrying():
    source, box = carrier(slice(30, 34))
    return request_among(source, 1.5, props=[box])


def at_a_wall():
    source = add_performer(body(), routine(slice(60, 64)), "Source")
    ahead = 100 * source.pose.bones["Hips"].head.y
    return request_among(source, 1.8, scenery=[block("Wall", (300, 100, 250), (0, ahead - 74, 125))])


def on_hips(target):
    return solve_request(motion=routine(HIPS).take(slice(16, 20)), target=target)


def on_the_hands(reach):
    return solve_request(motion=posed(hips=(1.3, 0, 0), shoulder_l=(0, 0, -reach), shoulder_r=(0, 0, reach)))


def crossed_legs():
    return solve_request(motion=standing((-16, -9, 0), (16, 9, 0)), target=body(BOOTS))


def folded_arms():
    turns = {"shoulder_l": (0, 0.2, -1.1), "shoulder_r": (0, -0.3, 1.1)}
    return solve_request(motion=posed(**turns, forearm_l=(0, 0, -2), forearm_r=(0, 0, 2)))


# Where each term has work to do.
SITUATIONS = [
    (lambda: on_hips(bulky()), [e.arm_penetration, e.touches, e.joint_limits, e.footholds, e.loose_footholds]),
    (lambda: on_hips(body()), [e.contact_map, e.calm_joints]),
    (lambda: solve_request(motion=prayer()), [e.relative_hand_pose]),
    (folded_arms, [e.arm_order]),
    (crossed_legs, [e.leg_penetration, e.limb_crossing]),
    (lambda: on_the_hands(1.2), [e.floor, e.touches, e.world_contact_map, e.palms]),
    (carrying, [e.prop_penetration, e.grips, e.prop_turns]),
    (at_a_wall, [e.world_penetration]),
]


def test_every_term_has_a_situation():
    assert {term for _, terms in SITUATIONS for term in terms} == set(e.TERMS)


@pytest.mark.parametrize(("situation", "terms"), SITUATIONS, ids=[terms[0].__name__ for _, terms in SITUATIONS])
def test_the_jacobian_foretells_the_cost(scene, situation, terms):
    target = copied_state(analyse_scene(situation(), torch.device("cpu"))).turn_of(0)
    plan_resting_palms(target)
    problem, joints = target.planned_problem, torch.arange(ROOT)
    problem = replace(problem, calm=problem.copied.positions[:, [JOINT[name] for name in LIMB_JOINTS]])
    correction = 0.03 * torch.randn(len(problem.floor), ROOT + 1, 3, generator=torch.Generator().manual_seed(0))
    for term in terms:

        def search(at, term=term):
            found, pose = e.residuals_by_term(target.body, problem, at, Tuning(), {term: 1.0}, e.Scope())
            return found[term.__name__], pose

        residuals, pose = search(correction)
        values = residuals.value.clone().requires_grad_()
        (slopes,) = torch.autograd.grad(residual_cost(residuals, values).sum(), values)
        jacobian = residual_jacobian(residuals, pose, turn_axes(problem.copy, pose, correction, joints), joints)
        gradient = (slopes[:, None] @ jacobian).view_as(correction)
        step = STEP * gradient / gradient.flatten(1).norm(dim=1).clamp(min=1e-6)[:, None, None]
        up, down = (residual_cost(each, each.value) for each, _ in map(search, (correction + step, correction - step)))
        foretold = (gradient * step).sum((1, 2))
        # Not exactly: the nearest surface points slide as the body moves, and on some frames they jump.
        ratio = ((up - down) / 2 / foretold)[foretold > 0].median()
        assert float(ratio) == pytest.approx(1, abs=0.25), term.__name__
