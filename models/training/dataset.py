"""Training and validation data, prepared once and kept in the run's folder."""

import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np
import torch

from camr_blender.errors import RetargetError
from camr_blender.solver.contacts.detection import ContactMaps
from camr_blender.solver.contacts.touches import Touches
from camr_blender.solver.geometry.hands import HandShapes
from camr_blender.solver.geometry.kinematics import MotionTensors
from camr_blender.solver.geometry.skinning import Skin
from camr_blender.solver.geometry.surface import Surface
from camr_blender.solver.model.skeleton import Skeleton
from camr_blender.solver.terms.problem import Body

from .bodies import random_bodies
from .clips import Excerpts, load_excerpts

HELD_FILES, HELD_BODIES, HELD_CHARACTERS = 16, 8, 4  # one in this many is kept for validation

Value = TypeVar("Value")


@dataclass(frozen=True)
class Split:
    excerpts: Excerpts
    bodies: list[Body]


def load_splits(folder: Path, characters: list[Path], run: Path, bodies: int, seed: int) -> tuple[Split, Split]:
    """Training and validation share no file, no character and no body."""
    excerpts = _kept(run / "excerpts.pt", lambda: split_excerpts(folder, seed))
    shapes = _kept(run / "bodies.pt", lambda: split_bodies(characters, bodies, seed))
    return Split(excerpts[0], shapes[0]), Split(excerpts[1], shapes[1])


def split_excerpts(folder: Path, seed: int) -> list[Excerpts]:
    paths = _shuffled(path for path in folder.rglob("*") if path.suffix.lower() == ".bvh")
    if len(paths) < 2:
        raise RetargetError(f"Training needs at least two BVH files, and '{folder}' has {len(paths)}.")
    random, held = np.random.default_rng(seed), max(1, len(paths) // HELD_FILES)
    return [load_excerpts(files, random) for files in (paths[held:], paths[:held])]


def split_bodies(characters: list[Path], count: int, seed: int) -> list[list[Body]]:
    paths = _shuffled(characters)
    random, held = np.random.default_rng(seed), len(paths) // HELD_CHARACTERS
    return [
        random_bodies(paths[held:], count, random),
        random_bodies(paths[:held], max(2, count // HELD_BODIES), random),
    ]


def _shuffled(paths: Iterable[Path]) -> list[Path]:
    return sorted(paths, key=lambda path: zlib.crc32(path.name.encode()))


def _kept(cache: Path, prepare: Callable[[], Value]) -> Value:
    if not cache.exists():
        save_atomically(prepare(), cache)
    known = Excerpts, MotionTensors, Touches, HandShapes, ContactMaps, Body, Surface, Skin, Skeleton
    with torch.serialization.safe_globals(list(known)):
        return torch.load(cache, weights_only=True)


def save_atomically(value: object, path: Path) -> None:
    partial = path.with_suffix(".partial")
    torch.save(value, partial)
    partial.replace(path)
