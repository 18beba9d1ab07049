import pytest

import camr_blender as camr
from camr_blender.worker import client


@pytest.fixture
def settings(pair, scene, monkeypatch):
    monkeypatch.setattr(client, "stop_solvers", lambda: None)  # keep the solver warm from test to test
    camr.register()
    scene.camr.source, scene.camr.target = pair
    yield scene.camr
    camr.unregister()
