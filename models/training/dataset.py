"""Training and validation data, prepared once and kept in the run's folder."""

import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from camr_blender.errors import RetargetError
from camr_blender.solver.contacts import Touches
from camr_blender.solver.energy import Body
from camr_blender.solver.kinematics import Clip
from camr_blender.solver.surface import Surface

from .bodies import random_body
from .clips import Excerpts, load_excerpts

VALIDATION_SHARE = 16  # one file and one body in this many


@dataclass(frozen=True)
class Split:
    excerpts: Excerpts
    bodies: list[Body]


def load_splits(folder: Path, cache: Path, bodies: int, seed: int) -> tuple[Split, Split]:
    """Training and validation share no file and no body."""
    if not cache.exists():
        paths = sorted((path for path in folder.rglob("*") if path.suffix.lower() == ".bvh"), key=_shuffled)
        if len(paths) < 2:
            raise RetargetError(f"Training needs at least two BVH files, and '{folder}' has {len(paths)}.")
        random = np.random.default_rng(seed)
        held = max(1, len(paths) // VALIDATION_SHARE)
        sizes = ((paths[held:], bodies), (paths[:held], max(2, bodies // VALIDATION_SHARE)))
        splits = [
            Split(load_excerpts(files, random), [random_body(random) for _ in range(count)]) for files, count in sizes
        ]
        save_atomically(splits, cache)
    with torch.serialization.safe_globals([Split, Excerpts, Clip, Touches, Body, Surface]):
        training, validation = torch.load(cache, weights_only=True)
    return training, validation


def _shuffled(path: Path) -> int:
    return zlib.crc32(path.name.encode())


def save_atomically(value: object, path: Path) -> None:
    partial = path.with_suffix(".partial")
    torch.save(value, partial)
    partial.replace(path)
