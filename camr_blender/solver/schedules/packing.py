"""The solver's state as plain data and arrays, for a message to another process. Nothing is pickled."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from scipy.spatial import KDTree

from ...humanoid.types import Character, Motion
from ...worker.requests import Thing

_PACKAGE = __name__.removesuffix("solver.schedules.packing")


def _lightened(value: Any) -> Any:
    """Without the meshes and whole clips that the state was made from, which no stage looks at."""
    if isinstance(value, Character):
        return replace(value, vertices=value.vertices[:0], triangles=value.triangles[:0], weights=value.weights[:0])
    if isinstance(value, Thing):
        return Thing(value.name, value.vertices[:0], value.triangles[:0], value.path[:1])
    return value.take(slice(1)) if isinstance(value, Motion) else value


def packed(state: Any) -> list[Any]:
    """A table in which each object stands once, after those that it holds. The last is `state`."""
    table: list[Any] = []
    rows: dict[int, tuple[Any, int]] = {}

    def row_of(value: Any) -> int:
        if id(value) not in rows:
            table.append(entry(value))
            rows[id(value)] = value, len(table) - 1
        return rows[id(value)][1]

    def entry(value: Any) -> list[Any]:
        if isinstance(value, torch.Tensor):
            return ["tensor", value.numpy()]
        if isinstance(value, KDTree):
            return ["tree", value.data, value.leafsize]
        if isinstance(value, list | tuple):
            return [type(value).__name__, [row_of(each) for each in value]]
        if (kind := type(value)).__module__.startswith(_PACKAGE):
            fields = {name: row_of(each) for name, each in vars(_lightened(value)).items()}
            return ["object", kind.__module__.removeprefix(_PACKAGE), kind.__name__, fields]
        return ["plain", value]

    row_of(state)
    return table


def unpacked(table: list[Any]) -> Any:
    made: list[Any] = []
    for kind, first, *rest in table:
        if kind == "object":
            made.append(object.__new__(getattr(sys.modules[_PACKAGE + first], rest[0])))
            vars(made[-1]).update({name: made[row] for name, row in rest[1].items()})
        elif kind in ("list", "tuple"):
            made.append((list if kind == "list" else tuple)(made[row] for row in first))
        elif kind == "tree":
            made.append(KDTree(first, leafsize=rest[0], balanced_tree=False))
        else:
            made.append(torch.from_numpy(np.asarray(first)) if kind == "tensor" else first)
    return made[-1]
