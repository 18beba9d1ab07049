"""`camr doctor`: versions and the device."""

import argparse

import bpy

from .. import __version__
from ..worker.client import describe_solver


def run(arguments: argparse.Namespace) -> int:
    print(f"camr: {__version__}\nBlender: {bpy.app.version_string}")
    for name, value in describe_solver().items():
        print(f"{name}: {value}")
    return 0
