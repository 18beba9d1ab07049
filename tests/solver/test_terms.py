"""Each term does work that no other does, and its Jacobian foretells its residuals."""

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
from camr_blender.solver.kernels import stepping
from camr_blender.solver.kernels import table as columns
from camr_blender.solver.optimise.descent import Prior
from camr_blender.solver.plan.resting import plan_resting_palms
from camr_blender.solver.plan.scene_analysis import analyse_scene
from camr_blender.solver.plan.state import copied_state
from camr_blender.solver.schedules import stages
from camr_blender.solver.schedules.rounds import Run, Unknowns, descent_of
from camr_blender.solver.terms import energy as e
from camr_blender.solver.terms.temporal import temporal_weights
from tests.bodies import HIPS, body, bulky, routine, solve_request
from tests.encounters import block, carrier, standing_aside
from tests.solver.test_gestures import prayer
from tests.solver.test_whole_body import BOOTS, posed, standing

STEP = 5e-3  # radians, or cm of the root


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


def raised_knee():
    return solve_request(motion=posed(thigh_l=(-2.2, 0, 0), shin_l=(1.6, 0, 0)))


def folded_arms():
    turns = {"shoulder_l": (0, 0.2, -1.1), "shoulder_r": (0, -0.3, 1.1)}
    return solve_request(motion=posed(**turns, forearm_l=(0, 0, -2), forearm_r=(0, 0, 2)))


# Where each term has work to do.
SITUATIONS = [
    (lambda: on_hips(bulky()), [e.arm_penetration, e.touches, e.joint_limits, e.footholds, e.loose_footholds]),
    (lambda: on_hips(body()), [e.contact_map, e.calm_joints]),
    (lambda: solve_request(motion=prayer()), [e.relative_hand_pose]),
    (folded_arms, [e.arm_order]),
    (raised_knee, [e.leg_penetration]),
    (crossed_legs, [e.limb_crossing]),
    (lambda: on_the_hands(1.2), [e.floor, e.touches, e.world_contact_map, e.palms]),
    (carrying, [e.prop_penetration, e.grips, e.prop_turns]),
    (at_a_wall, [e.world_penetration]),
]


def test_every_term_has_a_situation():
    assert {term for _, terms in SITUATIONS for term in terms} == set(e.TERMS)


CASES = {term: situation for situation, terms in SITUATIONS[::-1] for term in terms}
STAGES = [stage for stage in vars(stages).values() if isinstance(stage, stages.Stage)]
each_term = pytest.mark.parametrize("term", CASES, ids=lambda term: term.__name__)


def disturbed(term):
    """A state whose pose is a little off, where the term has work to do."""
    state = copied_state(analyse_scene(CASES[term]()))
    plan_resting_palms(target := state.turn_of(0))
    calm = target.problem.copied.positions[:, [JOINT[name] for name in LIMB_JOINTS]]
    target.problem = replace(target.problem, calm=calm)
    target.correction = 0.03 * torch.randn(len(calm), ROOT + 1, 3, generator=torch.Generator().manual_seed(0))
    return state, target


def descent_on(term, target):
    problem = target.planned_problem
    found = e.find_residuals(target.body, problem, target.correction, Tuning(), {term: 1.0})
    on = Unknowns(target.body, problem, target.correction, temporal_weights(problem, 30))
    return descent_of(on, stages.PLACE, found), found[0]


@each_term
def test_the_jacobian_foretells_fixed_residuals(scene, term):
    _, target = disturbed(term)
    (descent, table), joints, at = descent_on(term, target), torch.arange(ROOT), target.correction
    plain, pose, parents = table.rows.clone(), descent.start.pose, target.body.surface.skeleton.parents
    plain[..., columns.WEIGHT], plain[..., columns.SCALE], plain[..., columns.INEQUALITY] = 1, 1e6, 0
    axes = stepping.turn_axes(parents, target.problem.copied.rotations, pose.rotations, at, joints)
    jacobian, _ = stepping.weighted_jacobian(
        plain, table.counts, descent.start.values, plain[..., :0], parents, pose.positions, axes, joints, True
    )
    step = STEP * torch.randn(at.shape, generator=torch.Generator().manual_seed(1))
    change = (descent.point_at(at + step).values - descent.point_at(at - step).values) / 2
    assert ((jacobian @ step.flatten(1)[..., None])[..., 0] - change).norm() < 0.01 * change.norm()


@each_term
def test_the_jacobian_foretells_the_cost_that_a_new_search_finds(scene, term):
    _, target = disturbed(term)
    (descent, table), at = descent_on(term, target), target.correction
    gradient = descent.equations(descent.start).gradient
    table.counts[:] = 0
    gradient = 2 * (gradient - descent.equations(descent.start).gradient).view_as(at)
    step, costs = 2e-3 * gradient / gradient.flatten(1).norm(dim=1).clamp(min=1e-6)[:, None, None], []
    for target.correction in (at + step, at - step):
        costs.append(descent_on(term, target)[0].start.cost)
    foretold = (gradient * step).sum((1, 2))
    # Not exactly: the nearest surface points slide as the body moves, and on some frames they jump.
    assert float(((costs[0] - costs[1]) / 2 / foretold)[foretold > 0].median()) == pytest.approx(1, abs=0.25)


@each_term
def test_a_stage_has_the_term_and_its_fault_stays_without_it(scene, term):
    (state, target), costs = disturbed(term), []
    assert any(term in stage.terms for stage in STAGES)
    # The worst frame's disturbance is held on all frames, so that smoothness alone cannot mend it.
    start = target.correction[descent_on(term, target)[0].start.cost.argmax()].expand_as(target.correction).clone()
    target.problem = replace(target.problem, prior=Prior(torch.ones(len(start), 1), start))
    for terms in ({term: 1.0}, {}):
        target.correction = start
        Run(state, Tuning(), None).on_frames(target, *2 * [replace(stages.PLACE, terms=terms, margins=(0.0,))])
        costs.append(descent_on(term, target)[0].start.cost.sum())
    assert costs[0] < 0.7 * costs[1]
