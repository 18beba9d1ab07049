"""Stores dataclasses of arrays as JSON plus raw arrays in one .npz file. Nothing is pickled."""

import dataclasses
import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from ..common.files import patiently
from ..common.settings import Tuning
from ..contact import Contact
from ..humanoid.rig.side_bones import SideMotion
from ..humanoid.types import Array, Character, Motion
from .requests import ContactPreview, PairRequest, Prop, Solution, SolveRequest, Thing

_CLASSES = {
    kind.__name__: kind
    for kind in (
        Character,
        Contact,
        Motion,
        SolveRequest,
        Prop,
        PairRequest,
        SideMotion,
        ContactPreview,
        Solution,
        Thing,
        Tuning,
    )
}


def write_message(path: Path, message: Any) -> None:
    arrays: dict[str, Any] = {}

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays[name := f"array{len(arrays)}"] = value
            return {"$array": name}
        if isinstance(value, np.generic):
            return value.item()
        if dataclasses.is_dataclass(value):
            return {"$class": type(value).__name__, **vars(value)}
        raise TypeError(f"{type(value).__name__} cannot be sent to a worker")

    text = json.dumps(message, default=plain).encode()
    partial = path.with_suffix(".partial")
    with patiently(lambda: partial.open("wb")) as file:
        np.savez(file, json=np.frombuffer(text, np.uint8), **arrays)
    patiently(lambda: partial.replace(path))


def digest_of(message: Any) -> bytes:
    """The same for messages that are the same."""
    digest = hashlib.sha256()

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            digest.update(np.ascontiguousarray(value).data)
            return value.shape
        return vars(value)

    digest.update(json.dumps(message, default=plain).encode())
    return digest.digest()


def read_message(path: Path) -> Any:
    with patiently(lambda: np.load(path, allow_pickle=False)) as arrays:

        def rich(value: dict[str, Any]) -> Array | Any:
            if "$array" in value:
                return arrays[value["$array"]]
            return _CLASSES[value.pop("$class")](**value) if "$class" in value else value

        return json.loads(arrays["json"].tobytes(), object_hook=rich)


def take_message(path: Path) -> Any:
    """Reads and removes it."""
    try:
        return read_message(path)
    finally:
        patiently(path.unlink)
