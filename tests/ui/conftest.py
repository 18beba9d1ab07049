import weakref

import pytest


@pytest.fixture
def settings(pair, panel):
    panel.source, panel.target = pair
    return panel


@pytest.fixture(autouse=True)
def no_answer_at_first_look(monkeypatch):
    """A warm solver can answer before it is first asked, which would leave a test no step to interrupt."""
    from camr_blender.retargeting.solver_call import SolverCall

    ready, asked = SolverCall.ready, weakref.WeakSet()

    def ready_when_asked_again(call):
        again = call in asked
        asked.add(call)
        return again and ready(call)

    monkeypatch.setattr(SolverCall, "ready", ready_when_asked_again)
