"""What a bug report should say about the computer."""

import platform

import bpy

from ..common.version import __version__


def system_report(solver: dict[str, str]) -> str:
    facts = {"camr": __version__, "Blender": bpy.app.version_string, "System": platform.platform()} | solver
    return "\n".join(f"{name}: {value}" for name, value in facts.items())
