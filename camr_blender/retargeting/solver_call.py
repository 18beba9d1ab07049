"""A request to the solver that can be polled or cancelled."""

from typing import Any

from ..worker.client import idle_solver
from ..worker.requests import DraggedPose, SolveRequest


class SolverCall:
    """A request to the solver. It holds no Blender data, so it survives undo, deletion and loading another file."""

    def __init__(self, task: str, argument: SolveRequest | DraggedPose | str | None) -> None:
        """With no argument, nothing is asked."""
        self._worker, self._reply = None if argument is None else idle_solver(), None
        if self._worker:
            self._worker.send(task, argument)

    def ready(self) -> bool:
        return self._worker is None or self._worker.ready()

    def progress(self) -> float:
        return self._worker.progress() if self._worker else 1.0

    @property
    def is_compiling(self) -> bool:
        return bool(self._worker and self._worker.is_compiling)

    def cancel(self) -> None:
        if self._worker:
            self._worker.cancel()
            self._worker = None

    def wait(self) -> Any:
        if self._worker:
            worker, self._worker = self._worker, None
            self._reply = worker.receive()
        return self._reply
