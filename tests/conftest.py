import os
import sys

import pytest

if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture
def scene():
    """An empty file at 30 frames a second."""
    import bpy

    from camr_blender.scene.importing import empty_scene

    empty_scene()
    return bpy.context.scene


@pytest.fixture
def pair(scene):
    """A slim source that claps and puts its hands on its hips, and a bulky target beside it."""
    from tests.staging import stage_pair

    return stage_pair()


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
