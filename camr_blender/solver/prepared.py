"""What is worth keeping between solves: the network, and the characters prepared most recently."""

import hashlib
from collections import OrderedDict
from functools import cache
from pathlib import Path

import numpy as np
import torch

from ..humanoid.types import Character
from .energy.terms import Body, prepare_body
from .learned.network import Network
from .learned.weights import load_network
from .maths.tensors import moved

KEPT_BODIES = 24  # about 5 MB each

_bodies: OrderedDict[bytes, Body] = OrderedDict()


@cache
def network_on(device: torch.device, weights: Path) -> Network:
    return load_network(weights).to(device)


def body_of(character: Character, device: torch.device) -> tuple[Body, bool]:
    """The prepared character, and whether it was prepared before."""
    digest = hashlib.sha256()
    for value in vars(character).values():
        digest.update(np.ascontiguousarray(value).data)
    key = digest.digest()
    known = key in _bodies
    _bodies[key] = _bodies.pop(key) if known else prepare_body(character)
    if len(_bodies) > KEPT_BODIES:
        _bodies.popitem(last=False)
    return moved(_bodies[key], device), known
