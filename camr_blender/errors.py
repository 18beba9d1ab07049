"""The one exception that callers need to know, and what to tell a user about any other."""

import errno
import os
import platform
import sys
import tempfile
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class RetargetError(Exception):
    """Retargeting could not be done. The message names the cause and the fix."""


def is_disk_full(error: BaseException | None) -> bool:
    """By its words, which are all that Blender's operators pass on, or by those of its cause."""
    words = (os.strerror(errno.ENOSPC), os.strerror(errno.EDQUOT), "not enough space on the disk")
    return error is not None and (any(each in str(error) for each in words) or is_disk_full(error.__cause__))


def full_disk_message() -> str:
    return f"The disk with the temporary folder '{tempfile.gettempdir()}' is full. Free some space, or set TMPDIR."


def explain(error: Exception) -> str:
    if is_disk_full(error):
        return full_disk_message()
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
