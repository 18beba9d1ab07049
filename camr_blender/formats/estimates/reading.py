"""Finds the performances in a file."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ...common.size_limits import MOST_FRAMES, MOST_TAKES, check_size
from ...errors import RetargetError
from ..diagnosis import not_the_file
from .containers import read_arrays, read_bytes
from .conventions import Conventions
from .positions import JOINT_COUNTS, KEYS, position_takes
from .smpl import smpl_take
from .standardising import Performance, standardised
from .takes import Fields, NoMotion, Take, numbers
from .trc import trc_take

DEEPEST, MOST_MEMBERS = 3, 200  # of the dictionaries and lists that are searched
KEYS_LISTED = 8


def _takes_in(content: Any, label: str = "", depth: int = 0) -> Iterator[tuple[str, Take]]:
    """Each with a label that tells it from the others."""
    if isinstance(content, np.ndarray):
        content = {KEYS[-1]: content}
    elif isinstance(content, list):
        content = {KEYS[-1]: content} if numbers(content) is not None else dict(enumerate(content))
    if not isinstance(content, dict):
        return
    fields = Fields(content)
    if isinstance(in_world := fields.values.get("smplparamsglobal"), dict):  # beside it is the same, from the camera
        fields = Fields(content | in_world)
    takes = [take] if (take := smpl_take(fields)) else position_takes(fields)
    yield from ((f"{label} take {at}" if takes[1:] else label, take) for at, take in enumerate(takes, 1))
    if not takes and depth < DEEPEST:
        for key, value in islice(content.items(), MOST_MEMBERS):
            if not isinstance(value, np.ndarray) or (depth == 0 and key != KEYS[-1]):
                yield from _takes_in(value, f"{label} {'person ' * isinstance(key, int)}{key}", depth + 1)


def _described(content: Any) -> str:
    if isinstance(content, dict):
        return f"the keys {', '.join(str(key)[:30] for key in islice(content, KEYS_LISTED)) or '(none)'}"
    return f"an array of shape {content.shape}" if isinstance(content, np.ndarray) else "no arrays"


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except NoMotion as error:
        raise NoMotion(f"'{path.name}' is not motion that camr reads: {error}.") from None
    except (ValueError, np.linalg.LinAlgError) as error:
        raise RetargetError(f"'{path.name}' is damaged or incomplete: {error}. Export or copy it again.") from error


def labelled_takes(path: Path) -> list[tuple[str, Take]]:
    data = read_bytes(path)
    if cause := not_the_file(data[:4096]):
        raise RetargetError(f"'{path.name}' {cause}.")
    with _naming(path):
        if path.suffix.lower() == ".trc":
            return [("", trc_take(path.name, data))]
        takes = list(islice(_takes_in(content := read_arrays(path.name, data)), MOST_TAKES + 1))
        check_size(path.name, len(takes), MOST_TAKES, "takes or more", "Split it.")
        if not takes:
            raise NoMotion(
                f"it has {_described(content)}. camr reads SMPL's parameters, and the positions of "
                f"{', '.join(map(str, JOINT_COUNTS))} joints; docs/files.md lists the layouts"
            )
    return takes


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
