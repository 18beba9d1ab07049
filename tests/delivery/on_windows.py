"""`python on_windows.py ZIP FOLDER`: camr's own steps on a Windows Python that has no more than Blender's.

Prints a line for each check that holds.
"""

import _winapi
import ctypes
import importlib
import os
import subprocess
import sys
import threading
import time
import zipfile
from pathlib import Path

ARCHIVE, HOME = map(Path, sys.argv[1:3])
PACKAGE, PACKAGES = HOME / "extensions" / "camr", HOME / "solver packages" / "py311"
sys.path[:0] = [str(PACKAGE.parent), str(HOME / "numpy"), os.environ["SHIPPED_WITH_BLENDER"]]


def load(name):
    return importlib.import_module(f"camr.{name}")


def again(role, **options):
    return subprocess.Popen([sys.executable, __file__, str(ARCHIVE), str(HOME), role], **options)


def request(frames=slice(120, 130)):
    bodies = load("humanoid.mannequin.body")
    slim, bulky = (bodies.make_mannequin(build, cell=3) for build in (bodies.SLIM, bodies.BULKY))
    motion, tuning = load("humanoid.mannequin.routine").perform(slim).take(frames), load("common.settings").Tuning()
    return load("worker.requests").alone(
        slim, motion, bulky, "full", "auto", tuning, str(load("common.files").weights_path())
    )


def solver():
    client = load("worker.client")
    client.configured = lambda: client.Interpreter(packages=PACKAGES)
    return client.idle_solver()


def solves(worker):
    worker.send("solve", request())
    figures = worker.receive(timeout=200)[0].figures
    assert figures["after"]["buried_pct"] < 0.5 < figures["before"]["buried_pct"], figures


def hold(path, seconds):
    """Opens it as a virus scanner does, sharing it with nobody."""
    handle = _winapi.CreateFile(str(path), _winapi.GENERIC_READ, 0, 0, _winapi.OPEN_EXISTING, 0, 0)
    threading.Timer(seconds, _winapi.CloseHandle, [handle]).start()


def a_cancelled_installation_leaves_nothing():
    with zipfile.ZipFile(ARCHIVE) as archive:
        archive.extractall(PACKAGE)
    with zipfile.ZipFile(next(PACKAGE.glob("*/numpy-*.whl"))) as wheel:
        wheel.extractall(HOME / "numpy")
    steps = load("worker.install.installation").install(PACKAGES, load("worker.install.bundle").bundled())
    next(share for share, _ in steps if share > 0.05)
    steps.close()
    assert [path.name for path in PACKAGES.parent.iterdir()] == ["py311.lock"]


def the_first_solve_installs_the_zips_wheels():
    solves(solver())
    assert str(HOME) in str(solver()._folder) and "torch" not in sys.modules


def a_lock_keeps_others_out_until_its_holder_is_killed():
    try_lock = load("common.locks").try_lock
    with again("lock", stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        assert try_lock(HOME / "lock") is None
        holder.kill()
    time.sleep(0.5)
    try_lock(HOME / "lock").close()


def files_that_a_scanner_holds_are_waited_for():
    worker = solver()
    worker.send("solve", request(slice(130, 140)))
    hold(worker._file("progress"), 1.0)
    while not worker.ready():
        time.sleep(0.05)
    hold(worker._file("reply"), 0.5)
    assert len(worker.receive()[0].motion) == 10
    (report := HOME / "report.json").write_text("old")
    hold(report, 0.5)
    load("common.files").write_atomically(report, "new")
    assert report.read_text() == "new"


def cancelling_keeps_the_worker_and_the_next_solve_works():
    first = solver()
    call = load("retargeting.solver_call").SolverCall("solve", request(slice(None)))
    while not call.progress():
        time.sleep(0.05)
    call.cancel()
    solves(worker := solver())
    assert worker is first and not list(worker._folder.glob("*-*"))


def a_worker_ends_with_its_parent_and_leaves_no_files():
    with again("parent", stdout=subprocess.PIPE) as parent:
        process = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, int(parent.stdout.readline()))
        parent.kill()
    assert _winapi.WaitForSingleObject(process, 20_000) == _winapi.WAIT_OBJECT_0
    folder = solver()._folder
    assert list(folder.parent.glob("camr-*")) == [folder]


def an_error_in_the_worker_keeps_its_letters():
    (worker := solver()).send("describe", str(HOME / "重み.npz"))
    try:
        worker.receive()
    except load("errors").RetargetError as error:
        assert "重み" in str(error)
    else:
        raise AssertionError("the weights were not missed")


def printing_works_in_and_after_quiet_in_a_console():
    assert again("console", creationflags=subprocess.CREATE_NO_WINDOW).wait() == 0


def a_rough_file_is_read_and_repaired():
    import numpy as np

    pair = request(slice(0, 60)).pairs[0]
    order = [load("humanoid.skeleton").JOINT[name] for name in load("formats.estimates.smpl").BODY]
    places = load("humanoid.pose").forward_kinematics(pair.source.joints, pair.motion)[1][:, order]
    np.save(path := HOME / "走る.npy", places + np.random.default_rng(0).normal(0, 0.5, places.shape))
    conventions = load("formats.estimates.conventions").Conventions()
    motion = load("formats.estimates.reading").read_performances(path, conventions)[""].motion
    assert "jitter" in {
        mend.fault for mend in load("humanoid.repair.pipeline").repair_motion(pair.source, motion).mends
    }


def as_lock():
    with load("common.locks").try_lock(HOME / "lock"):
        print("held", flush=True)
        time.sleep(100)


def as_parent():
    solves(worker := solver())
    worker.send("solve", request(slice(None)))
    print(worker.process.pid, flush=True)
    time.sleep(100)


def as_console():
    import io

    for number in (1, 2):
        os.dup2(os.open("CONOUT$", os.O_RDWR), number)
    sys.stdout, sys.stderr = (open(number, "w", encoding="utf-8", closefd=False) for number in (1, 2))  # noqa: SIM115
    assert isinstance(sys.stdout.buffer.raw, io._WindowsConsoleIO) and ctypes.windll.kernel32.GetConsoleCP()
    with load("common.console").quiet():
        print("from an importer", flush=True)
        print("from an importer", file=sys.stderr, flush=True)
    print("日本語", flush=True)


CHECKS = (
    a_cancelled_installation_leaves_nothing,
    the_first_solve_installs_the_zips_wheels,
    a_lock_keeps_others_out_until_its_holder_is_killed,
    files_that_a_scanner_holds_are_waited_for,
    cancelling_keeps_the_worker_and_the_next_solve_works,
    a_worker_ends_with_its_parent_and_leaves_no_files,
    an_error_in_the_worker_keeps_its_letters,
    printing_works_in_and_after_quiet_in_a_console,
    a_rough_file_is_read_and_repaired,
)

if sys.argv[3:]:
    globals()[f"as_{sys.argv[3]}"]()
else:
    (HOME / "temp").mkdir(parents=True)
    os.environ["TEMP"] = os.environ["TMP"] = str(HOME / "temp")
    os.environ.pop("TMPDIR", None)
    for check in CHECKS:
        check()
        print(check.__name__, flush=True)
    print("all hold")
