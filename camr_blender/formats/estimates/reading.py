"""Finds the performances in a file."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ...common.size_limits import MOST_FRAMES, MOST_TAKES, check_size
from ...errors import RetargetError
from ..diagnosis import not_the_file
from .c3d_files import c3d_takes
from .containers import read_arrays, read_bytes, refusal_of
from .conventions import Conventions
from .fields import numbers
from .people import from_frames, is_empty_frame
from .pickles import NotAllowed
from .searching import Search, is_one_frame
from .sequences import numbered_like, sequence_of
from .standardising import Performance, standardised
from .takes import NoMotion, Take
from .trc import trc_takes

KEYS_LISTED = 8
_MARKER_FILES = {".trc": trc_takes, ".c3d": c3d_takes}


def _described(content: Any, depth: int = 0) -> str:
    if (array := numbers(content)) is not None:
        return f"{array.shape}" if depth else f"an array of shape {array.shape}"
    if isinstance(content, dict) and depth < 2:
        keys = (
            f"{str(key)[:30]} {_described(content[key], depth + 1)}".strip() for key in islice(content, KEYS_LISTED)
        )
        return f"{'with ' * bool(depth)}the keys {', '.join(keys) or '(none)'}"
    if isinstance(content, list) and content and not depth:
        return f"a list of {len(content)}, the first {_described(content[0], 1) or 'of which is no array'}"
    return "" if depth else "no arrays"


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            yield
    except NoMotion as error:
        raise NoMotion(f"'{path.name}' is not motion that camr reads: {error}.") from None
    except (ValueError, np.linalg.LinAlgError) as error:
        raise RetargetError(f"'{path.name}' is damaged or incomplete: {error}. Export or copy it again.") from error


def _frame_files(path: Path, content: Any) -> dict[int, Path]:
    return numbered_like(path) if sequence_of(path) and (is_one_frame(content) or is_empty_frame(content)) else {}


def files_of_take(path: Path) -> list[Path]:
    """All that a numbered .json is read with."""
    with suppress(RetargetError):
        return list(_frame_files(path, read_arrays(path.name, read_bytes(path))).values()) or [path]
    return [path]


def _takes_in_arrays(path: Path, content: Any) -> list[tuple[str, Take]]:
    search = Search()
    if files := _frame_files(path, content):
        check_size(path.name, len(files), MOST_FRAMES, "frames beside it", "Move some to another folder.")
        found = search.of_people(from_frames((n, read_arrays(f.name, read_bytes(f))) for n, f in files.items()))
    else:
        found = search.takes_in(content)
    if takes := list(islice(found, MOST_TAKES + 1)):
        check_size(path.name, len(takes), MOST_TAKES, "takes or more", "Split it.")
        return takes
    for unread in (
        (each for each in content.values() if isinstance(each, NotAllowed)) if isinstance(content, dict) else ()
    ):
        raise refusal_of(unread)
    tried = "".join(f"; {each}" for each in list(dict.fromkeys(search.refusals))[:2])
    raise NoMotion(f"it has {_described(content)}{tried}. docs/repair.md lists the layouts that are read")


def labelled_takes(path: Path) -> list[tuple[str, Take]]:
    data = read_bytes(path)
    if cause := not_the_file(data[:4096]):
        raise RetargetError(f"'{path.name}' {cause}.")
    with _naming(path):
        if reader := _MARKER_FILES.get(path.suffix.lower()):
            return reader(path.name, data)
        return _takes_in_arrays(path, read_arrays(path.name, data))


def read_performances(path: Path, given: Conventions) -> dict[str, Performance]:
    """By a label such as 'take 2' or 'person 0', which is empty if there is only one."""
    takes, found = labelled_takes(path), {}
    with _naming(path):
        for label, take in takes:
            found[label.strip() * bool(takes[1:])] = done = standardised(take, given)
            if not all(np.isfinite(each).all() for each in (done.joints, done.motion.root, done.motion.rotations)):
                raise ValueError("its points make no body")
            frames = sum(len(each.motion) for each in found.values())
            check_size(path.name, frames, MOST_FRAMES, "frames or more", "Split it.")
    return found
