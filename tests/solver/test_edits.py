"""Edits are local, and their result does not depend on what was kept."""

from dataclasses import replace

import numpy as np
import pytest

from camr_blender.contact import Contact
from camr_blender.solver import session, solve_cache
from camr_blender.solver.plan import scene_analysis
from camr_blender.solver.schedules.edit import stretches_of
from tests.bodies import body, bulky, positions, routine, solved

FRAMES = slice(60, 211)


def listed(solution):
    spans = [(each["hand"], each["part"], each["first"], each["last"]) for each in solution.figures["contacts"]]
    return [Contact(*each, detected=each[2:]) for each in spans]


def moved(first, second):
    """[F] cm."""
    return np.linalg.norm(positions(bulky(), first.motion) - positions(bulky(), second.motion), axis=-1).max(1)


def on(solution, hand, part):
    return next(each for each in listed(solution) if (each.hand, each.part) == (hand, part))


@pytest.mark.parametrize(
    "change",
    [
        {"enabled": False},
        {"place": (14.0, 0.0, 160.0)},
        {"hand": "forearm.r", "part": "thigh.r", "detected": None},
    ],
    ids=["unticked", "moved", "added"],
)
def test_only_the_frames_round_an_edit_move_and_the_joins_do_not_show(change):
    unedited = solved(FRAMES)
    edit = replace(on(unedited, "hand.r", "head"), **change)
    edited, frames = solved(FRAMES, edits=[edit]), np.arange(len(unedited.motion))
    distance, seconds = moved(unedited, edited), np.abs(frames - frames.clip(edit.first, edit.last)) / 30
    assert distance[seconds >= 1].max() == 0 and distance[seconds == 0].max() > 1
    jerks = [np.abs(np.diff(positions(bulky(), each.motion), 3, axis=0)).max((1, 2)) for each in (unedited, edited)]
    assert (jerks[1] - jerks[0])[seconds[1:-2] > 0.45].max() < 0.5
    assert listed(edited)[:2] == listed(unedited)[:2]


def test_a_hands_edit_leaves_the_legs_and_a_longer_contact_leaves_its_start():
    unedited = solved(FRAMES)
    hip = on(unedited, "hand.l", "torso")
    edited = solved(FRAMES, edits=[replace(hip, last=hip.last + 8)])
    assert moved(unedited, edited)[: hip.last - 30].max() == 0 and on(edited, "hand.l", "torso").last >= hip.last + 8
    assert np.array_equal(*(positions(bulky(), each.motion, "foot.l") for each in (unedited, edited)))


@pytest.mark.parametrize("seed", range(2))
def test_edits_in_any_order_with_the_solve_kept_or_not_give_the_same_motion(seed):
    random, frames = np.random.default_rng(seed), slice(70, 190)
    found = listed(solved(frames))
    changes = ({"enabled": False}, {"strength": 0.3}, {"place": (10.0, -30.0, 100.0)})
    edits = [replace(found[at], **random.choice(changes)) for at in random.choice(len(found), 2, replace=False)]
    edits.append(Contact("hand.l", "thigh.l", (first := int(random.integers(100))), first + 5))
    for count in (1, 2, 3):
        one_by_one = solved(frames, edits=edits[:count])
    solve_cache.forget_solves()
    at_once = solved(frames, edits=[edits[at] for at in (2, *random.permutation(2))])
    assert moved(one_by_one, at_once).max() < 1e-3 and one_by_one.figures["contacts"] == at_once.figures["contacts"]


@pytest.mark.parametrize("first", [0, 20, 74])
def test_an_edited_loop_still_closes(first):
    there = np.arange(100, 140)
    frames = np.concatenate([there, there[-2::-1]])
    edited = solved(frames, edits=[Contact("hand.r", "head", first, first + 4)])
    joints = positions(bulky(), edited.motion)
    assert np.abs(joints[0] - joints[-1]).max() < 0.01 and moved(edited, solved(frames))[first + 2] > 5
    assert np.abs(joints[1] - 2 * joints[0] + joints[-2]).max() < 2 * np.abs(np.diff(joints, 2, axis=0)).max()


def test_an_edit_does_not_solve_the_clip_again_but_any_other_change_does(monkeypatch):
    solves, real, frames = [], session.analyse_scene, slice(126, 130)
    monkeypatch.setattr(session, "analyse_scene", lambda *given: solves.append(1) or real(*given))
    solve_cache.forget_solves()
    solved(frames)
    solved(frames, edits=[Contact("hand.r", "head", 0, 3)])
    assert len(solves) == 1
    softer = replace(bulky(), softness=np.full(len(bulky().vertices), 0.1, np.float32))
    for change in ({"plant_feet": 2}, {"target": softer}, {"motion": routine(slice(87, 91))}, {"target": body()}):
        solved(frames, **change)
    assert len(solves) == 5 and len(solve_cache._kept) == solve_cache.MOST_SOLVES
    monkeypatch.setattr(solve_cache, "MOST_FRAMES", 5)
    solved(frames)
    assert len(solve_cache._kept) == 1


def test_another_target_or_setting_does_not_search_the_source_again_and_gets_the_same_motion(monkeypatch):
    searches, real, frames = [], scene_analysis.analyse_source, slice(126, 130)
    monkeypatch.setattr(scene_analysis, "analyse_source", lambda *given: searches.append(1) or real(*given))
    solve_cache.forget_solves()
    solved(frames, target=body())
    solved(frames, target=body(), edits=[Contact("hand.r", "head", 0, 3)], plant_feet=2)
    reused = solved(frames)
    assert len(searches) == 1
    solved(slice(87, 91))
    solve_cache.forget_solves()
    assert np.array_equal(solved(frames).motion.rotations, reused.motion.rotations) and len(searches) == 3


def test_edits_outside_the_clip_change_nothing():
    assert not stretches_of([[Contact("hand.r", "head", 500, 510)]], 100, slice(0, 100), 30)
