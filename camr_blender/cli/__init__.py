"""The `camr` command. `main` also serves `blender --command camr` and `blender --python`."""

import argparse
import io
import os
import shutil
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from ..errors import explain
from ..worker.client import stop_solvers, warm_up
from .arguments import make_parser

FAILED, INTERRUPTED = 1, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status."""
    try:
        arguments: argparse.Namespace = make_parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        if arguments.command in ("retarget", "clean") and getattr(arguments, "method", "") != "copy":
            warm_up()  # it loads beside bpy
        return int(import_module(f".{arguments.command}", __name__).run(arguments))
    except ImportError as error:
        print(
            f"camr: {error}. The command needs bpy and the system libraries that docs/troubleshooting.md lists.",
            file=sys.stderr,
        )
        return FAILED
    except Exception as error:
        print(f"camr: {explain(error)}", file=sys.stderr)
        return FAILED
    except KeyboardInterrupt:
        return INTERRUPTED


def _remove_blenders_folder() -> None:
    """Blender would do so in its own clean-up."""
    if "bpy" in sys.modules and (folder := Path(sys.modules["bpy"].app.tempdir)).name.startswith("blender_"):
        shutil.rmtree(folder, ignore_errors=True)


def console() -> NoReturn:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # names may not fit the terminal's encoding
    status = main()
    stop_solvers()
    _remove_blenders_folder()
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)  # the bpy module can hang or crash in its own clean-up, which would hide the status
