import bpy
import numpy as np
import pytest

import camr_blender as camr
from camr_blender.api import start
from camr_blender.common.settings import Options
from camr_blender.humanoid.mannequin.body import Build
from camr_blender.humanoid.skeleton import PART, TO_PARTS
from camr_blender.retargeting import run
from camr_blender.scene.reading.world import Pair, Surroundings
from camr_blender.scene.showing.mannequins import add_performer
from camr_blender.solver.maths import timeline
from camr_blender.solver.session import solve
from tests.bodies import body, bulky, routine, shuffle_loop
from tests.encounters import (
    between,
    block,
    carrier,
    drinker,
    from_box,
    greeters,
    skin_of,
    staff_in_hand,
    standing_aside,
)
from tests.staging import tracks


def test_a_box_waits_is_picked_up_with_both_hands_and_stays_out_of_the_belly(scene):
    (source, box), target = carrier(), standing_aside(bulky(), 1.5)
    (copy,) = camr.retarget(source, target, props=[box]).props
    assert copy.data == box.data and copy != box and copy.scale.x == pytest.approx(1.5 / 1.8, rel=0.02)
    places = []
    for frame in (1, 5, 30, 44):
        assert from_box(skin_of(target, bulky(), frame), copy).min() > -1.5
        places.append(np.array(copy.matrix_world.translation))
        if frame > 5:
            assert all(
                abs(from_box(skin_of(target, bulky(), frame, f"hand.{side}"), copy).min()) < 1.5 for side in "lr"
            )
    assert np.allclose(places[0], places[1], atol=1e-3) and places[3][2] - places[0][2] > 0.1


def test_among_scenery_a_prop_keeps_its_size_and_rests_where_it_did(scene):
    (source, box), target = carrier(slice(0, 30)), standing_aside(body(), 1.5)
    table = block("Table", (20, 20, 97), (0, -34, 48.5))
    (copy,) = camr.retarget(source, target, props=[box], scenery=[table]).props
    scene.frame_set(2)
    assert np.allclose(copy.matrix_world, box.matrix_world, atol=2e-3)
    assert abs(from_box(skin_of(target, body(), 28, "hand.l"), copy).min()) < 1.5


def test_what_hung_from_a_hand_sits_still_in_the_targets_thicker_hand(scene):
    thick = body(Build(hands=1.5))
    source, target = add_performer(body(), routine(slice(66, 74)), "Source"), standing_aside(thick, 1.8)
    (copy,) = camr.retarget(source, target, props=[staff_in_hand(source)]).props
    assert (copy.parent, copy.parent_bone, copy.animation_data) == (target, "RightHand", None)
    assert abs(from_box(skin_of(target, thick, 4, "hand.r"), copy).min()) < 1.0


def test_a_cup_comes_to_the_face_of_a_huge_head_and_not_under_its_chin(scene):
    toon = body(Build(head=2.4, neck_length=0.6, hands=1.3))
    (source, cup), target = drinker(), standing_aside(toon, 1.8)
    (copy,) = camr.retarget(source, target, props=[cup]).props
    head = skin_of(target, toon, 6, "head")
    distances = from_box(head, copy)
    at_rest = toon.vertices[toon.weights @ TO_PARTS[:, PART["head"]] > 0.5]
    touched, chin = at_rest[distances.argmin()], at_rest[at_rest[:, 1] < -12, 2].min()
    assert abs(distances.min()) < 1.5 and touched[2] > chin + 6


def test_hands_that_start_inside_a_wide_box_come_out_to_their_grips(scene):
    (source, box), narrow = carrier(slice(20, 44)), body(Build(shoulders=0.75, chest=0.85))
    target = standing_aside(narrow, 1.8)
    (copy,) = camr.retarget(source, target, props=[box], prop_scale=1.6).props
    for frame in (2, 12, 22):
        gaps = [from_box(skin_of(target, narrow, frame, f"hand.{side}"), copy).min() for side in "lr"]
        assert np.abs(gaps).max() < 1.5 and copy.matrix_world.col[2].normalized().z > np.cos(np.radians(10))


def test_a_loop_with_a_prop_still_loops_and_its_standing_foot_stays(scene):
    short, motion = body(Build(leg_length=0.45)), shuffle_loop()
    source, target = add_performer(body(), motion, "Source"), standing_aside(short, 1.8)
    camr.retarget(source, target, props=[staff_in_hand(source)])
    assert np.abs(skin_of(target, short, 1) - skin_of(target, short, len(motion))).max() < 0.1
    soles = [skin_of(target, short, frame, "foot.l").mean(0) for frame in range(37, 42)]
    assert np.ptp(soles, axis=0).max() < 0.1


