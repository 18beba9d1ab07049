import gc
import tracemalloc
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch

from camr_blender.common.files import weights_path
from camr_blender.common.settings import Tuning
from camr_blender.humanoid.pose import copy_rotations
from camr_blender.humanoid.skeleton import FEET
from camr_blender.solver.geometry.kinematics import ROOT, to_vector
from camr_blender.solver.live import watching
from camr_blender.solver.live.session import LiveSolve
from camr_blender.solver.live.smoothing import ROWS, Smoothing
from camr_blender.solver.metrics.measuring import measure
from camr_blender.solver.metrics.outcomes import figures_of
from camr_blender.solver.plan.scene_analysis import analyse_scene
from camr_blender.solver.plan.state import copied_state
from camr_blender.worker.requests import StreamedPose, alone
from tests.bodies import CLAP, HIPS, ROUND, WALK, arms_against_the_belly, body, bulky, positions, routine, solve_request

BODY = slice(None), slice(ROOT)


def poses(motion):
    copy = copy_rotations(body(), motion, bulky())
    return [StreamedPose(motion.take([at]), copy.take([at]), at == 0) for at in range(len(motion))]


def streamed(motion, live=None):
    live = live or LiveSolve(solve_request(motion=motion.take([0])))
    shown = [live.push(pose) for pose in poses(motion)]
    return replace(motion, **{name: np.concatenate([vars(s)[name] for s in shown]) for name in ("rotations", "root")})


@cache
def whole_routine():
    return streamed(routine())


def figures(motion, result):
    """By the offline solve's own measure."""
    state = copied_state(analyse_scene(solve_request(motion=motion)))
    target = (state := state.on(state.scene.timing.inner)).turn_of(0)
    before, copy, ours = measure(target), target.problem.copy, torch.tensor(result.rotations).float()
    turns = ours @ copy.rotations.mT
    turns[:, 0] = copy.rotations[:, 0].mT @ ours[:, 0]
    target.correction = torch.cat([to_vector(turns[BODY]), (torch.tensor(result.root) - copy.root)[:, None].float()], 1)
    measured = {"before": before, "after": measure(target)}
    return figures_of(target, target.correction, target.analysis.source.touches, state.scene.timing, measured)


def test_a_stream_keeps_contacts_and_leaves_the_body():
    found = figures(routine(), whole_routine())
    assert found["before"]["contacts_kept_pct"] < 30 and found["after"]["contacts_kept_pct"] > 70
    assert found["before"]["buried_pct"] > 5 and found["after"]["buried_pct"] < 0.7
    assert found["after"]["foot_slide_cm_s"] < 0.7


def test_a_stream_jerks_hardly_more_than_the_copy():
    copy = copy_rotations(body(), routine(), bulky())
    ours, theirs = (np.square(np.diff(positions(bulky(), m)[BODY], 3, axis=0)).mean() for m in (whole_routine(), copy))
    assert ours**0.5 < 1.4 * theirs**0.5


def test_planted_feet_move_no_more_than_the_sources():
    theirs, ours = (
        np.linalg.norm(np.diff(positions(*each)[:, FEET, :2], axis=0), axis=-1)
        for each in ((body(), routine()), (bulky(), whole_routine()))
    )
    planted = theirs[WALK] < 0.05
    assert planted.mean() > 0.3 and np.percentile(ours[WALK][planted], 95) < 0.12


def test_a_fresh_start_forgets_what_went_before_and_does_not_swing():
    held = routine(HIPS).take(np.full(20, 15))
    live = LiveSolve(solve_request(motion=held.take([0])))
    streamed(routine(CLAP), live)
    after, fresh = streamed(held, live), streamed(held)
    assert np.allclose(after.rotations, fresh.rotations, atol=1e-5)
    assert np.ptp(positions(bulky(), after), axis=0).max() < 1.5


def test_memory_does_not_grow_with_the_steps():
    live, cycle = LiveSolve(solve_request(motion=routine(CLAP).take([0]))), poses(routine(CLAP))[1:]
    cycle += cycle[::-1]

    def held_after(rounds):
        for pose in rounds * cycle:
            live.push(pose)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        early, late = held_after(1), held_after(3)
    finally:
        tracemalloc.stop()
    assert late - early < 40_000


def test_a_stream_curls_the_fingers_of_a_hand_that_touches():
    copy = copy_rotations(body(), routine(), bulky())
    assert np.abs(whole_routine().rotations[HIPS, ROOT:] - copy.rotations[HIPS, ROOT:]).max() > 0.02


def test_a_stream_leaves_an_arm_that_only_hangs_against_the_body():
    motion, source = arms_against_the_belly(), body(ROUND)
    copy = copy_rotations(source, motion, body())
    live = LiveSolve(alone(source, motion.take([0]), body(), "full", "cpu", Tuning(), str(weights_path())))
    shown = [live.push(StreamedPose(motion.take([at]), copy.take([at]), at == 0)) for at in range(len(motion))][-1]
    assert np.linalg.norm(positions(body(), shown, "hand.l") - positions(body(), copy, "hand.l")[-1]) < 6


@pytest.mark.parametrize("fps", [5, 30, 240])
def test_smoothing_settles_alike_at_any_rate(fps):
    still, wanted = np.zeros((52, 3)), np.ones((ROWS, 3))
    smoothing, peak = Smoothing(0 * wanted, still), 0
    for _ in range(3 * fps):
        smoothing.follow(wanted, still, fps)
        peak = max(peak, smoothing.correction.max())
    assert peak < 1.05 and np.allclose(smoothing.correction, 1, atol=0.02)


def test_thinking_ahead_changes_no_answer_and_leaves_the_next_step_no_source_to_search(monkeypatch):
    motion = routine(CLAP)
    live, shown = LiveSolve(solve_request(motion=motion.take([0]))), []
    for pose in poses(motion):
        with monkeypatch.context() as patch:
            if shown:
                patch.delattr(watching, "sight")
            shown.append(live.push(pose).rotations)
        live.think_ahead()
    assert np.array_equal(np.concatenate(shown), streamed(motion).rotations)
