"""Stores dataclasses of arrays as JSON plus raw arrays in one file. Nothing is pickled.

The file has the JSON's length in eight bytes, the JSON, and then the arrays' bytes in the order that it names them.
"""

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
from ..humanoid.types import Array, BodyPlan, Chain, Character, Motion
from .requests import ContactPreview, DraggedPose, PairRequest, Prop, Solution, SolveRequest, StreamedPose, Thing

_CLASSES = {
    kind.__name__: kind
    for kind in (
        BodyPlan,
        Chain,
        Character,
        Contact,
        Motion,
        SolveRequest,
        Prop,
        PairRequest,
        SideMotion,
        ContactPreview,
        Solution,
        StreamedPose,
        DraggedPose,
        Thing,
        Tuning,
    )
}


def _bytes_of(array: Array) -> memoryview:
    return array.reshape(-1).view(np.uint8).data


def write_message(path: Path, message: Any) -> None:
    arrays: list[Array] = []

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            if value.dtype.hasobject:
                raise TypeError("An array of objects cannot be sent to a worker")
            arrays.append(value)
            return {"$array": value.dtype.str, "shape": value.shape}
        if isinstance(value, np.generic):
            return value.item()
        if dataclasses.is_dataclass(value):
            return {"$class": type(value).__name__, **vars(value)}
        raise TypeError(f"{type(value).__name__} cannot be sent to a worker")

    text = json.dumps(message, default=plain).encode()
    partial = path.with_suffix(".partial")
    with patiently(lambda: partial.open("wb")) as file:
        file.writelines([len(text).to_bytes(8), text, *(_bytes_of(np.ascontiguousarray(each)) for each in arrays)])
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
    with patiently(lambda: path.open("rb")) as file:

        def rich(value: dict[str, Any]) -> Array | Any:
            if "$array" in value:
                file.readinto(_bytes_of(array := np.empty(value["shape"], value["$array"])))
                return array
            return _CLASSES[value.pop("$class")](**value) if "$class" in value else value

        return json.loads(file.read(int.from_bytes(file.read(8))), object_hook=rich)


def take_message(path: Path) -> Any:
    """Reads and removes it."""
    try:
        return read_message(path)
    finally:
        patiently(path.unlink)