def test_a_prop_that_nobody_touches_is_refused(scene):
    source, target = add_performer(body(), routine(slice(0, 3)), "Source"), standing_aside(body(), 1.8)
    with pytest.raises(camr.RetargetError, match="Nobody touches the prop 'Vase'"):
        camr.retarget(source, target, props=[block("Vase", (20, 20, 20), (200, 0, 10))])
    assert target.animation_data is None and "Vase of Target" not in bpy.data.objects


def test_a_tall_and_a_short_partner_shake_hands(scene):
    sources, targets = greeters(), [standing_aside(bulky(), 1.9, "Tall"), standing_aside(body(), 1.2, "Short")]
    gaps = []
    for method in ("copy", "full"):
        results = camr.retarget_together(list(zip(sources, targets, strict=True)), method=method)
        gaps.append(between(skin_of(targets[0], bulky(), 6, "hand.r"), skin_of(targets[1], body(), 6, "hand.r")))
    assert gaps[0] > 8 and gaps[1] < 1.5
    for result, target, other in zip(results, targets, ("Guest", "Host"), strict=True):
        assert target.animation_data.action == result.action and result.report["after"]["foot_slide_cm_s"] < 0.5
        assert result.report["after"]["world_deepest_cm"] < 1.5
        assert any(c.get("other") == other and c["after"]["kept"] for c in result.report["contacts"])


@pytest.mark.parametrize(("frames", "fps"), [(1, 30), (2, 30), (9, 120)])
def test_everything_at_once_on_very_short_and_fast_clips(scene, frames, fps):
    sources, targets = greeters(slice(30, 30 + frames)), [standing_aside(body(), h, f"Target {h}") for h in (1.6, 1.9)]
    scene.render.fps, mat = fps, block("Mat", (200, 300, 2), (0, 0, -0.7))
    results = camr.retarget_together(
        list(zip(sources, targets, strict=True)), scenery=[mat], props=[staff_in_hand(sources[0])]
    )
    assert [len(result.props) for result in results] == [1, 0] and results[1].report["frames"] == [1, frames]
    assert all(abs(from_box(skin_of(target, body(), 1), mat).min()) < 1 for target in targets)


def test_feet_stay_planted_where_two_windows_meet(scene, monkeypatch):
    monkeypatch.setattr(timeline, "WINDOW", 40)
    plays = []
    monkeypatch.setattr(run.SolverCall, "__init__", lambda self, task, play: plays.append(play))
    (host, guest), targets = greeters(slice(10, 56)), [standing_aside(body(), h, f"Target {h}") for h in (1.9, 1.2)]
    start(host, targets[0], Options(), world=Surroundings(partners=[Pair(guest, targets[1])]))
    for after in (each.figures["after"] for each in solve(plays[0])):
        assert after["foot_slide_cm_s"] < 0.3 and after["world_kept_pct"] > 75


def test_a_hand_lets_go_of_a_prop_only_round_the_edit(scene):
    (source, box), target, results = carrier(np.r_[:46, np.full(30, 45)]), standing_aside(bulky(), 1.5), []
    grip = next(c for c in camr.detect_contacts(source, target, props=[box]) if c.other and c.hand == "hand.l")
    for shortening in (0, 12):
        grip.last -= shortening
        (copy,) = (result := camr.retarget(source, target, props=[box], contacts=[grip])).props
        assert max(each["last"] for each in result.report["contacts"] if each["hand"] == "hand.l") <= grip.last + 2
        results.append([[*tracks(target, [frame])[0], copy.matrix_world.translation[:]] for frame in (20, 30, 74)])
    moved = 100 * np.linalg.norm(np.subtract(*results), axis=-1)
    assert moved[:2].max() < 0.01 and moved[2].max() > 0.1


def test_an_edit_between_partners_leaves_both_alone_far_from_it(scene):
    sources = greeters(np.r_[24:36, np.full(45, 35)])
    pairs = list(
        zip(sources, [standing_aside(bulky(), 1.9, "Tall"), standing_aside(body(), 1.4, "Short")], strict=True)
    )
    results = []
    for contacts in ([], [camr.Contact("hand.l", "forearm.r", 50, 57, other="Guest")]):
        camr.retarget_together(pairs, contacts=contacts)
        results.append([tracks(target, (5, 19, 54)) for _, target in pairs])
    moved = 100 * np.linalg.norm(np.subtract(*results), axis=-1)
    assert moved[:, :2].max() < 0.01 and moved[0, 2].max() > 10
