"""Files that go frame by frame, or row by row, are turned into one dictionary of tracks for each person."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...common.size_limits import MOST_TAKES, check_size
from .fields import Fields, numbers
from .gaps import FRAME_KEYS

PERSON_KEYS = ("id", "tid", "person_id", "track_id")
_LISTS = ("people", "annots")  # OpenPose's and EasyMocap's
_MOST_IN_ROW = 2000  # numbers under one key; more are a mesh or a picture


def people_in(frame: Any) -> list[Fields]:
    """Those of one frame, each with what hangs below it."""
    if isinstance(frame, dict):
        if isinstance(ids := frame.get("tid"), list):  # PHALP has a list under each key
            lists = {key: own for key, own in frame.items() if isinstance(own, list) and len(own) == len(ids)}
            frame = [{key: own[at] for key, own in lists.items()} for at in range(len(ids))]
        else:
            frame = next((frame[key] for key in _LISTS if key in frame), [frame])
    people = [each for each in frame[:MOST_TAKES] if isinstance(each, dict)] if isinstance(frame, list) else []
    return [Fields(each | (each["smpl"] if isinstance(each.get("smpl"), dict) else {})) for each in people]


def is_empty_frame(frame: Any) -> bool:
    return frame == [] or (isinstance(frame, dict) and any(frame.get(key) == [] for key in _LISTS))


def from_frames(frames: Iterable[tuple[int, Any]]) -> dict[int, Fields]:
    """By person, from numbered frames. Without an identity, a person is known by the place in a frame's list."""
    rows: dict[int, list[dict[str, Any]]] = {}
    for number, frame in frames:
        for place, person in enumerate(people_in(frame)):
            identity = person.first(*PERSON_KEYS)
            known_as = int(identity.flat[0]) if identity is not None and 0 <= identity.flat[0] < 2**31 else place
            arrays = ((key, numbers(value)) for key, value in person.values.items())
            row = {key: each for key, each in arrays if each is not None and each.size <= _MOST_IN_ROW}
            rows.setdefault(known_as, []).append(row | {"frameids": number})
        check_size("The file", len(rows), MOST_TAKES, "people or more", "Split it.")
    return {
        person: Fields({key: [row.get(key) for row in own] for key in {key for row in own for key in row}})
        for person, own in sorted(rows.items())
    }


def from_rows(fields: Fields) -> dict[int, Fields]:
    """By person, if each row of the arrays has an identity and a frame. Otherwise empty."""
    identities, frames = fields.first(*PERSON_KEYS), fields.first(*FRAME_KEYS)
    if identities is None or frames is None or identities.size != frames.size or not np.ptp(identities) > 0:
        return {}
    identities, order = identities.ravel(), np.argsort(frames.ravel(), kind="stable")
    check_size("The file", len(people := np.unique(identities)), MOST_TAKES, "people", "Split it.")
    arrays = {key: numbers(value) for key, value in fields.values.items()}
    columns = {key: each for key, each in arrays.items() if each is not None and each.shape[:1] == identities.shape}
    return {
        int(person): Fields(fields.values | {k: v[order[identities[order] == person]] for k, v in columns.items()})
        for person in people
    }
