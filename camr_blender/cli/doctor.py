"""`camr doctor`: versions, the device, and a short solve that proves it."""

import argparse

from ..retargeting.diagnostics import system_report
from ..worker.client import describe_solver


def run(arguments: argparse.Namespace) -> int:
    print(system_report(describe_solver(trial=True)))
    return 0
