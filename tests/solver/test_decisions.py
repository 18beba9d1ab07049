"""What a solve settles for is decided once: a window, or an edit, cannot decide a touch differently."""

import numpy as np
import torch

from camr_blender.contact import Contact
from camr_blender.humanoid.mannequin.body import Build
from camr_blender.humanoid.skeleton import PART
from camr_blender.solver import session, solve_cache
from camr_blender.solver.maths import timeline
from camr_blender.solver.schedules.edit import solve_edits
from tests.bodies import body, routine, solve_request

CPU = torch.device("cpu")
SHORT_ARMS = Build(arm_length=0.25, head=3, neck_length=3)


def reaching_for_the_head(frames):
    """The unedited solve of one pose, in which a hand is far from the head that it should touch; and that slot."""
    request = solve_request(motion=routine(np.full(frames, 174)), target=body(SHORT_ARMS))
    session.solve_on(request, CPU, key=b"kept")
    unedited = solve_cache.recall(b"kept")
    solve_cache.forget_solves()
    target = unedited.solved.targets[0]
    touches = target.problem.goals.touches
    return unedited, int((touches.strength * touches.hand_on_body * (1 - target.effort)).mean(0).argmax())


def test_a_touch_that_spans_windows_is_relaxed_alike_on_all_its_frames(monkeypatch):
    monkeypatch.setattr(timeline, "WINDOW", 60)
    unedited, slot = reaching_for_the_head(48)
    effort = unedited.solved.targets[0].effort[:, slot]
    assert len(timeline.window_starts(len(effort))) > 2
    assert effort.max() < 0.7 and effort.max() - effort.min() < 0.1


@torch.inference_mode()
def test_an_edit_of_the_other_hand_keeps_the_decision():
    unedited, slot = reaching_for_the_head(4)
    before = unedited.solved.targets[0]
    other = "hand.l" if before.problem.goals.touches.part[0, slot] == PART["hand.r"] else "hand.r"
    edit = Contact(other, "torso", 0, 3)
    run = solve_edits(unedited.copied, unedited.solved, [[edit]], None, lambda share: None)[1]
    assert before.effort[:, slot].max() < 0.7
    assert torch.equal(run.state.targets[0].effort[:, slot], before.effort[:, slot])
