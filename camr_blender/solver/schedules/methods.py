"""Solves a state by its request's method. Only `full` knows things and partners."""

from ..learned.running import solve_network
from ..maths.timeline import Progress
from ..paper.method import solve_paper
from .offline import solve_full
from .rounds import Run


def solve_state(run: Run, progress: Progress) -> None:
    request, target = run.state.scene.request, run.state.turn_of(0)
    given = target.analysis.source, target.body, target.problem, target.plan, target.fps
    if request.method == "network":
        target.correction = solve_network(run.network, *given, progress)
    elif request.method == "paper":
        source = target.analysis.source_body.surface
        target.correction = solve_paper(run.network, source, *given, request.pairs[0], run.tuning, progress)
    else:
        solve_full(run, progress)
