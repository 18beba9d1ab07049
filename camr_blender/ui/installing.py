"""Installing the solver in the background. A timer drives it, because that outlives any window and ignores Esc."""

from typing import ClassVar

import bpy

from ..errors import RetargetError, explain
from ..worker import client
from ..worker.install.installation import Steps, install

TICK_SECONDS = 0.01


class Installing:
    steps: ClassVar[Steps | None] = None
    share: ClassVar[float] = 0.0
    text: ClassVar[str] = ""
    error: ClassVar[str] = ""  # of the last installation, for the panels to show


def begin(steps: Steps) -> None:
    Installing.steps, Installing.share, Installing.text, Installing.error = steps, 0.0, "Starting", ""
    if not bpy.app.timers.is_registered(advance):
        bpy.app.timers.register(advance, persistent=True)


def advance() -> float | None:
    """Does a little of the work. Returns the time until the next call, as timers do."""
    if Installing.steps is None:
        return None
    try:
        Installing.share, Installing.text = next(Installing.steps)
    except StopIteration:
        Installing.steps = None
    except Exception as error:
        Installing.steps, Installing.error = None, explain(error)
    redraw()
    return TICK_SECONDS if Installing.steps else None


def cancel() -> None:
    if Installing.steps:
        Installing.steps.close()
        Installing.steps, Installing.error = None, "The installation was cancelled."
    if bpy.app.timers.is_registered(advance):
        bpy.app.timers.unregister(advance)


def wait() -> Steps:
    """Timers do not run in a script, so this does the work too. Closing it leaves the installation running."""
    while Installing.steps:
        advance()
        yield Installing.share, Installing.text
    if Installing.error:
        raise RetargetError(Installing.error)


def solver_ready() -> Steps:
    """Unpacks the zip's wheels, on the first run."""
    if not Installing.steps and (bundle := client.unused_bundle()) and (folder := client.configured().packages):
        begin(install(folder, bundle, replace=False))
    if Installing.steps:
        yield from wait()


def redraw() -> None:
    for window in bpy.context.window_manager.windows:
        for area in window.screen.areas:
            if area.type in ("VIEW_3D", "DOPESHEET_EDITOR", "PREFERENCES"):
                area.tag_redraw()
