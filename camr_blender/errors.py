"""The one exception that callers need to know, and what to tell a user about any other."""

import platform
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class RetargetError(Exception):
    """Retargeting could not be done. The message names the cause and the fix."""


def explain(error: Exception) -> str:
    if isinstance(error, RetargetError):
        return str(error)
    if isinstance(error, MemoryError) or "can't allocate memory" in str(error):
        return "camr ran out of memory. Close other programs or shorten the frame range."
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if frame.filename.startswith(str(Path(__file__).parent))] or frames
    place = f"{Path(own[-1].filename).name}, line {own[-1].lineno}, " if own else ""
    blender = getattr(getattr(sys.modules.get("bpy"), "app", None), "version_string", "")
    return (
        f"camr failed with {type(error).__name__}: {error} ({place}{f'Blender {blender}, ' * bool(blender)}"
        f"{platform.system()}). Nothing was changed. Please send a bug report with this message, the text from "
        "Check Solver or `camr doctor`, and the files if you may share them."
    )


@contextmanager
def explained() -> Iterator[None]:
    """Turns an error that nobody foresaw into a `RetargetError`. Also a decorator."""
    try:
        yield
    except (RetargetError, MemoryError):
        raise
    except Exception as error:
        raise RetargetError(explain(error)) from error
