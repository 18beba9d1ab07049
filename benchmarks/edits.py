"""What an edit costs against a whole solve, and how long the window waits: `python -m benchmarks.edits`."""

import json
import time
from dataclasses import replace

import bpy
import numpy as np

import camr_blender
from camr_blender.scene.data.rigs import poses_of
from camr_blender.ui import base, choices
from camr_blender.ui.retargeting import retarget_steps, updating_steps
from camr_blender.ui.session import Job, session
from camr_blender.worker.install.installation import Steps

from .scaling import stage

EDITS = 5


def timed(steps: Steps) -> tuple[float, float]:
    """Seconds in all and of the longest step, at the pace of a modal operator."""
    session.job, started, longest = Job(steps, None), time.perf_counter(), 0.0
    while True:
        begun = time.perf_counter()
        step = next(steps, None)
        longest = max(longest, time.perf_counter() - begun)
        if step is None:
            session.job = None
            return time.perf_counter() - started, longest
        time.sleep(max(base.TICK_SECONDS - (time.perf_counter() - begun), 0))


def short_contacts(report: dict) -> list[camr_blender.Contact]:  # type: ignore[type-arg]
    spans = [(each["hand"], each["part"], each["first"], each["last"]) for each in report["contacts"]]
    found = [camr_blender.Contact(*each, detected=each[2:]) for each in spans if each[3] - each[2] < 30]
    return found[:: max(1, len(found) // EDITS)][:EDITS]


def in_panel(frames: int) -> None:
    source, target = stage(frames, 2.2)
    camr_blender.retarget(source, target, frame_range=(1, 4))
    settings = bpy.context.scene.camr
    settings.source, settings.target = source, target
    whole, longest = timed(retarget_steps(lambda text: None))
    timings = []
    for contact in short_contacts(json.loads(settings.report)):
        choices.store_contact(settings.contacts.add(), replace(contact, enabled=False), settings)
        timings.append(timed(updating_steps(lambda text: None)))
    edit, stall = np.median(timings, axis=0)[0], max(longest, *(each for _, each in timings))
    print(f"| Panel | {frames} | {whole:.2f} | {edit:.2f} | {edit / whole:.3f} | longest stall {stall:.2f} s |")


def in_script(frames: int) -> None:
    source, target = stage(frames, 2.2)
    camr_blender.retarget(source, target, frame_range=(1, 4))
    report, every_frame = camr_blender.retarget(source, target).report, np.arange(1, frames + 1)
    unedited, timings, moved = poses_of(target, every_frame.tolist())[0][..., 3], [], 0.0
    for contact in short_contacts(report):
        result = camr_blender.retarget(source, target, contacts=[replace(contact, enabled=False)])
        timings.append(result.report["seconds"]["total"])
        far = np.abs(every_frame - every_frame.clip(contact.first, contact.last)) > report["fps"]
        moved = max(moved, 100 * np.abs(poses_of(target, every_frame.tolist())[0][..., 3] - unedited)[far].max())
    whole, edit = report["seconds"]["total"], np.median(timings)
    print(f"| Script | {frames} | {whole:.2f} | {edit:.2f} | {edit / whole:.3f} | far joints moved {moved:.4f} cm |")


if __name__ == "__main__":
    camr_blender.register()
    print("| From | Frames | Whole, s | Edit, s | Ratio | |\n|---|---|---|---|---|---|")
    in_panel(1000)
    in_script(250)
    camr_blender.unregister()  # bpy crashes at exit while a class is registered
