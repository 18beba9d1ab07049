"""Opens a file of arrays by its content, whatever its name ends in."""

import bz2
import io
import json
import lzma
import math
import zipfile
import zlib
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ...common.size_limits import MOST_BYTES, check_size
from ...errors import RetargetError
from .pickles import NotAllowed, read_pickle
from .takes import NoMotion

_SPLIT = "Split it, or save it without the mesh's vertices."
_PACKERS: dict[bytes, Any] = {
    b"\x1f\x8b": lambda: zlib.decompressobj(31),
    b"\x78": zlib.decompressobj,
    b"BZh": bz2.BZ2Decompressor,
    b"\xfd7zXZ": lzma.LZMADecompressor,
    b"]\0": lzma.LZMADecompressor,
}


def refusal_of(name: NotAllowed) -> NoMotion:
    return NoMotion(
        f"it is a pickle that names {name}, and anything but arrays could run code. "
        "Save its arrays alone, for example with numpy.savez"
    )


def read_arrays(name: str, data: bytes) -> Any:
    """Dictionaries, lists, arrays, numbers and text. Raises ValueError for a damaged file."""
    if name.lower().endswith(".json"):
        return _read_json(data)
    try:
        if packer := next((packer for start, packer in _PACKERS.items() if data.startswith(start)), None):
            data = packer().decompress(data, MOST_BYTES + 1)
            check_size(name, len(data), MOST_BYTES, "bytes or more", _SPLIT)
        return _read_zip(name, data) if data.startswith(b"PK") else _read_member(data)
    except NotAllowed as refusal:
        raise refusal_of(refusal) from None
    except RetargetError:
        raise
    except Exception as error:  # a damaged stream can make an unpickler or a decompressor raise anything
        raise ValueError(str(error)[:120] or type(error).__name__) from error


def read_bytes(path: Path) -> bytes:
    try:
        check_size(path.name, path.stat().st_size, MOST_BYTES, "bytes", _SPLIT)
        return path.read_bytes()
    except OSError as error:
        raise RetargetError(f"Cannot read '{path}': {error.strerror}. Check the path.") from error


def _read_zip(name: str, data: bytes) -> Any:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(name, sum(member.file_size for member in archive.infolist()), MOST_BYTES, "bytes", _SPLIT)
        names = archive.namelist()
        if main := next((each for each in names if each.endswith("/data.pkl")), None):
            folder = main.removesuffix(".pkl")
            return read_pickle(io.BytesIO(archive.read(main)), cache(lambda key: archive.read(f"{folder}/{key}")))
        members: dict[str, Any] = {}
        for each in (each for each in names if each.endswith(".npy")):
            try:
                members[each[:-4]] = _read_member(archive.read(each))
            except NotAllowed as refusal:  # a path or a date beside the arrays does no harm unread
                members[each[:-4]] = refusal
        return members


def _read_json(data: bytes) -> Any:
    try:
        return json.loads(data)
    except (ValueError, RecursionError) as error:  # most .json files in a folder are no motion, so none is damaged
        raise NoMotion(f"it is not valid JSON ({str(error)[:80]})") from None


def _read_member(data: bytes) -> Any:
    file = io.BytesIO(data)
    if not data.startswith(b"\x93NUMPY"):
        return read_pickle(file)
    is_first_version = np.lib.format.read_magic(file)[0] == 1
    read_header = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    shape, in_columns, dtype = read_header(file)
    if dtype.hasobject:
        return read_pickle(file)
    return np.frombuffer(data, dtype, math.prod(shape), file.tell()).reshape(shape, order="F" if in_columns else "C")
