"""The loop that runs stages: what it logs, rejects and skips, and what it does about pops."""

import re

import numpy as np
import pytest
import torch

from camr_blender.common.files import weights_path
from camr_blender.humanoid.pose import copy_rotations
from camr_blender.humanoid.skeleton import BODY_JOINTS, JOINT
from camr_blender.solver.geometry.jerk import jerk_of, jitters, worst_jerk
from camr_blender.solver.learned.weights import network_on
from camr_blender.solver.optimise import descent
from camr_blender.solver.optimise.descent import Descent
from camr_blender.solver.optimise.gauss_newton import NormalEquations
from camr_blender.solver.plan.resting import against_jitter, against_pops
from camr_blender.solver.plan.scene_analysis import analyse_scene
from camr_blender.solver.plan.state import copied_state
from camr_blender.solver.schedules import stages
from camr_blender.solver.schedules.offline import use_network
from camr_blender.solver.schedules.rounds import Run
from camr_blender.solver.session import solve_on
from tests.bodies import HIPS, WALK, body, bulky, positions, routine, solve_request
from tests.solver.test_whole_body import posed

CPU = torch.device("cpu")


def uncached(*arguments, **keywords):
    return solve_on(solve_request(*arguments, **keywords), CPU)[0]


def steps_of(solution):
    """The outcome and the energy of each line."""
    found = (re.search(r"frames, (.*): (\S+) = ", line) for line in solution.figures["steps"])
    return [(each[1], float(each[2])) for each in found]


def test_the_log_changes_nothing_and_shows_the_energy_falling():
    quiet, verbose = uncached(HIPS), uncached(HIPS, verbose=True)
    assert "steps" not in quiet.figures and np.array_equal(quiet.motion.rotations, verbose.motion.rotations)
    first, second = (energy for _, energy in steps_of(verbose)[:2])
    assert second < first and any("touches" in line for line in verbose.figures["steps"])


def test_a_step_that_raises_the_energy_is_not_taken(monkeypatch):
    real = Descent.step
    monkeypatch.setattr(Descent, "step", lambda *given: torch.full_like(real(*given), 3.0))
    solution = uncached(WALK, target=body(), use_network=False, verbose=True)
    assert all(outcome == "start" or "rejected" in outcome for outcome, _ in steps_of(solution))
    assert np.abs(positions(body(), solution.motion) - positions(body(), routine(WALK))).max() < 0.01


def test_stopping_at_convergence_saves_steps_and_changes_little(monkeypatch):
    stopped = uncached(HIPS, verbose=True)
    monkeypatch.setattr(descent, "NEGLIGIBLE", -np.inf)
    thorough = uncached(HIPS, verbose=True)
    assert len(stopped.figures["steps"]) < len(thorough.figures["steps"])
    assert np.abs(positions(bulky(), stopped.motion) - positions(bulky(), thorough.motion)).max() < 1


def test_a_failed_factorisation_is_reported(monkeypatch):
    monkeypatch.setattr(NormalEquations, "step", lambda self, temporal, values: values * torch.nan)
    solution = uncached(HIPS)
    assert "not factorised" in solution.figures["notes"][0] and np.isfinite(solution.motion.rotations).all()


@torch.inference_mode()
def test_eso_lowers_the_energy():
    request = solve_request(HIPS, verbose=True)
    state = copied_state(analyse_scene(request))
    target, run = state.turn_of(0), Run(state, request.tuning, network_on(CPU, weights_path()))
    run.on_knots(target, stages.UNTANGLE.once, encoder=use_network(run, target, starts=True, encodes=True))
    energies = [float(re.search(r": (\S+) = ", line)[1]) for line in run.log if "rejected" not in line]
    assert energies == sorted(energies, reverse=True) and energies[-1] < 0.8 * energies[0]


def test_eso_also_runs_where_the_body_rests():
    lying = posed(hips=(-1.57, 0, 0), shoulder_l=(0, 1.4, 0))
    with_eso, without = (uncached(motion=lying, use_eso=each).motion.rotations for each in (True, False))
    assert not np.array_equal(with_eso, without)


def test_the_last_stage_takes_out_a_pop_and_leaves_distant_frames():
    request = solve_request(slice(0, 70), target=body())
    state = copied_state(analyse_scene(request))
    target = state.turn_of(0)
    target.free_fingers()
    target.correction[15, JOINT["upper_arm.l"], 1] = -0.2
    before = target.correction.clone()
    Run(state, request.tuning, None).on_frames(target, stages.SMOOTH, smoothing=against_pops(target))
    assert target.correction[10:20, JOINT["upper_arm.l"]].diff(n=2, dim=0).abs().max() < 0.02
    assert torch.equal(target.correction[45:], before[45:])


def test_limbs_that_jitter_more_than_the_copys_are_calmed_and_hardly_move():
    request = solve_request(WALK, target=body())
    state = copied_state(analyse_scene(request))
    target, run = state.turn_of(0), Run(state, request.tuning, None)

    def joints():
        return torch.tensor(positions(body(), target.clip.as_motion(30.0)))

    assert against_jitter(target) is None
    target.correction[::2, JOINT["upper_arm.l"], 1] = 0.02
    before = joints()
    run.on_frames(target, stages.CALM, smoothing=against_jitter(target))
    assert jerk_of(joints(), 30.0).square().mean() < 0.3 * jerk_of(before, 30.0).square().mean()
    assert (joints() - before)[:, :BODY_JOINTS].norm(dim=-1).max() < 1


def test_a_jolt_in_the_copy_does_not_hide_jitter_on_other_frames():
    copied = torch.zeros(200, BODY_JOINTS, 3)
    copied[12:, :, 0] = 5 * torch.arange(188)[:, None]  # a sudden start, as at the seam of a loop
    shaky = copied.clone()
    shaky[::2, :, 1] += 0.04
    assert jitters(shaky, copied, 30.0) and not jitters(copied, copied, 30.0)


@pytest.mark.parametrize("seed", range(3))
def test_the_report_names_the_joint_and_the_frame_of_a_pop(seed):
    random = np.random.default_rng(seed)
    frame, joint = int(random.integers(5, 30)), str(random.choice(["hand.l", "shin.r", "foot.l"]))
    copied = torch.tensor(positions(bulky(), copy_rotations(body(), routine(WALK), bulky())))[:, :BODY_JOINTS]
    popped = copied.clone()
    popped[frame:, JOINT[joint], 0] += 20
    found = worst_jerk(popped, copied, 30.0, list(range(100, 140)))
    assert (found["joint"], found["frame"]) == (joint, 100 + frame) and found["peak_cm"] > 30 > found["copy_peak_cm"]
