"""Silences importers, exporters and the renderer."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from functools import cache
from typing import TextIO


@cache
def _sink() -> TextIO:
    """It stays open, for loggers keep the stream that they first met."""
    return open(os.devnull, "w", encoding="utf-8", errors="replace")


@contextmanager
def quiet() -> Iterator[None]:
    """They print from C too. Python's streams are replaced as well, for a Windows console's fail on any other file."""
    with ExitStack() as undo:
        for number, stream in enumerate((sys.stdout, sys.stderr), 1):
            if stream:  # a program without a console has none
                stream.flush()
                undo.callback(os.close, original := os.dup(number))
                undo.callback(os.dup2, original, number)
                os.dup2(_sink().fileno(), number)
        undo.enter_context(redirect_stdout(_sink()))
        undo.enter_context(redirect_stderr(_sink()))
        yield
