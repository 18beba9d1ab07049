"""Goes through a file's dictionaries and lists for what a known writer has written."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from ...common.size_limits import MOST_FRAMES, check_size
from ...humanoid.types import Array
from .fields import BARE, Fields, numbers
from .people import from_frames, from_rows, people_in
from .positions import points_in, position_takes
from .smpl import pose_in, smpl_take
from .takes import NoMotion, Take
from .writers import WRITERS, Writer

DEEPEST, MOST_MEMBERS = 3, 200  # of the dictionaries and lists that are searched


def _fitting(fields: Fields) -> Iterator[tuple[Writer, Array]]:
    """The writers whose keys and shapes it has, each with the [F, ...] pose or the [takes, F, ...] points."""
    for writer in (each for each in WRITERS if fields.has(*each.marks)):
        given = (values for key in writer.points if (values := fields.first(key)) is not None)
        found = [pose_in(fields, writer)] if writer.pose else [points_in(values, writer) for values in given]
        yield from ((writer, each) for each in found if each is not None)


def is_one_frame(content: Any) -> bool:
    found = ((writer, values) for person in people_in(content)[:1] for writer, values in _fitting(person))
    return next((values.shape[0 if writer.pose else 1] == 1 for writer, values in found), False)


class Search:
    def __init__(self) -> None:
        self.refusals: list[str] = []  # why what had a known shape was no body

    def _takes_of(self, fields: Fields) -> list[Take]:
        for writer, values in _fitting(fields):
            try:
                return [smpl_take(fields, writer, values)] if writer.pose else position_takes(fields, writer, values)
            except NoMotion as refusal:
                self.refusals.append(str(refusal))
        return []

    def of_people(self, people: dict[int, Fields], label: str = "") -> Iterator[tuple[str, Take]]:
        for person, fields in people.items():
            yield from ((f"{label} person {person}", take) for take in self._takes_of(fields)[:1])

    def takes_in(self, content: Any, label: str = "", depth: int = 0) -> Iterator[tuple[str, Take]]:
        """Each with a label that tells it from the others."""
        if isinstance(content, np.ndarray) or (isinstance(content, list) and numbers(content) is not None):
            content = {BARE: content}
        elif isinstance(content, list):
            content = dict(enumerate(content))
        if not isinstance(content, dict):
            return
        in_world = content.get("smpl_params_global")  # beside it is the same, from the camera
        fields = Fields(content | in_world if isinstance(in_world, dict) else content)
        if people := from_rows(fields):
            yield from self.of_people(people, label)
        elif takes := self._takes_of(fields):
            yield from ((f"{label} take {at}" if takes[1:] else label, take) for at, take in enumerate(takes, 1))
        elif depth < DEEPEST and BARE not in content:
            yield from self._in_members(content, label, depth)

    def _in_members(self, content: dict[Any, Any], label: str, depth: int) -> Iterator[tuple[str, Take]]:
        peopled = (each for each in islice(content.values(), MOST_FRAMES) if people_in(each))
        if len(content) > 1 and is_one_frame(next(peopled, None)):
            check_size("The take", len(content), MOST_FRAMES, "frames", "Split it.")
            numbered = sorted(content.items()) if all(isinstance(key, int) for key in content) else None
            yield from self.of_people(from_frames(numbered or enumerate(content.values())), label)
            return
        for key, value in islice(content.items(), MOST_MEMBERS):
            if depth == 0 or not isinstance(value, np.ndarray):
                yield from self.takes_in(value, f"{label} {'person ' * isinstance(key, int)}{key}", depth + 1)
