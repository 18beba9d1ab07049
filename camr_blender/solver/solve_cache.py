"""The last few solves without their edits, so that an edit costs only what it touches."""

from collections import OrderedDict
from dataclasses import dataclass, field, replace
from pathlib import Path

import torch

from ..worker.messages import digest_of
from ..worker.requests import SolveRequest
from .learned.weights import version_of
from .metrics.measuring import Measured
from .plan.scene_analysis import forget_sources
from .plan.state import SolveState
from .schedules.edit import Patch

MOST_SOLVES, MOST_FRAMES = 3, 12_000  # of all characters together, at about 25 kB each


@dataclass
class UneditedSolve:
    copied: SolveState
    solved: SolveState
    finished: SolveState  # on the clip's own frames, as a correction of the copy
    measured: list[dict[str, Measured]]  # each pair, before and after
    log: list[str]
    patches: dict[str, Patch] = field(default_factory=dict)  # of the last request's stretches

    @property
    def frames(self) -> int:
        return sum(len(target.correction) for target in self.solved.targets)


_kept: OrderedDict[bytes, UneditedSolve] = OrderedDict()


def key_of(request: SolveRequest, device: torch.device) -> bytes:
    """Changes with the clip, a mesh, a rig, a setting or the weights."""
    unedited = replace(request, device=str(device), pairs=[replace(pair, edits=[]) for pair in request.pairs])
    return digest_of([unedited, version_of(Path(request.weights))])


def recall(key: bytes) -> UneditedSolve | None:
    return _kept.get(key)


def keep(key: bytes, solve: UneditedSolve) -> None:
    _kept[key] = solve
    _kept.move_to_end(key)
    while len(_kept) > MOST_SOLVES or sum(each.frames for each in _kept.values()) > MOST_FRAMES:
        _kept.popitem(last=False)


def forget_solves() -> None:
    _kept.clear()
    forget_sources()
