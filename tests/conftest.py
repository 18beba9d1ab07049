import os
import sys

import pytest

if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture
def scene():
    """An empty file at 30 frames a second."""
    import bpy

    from camr_blender.exchange.importing import empty_scene

    empty_scene()
    return bpy.context.scene


@pytest.fixture(scope="session")
def pair_file(tmp_path_factory):
    """Staging the pair takes longer than most tests do, so it is done once."""
    import bpy

    from camr_blender.exchange.importing import empty_scene
    from tests.staging import stage_pair

    empty_scene()
    stage_pair()
    path = str(tmp_path_factory.mktemp("pair") / "pair.blend")
    bpy.data.libraries.write(path, set(bpy.data.objects))
    return path


@pytest.fixture
def pair(pair_file, scene):
    """A slim source that puts its hands on its hips, and a bulky target beside it."""
    import bpy

    with bpy.data.libraries.load(pair_file) as (stored, loaded):
        loaded.objects = stored.objects
    for thing in loaded.objects:
        scene.collection.objects.link(thing)
    source, target = scene.objects["Source"], scene.objects["Target"]
    bpy.context.view_layer.objects.active = target
    bpy.context.view_layer.update()
    return source, target


@pytest.fixture
def panel(scene, monkeypatch):
    """The registered add-on's settings."""
    import camr_blender
    from camr_blender.worker import client

    monkeypatch.setattr(client, "stop_solvers", lambda: None)  # keep the solver warm from test to test
    camr_blender.register()
    yield scene.camr
    camr_blender.unregister()


@pytest.hookimpl(trylast=True)
def pytest_sessionfinish(session, exitstatus):
    session.config.camr_status = int(exitstatus)


@pytest.hookimpl(trylast=True)
def pytest_unconfigure(config):
    # Some versions of the bpy module hang or crash in their own clean-up at exit.
    if "bpy" in sys.modules and hasattr(config, "camr_status") and not hasattr(config, "workerinput"):
        from camr_blender.worker.client import stop_solvers

        stop_solvers()
        sys.stdout.flush()
        os._exit(config.camr_status)
