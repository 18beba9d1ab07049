"""Runs `camr batch` inside Blender, and makes Blender exit with its status.

blender --background --python examples/batch.py -- CLIPS... --target CHARACTER -o DIR
"""

import importlib
import sys
import traceback
from pathlib import Path

import bpy


def run() -> int:
    # The installed add-on brings its solver. Without it, use this checkout, and CAMR_PYTHON for the solver.
    package = next(
        (addon.module for addon in bpy.context.preferences.addons if addon.module.endswith(".camr")), "camr_blender"
    )
    sys.path.append(str(Path(__file__).resolve().parents[1]))
    arguments = sys.argv[sys.argv.index("--") + 1 :] if "--" in sys.argv else []
    return int(importlib.import_module(f"{package}.cli").main(["batch", *arguments]))


try:
    status = run()
except Exception:  # Blender would exit with 0 after an uncaught one
    traceback.print_exc()
    status = 1
sys.exit(status)
