"""Reads the arrays in pickles, as numpy, joblib and torch store them. No file can run code.

Every name that a pickle may use stands for a function of this module, so not even numpy sees a file's own state.
"""

import io
import math
import pickle
import re
from collections import OrderedDict
from collections.abc import Callable
from typing import IO, Any

import numpy as np

from ...common.size_limits import MOST_BYTES
from ...humanoid.types import Array

TORCH_MAGIC = 0x1950A86A20F9469CFC6C  # starts the format that torch wrote before its zips
_STORAGES = {
    "Float": "f4", "Double": "f8", "Half": "f2", "BFloat16": "u2", "Long": "i8", "Int": "i4", "Short": "i2",
    "Char": "i1", "Byte": "u1", "Bool": "b1",
}  # fmt: skip


class NotAllowed(Exception):
    """The pickle names something that is no array. The argument is that name."""


class _Dtype:
    def __init__(self, code: str, *_: Any) -> None:
        if not re.fullmatch(r"[biufcSUO]\d*", code):
            raise NotAllowed(f"arrays of the type {code}")
        self.dtype = np.dtype(code[0] if code[0] == "O" else code)

    def fill(self, state: tuple[Any, ...]) -> None:
        if state[1] in ("<", ">"):
            self.dtype = self.dtype.newbyteorder(state[1])


class _Later:
    """An array whose content comes further on in the stream."""

    def __init__(self, *_: Any) -> None:
        self.make: Callable[[], Any] = lambda: None

    def fill(self, state: tuple[Any, ...]) -> None:
        shape, kind, in_columns, data = state[-4:]
        if kind.dtype.hasobject:
            self.make = lambda: data if shape else data[0]
        else:
            self.make = lambda: _from_buffer(data, kind, shape, "F" if in_columns else "C")


class _JoblibArray:
    """Its bytes follow it in the file."""


def _from_buffer(data: bytes | str, kind: _Dtype, shape: tuple[int, ...], order: Any, axes: Any = None) -> Array:
    flat = np.frombuffer(data.encode("latin-1") if isinstance(data, str) else data, kind.dtype)
    return flat.reshape(shape, order=order) if axes is None else flat.reshape(shape).transpose(axes)


def _tensor(storage: Callable[[], Array], offset: int, shape: Any, strides: Any, *_: Any) -> _Later:
    def make() -> Array:
        values = storage()
        last = offset + sum((size - 1) * stride for size, stride in zip(shape, strides, strict=True))
        if min(offset, *shape, *strides, 0) < 0 or (last >= len(values) and all(shape)):
            raise ValueError("a tensor lies outside its storage")
        if math.prod(shape) * values.itemsize > MOST_BYTES:
            raise ValueError("a tensor is too large")
        return np.lib.stride_tricks.as_strided(values[offset:], shape, [each * values.itemsize for each in strides])

    later = _Later()
    later.make = make
    return later


def _stored(data: bytes, code: str) -> Array:
    values = np.frombuffer(data, f"<{code}")
    return (values.astype(np.uint32) << 16).view(np.float32) if code == _STORAGES["BFloat16"] else values


_ALLOWED: dict[str, Any] = {
    "numpy.dtype": _Dtype,
    "numpy.ndarray": None,
    "numpy.core.multiarray._reconstruct": _Later,
    "numpy.core.multiarray.scalar": lambda kind, data: _from_buffer(data, kind, (), "C").item(),
    "numpy.core.numeric._frombuffer": _from_buffer,
    "joblib.numpy_pickle.NumpyArrayWrapper": _JoblibArray,
    "torch._utils._rebuild_tensor_v2": _tensor,
    "torch._utils._rebuild_parameter": lambda tensor, *_: tensor,
    "torch.storage._load_from_bytes": lambda data: _load(io.BytesIO(data)),
    "torch.Size": tuple,
    "torch.device": lambda *_: None,
    **{f"torch.{name}Storage": code for name, code in _STORAGES.items()},
    "collections.OrderedDict": lambda items=(): OrderedDict(items),
    "collections.defaultdict": lambda *_: {},
    "_codecs.encode": lambda text, _: text.encode("latin-1"),  # how the older protocols write bytes
    "builtins.bytes": lambda: b"",
    **{f"builtins.{kind.__name__}": kind for kind in (dict, list, set)},
}


class _Unpickler(pickle._Unpickler):
    """The one in Python, because only its steps can be replaced."""

    dispatch = dict(pickle._Unpickler.dispatch)
    stack: list[Any]

    def __init__(self, file: IO[bytes], storage: Callable[[str, str], bytes]) -> None:
        super().__init__(file, encoding="latin-1")
        self._file, self._storage = file, storage
        self.storage_codes: dict[str, str] = {}

    def find_class(self, module: str, name: str) -> Any:
        known_as = f"{module}.{name}".replace("numpy._core", "numpy.core").replace("__builtin__", "builtins")
        if known_as not in _ALLOWED:
            raise NotAllowed(known_as[:80])
        return _ALLOWED[known_as]

    def get_extension(self, code: int) -> None:
        raise NotAllowed(f"the extension {code}")

    def persistent_load(self, identity: Any) -> Callable[[], Array]:
        _, code, key, *_ = identity
        if code not in _STORAGES.values():
            raise NotAllowed("a storage of an unknown type")
        self.storage_codes[key] = code
        return lambda: _stored(self._storage(key, code), code)

    def _build(self) -> None:
        state, thing = self.stack.pop(), self.stack[-1]
        if isinstance(thing, _Dtype | _Later):
            thing.fill(state)
        elif isinstance(thing, _JoblibArray):
            self.stack[-1] = self._inline_array(state)
        elif not isinstance(thing, dict):
            raise NotAllowed("an object with a state")

    dispatch[pickle.BUILD[0]] = _build  # type: ignore[assignment]

    def _inline_array(self, state: dict[str, Any]) -> Any:
        if state["dtype"].dtype.hasobject:
            return _load(self._file)
        if state.get("numpy_array_alignment_bytes"):
            self._file.read(self._file.read(1)[0])
        size = math.prod(state["shape"]) * state["dtype"].dtype.itemsize
        return _from_buffer(self._file.read(min(size, MOST_BYTES)), state["dtype"], state["shape"], state["order"])


def _load(file: IO[bytes], storage: Callable[[str], bytes] | None = None) -> Any:
    storages: dict[str, bytes] = {}

    def another() -> _Unpickler:
        return _Unpickler(file, lambda key, _: storage(key) if storage else storages[key])

    content = another().load()
    if isinstance(content, int) and content == TORCH_MAGIC:
        another().load(), another().load()  # its version, and the writer's system
        content = (main := another()).load()
        for key in another().load():
            size = int.from_bytes(file.read(8), "little") * np.dtype(main.storage_codes[key]).itemsize
            storages[key] = file.read(min(size, MOST_BYTES))
    return content


def read_pickle(file: IO[bytes], storage: Callable[[str], bytes] | None = None) -> Any:
    """Dictionaries, lists, arrays, numbers and text. `storage` gives the bytes of a tensor in a zip, by their key."""
    done: dict[int, tuple[Any, Any]] = {}  # so that what is referred to many times is made once

    def plain(value: Any) -> Any:
        if id(value) not in done:
            if isinstance(value, _Later):
                made = plain(value.make())
            elif isinstance(value, dict):
                made = {key: plain(each) for key, each in value.items()}
            else:
                made = [plain(each) for each in value] if isinstance(value, list | tuple) else value
            done[id(value)] = value, made
        return done[id(value)][1]

    return plain(_load(file, storage))
