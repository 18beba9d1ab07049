"""Marker files, as Pose2Sim, OpenCap, OpenSim and optical systems write them."""

import re

import numpy as np

from ...common.size_limits import MOST_FRAMES, check_size, check_whole
from ...humanoid.types import Array
from ..text import decode
from . import bodies
from .conventions import UNITS
from .gaps import on_frames
from .takes import Points, Take

# For each point, patterns of its markers' names, the best first. Several that fit one pattern are averaged.
_SIDED = {
    "thigh": ("hip|hjc|hipjc|upleg", "gtr|troc(hanter)?", "[ap]sis?"),
    "shin": ("kjc|kneejc", "m?knee(lat|med)?|kne|knm|[lm]fc"),
    "foot": ("ajc|anklejc", "m?ankle(lat|med)?|ank|med|[lm]mal"),
    "heel": ("heel?|calc?",),
    "toe_tip": ("(big|small)toe|footindex", "toe(tip)?|5meta|mt[15]"),
    "upper_arm": ("sjc|shoulder", "sho|acr(omi(um|on))?"),
    "forearm": ("ejc", "[lm]?elbow(lat|med)?|elb|[lm]el"),
    "hand": ("wjc", "[lm]?wrist(lat|med)?|wr[ab]|faradius|faulna"),
    "index1": ("index1?",),
    "pinky1": ("pinky1?",),
    "eye": ("eye",),
    "ear": ("ear",),
}
_MIDDLE = {"nape": ("neck",), "nose": ("nose",), "crown": ("headtop|tophead", "head")}
_PATTERNS = _MIDDLE | {
    f"{point}.{side[0]}": tuple(f"({side}|{side[0]})({each})|({each})({side}|{side[0]})" for each in patterns)
    for point, patterns in _SIDED.items()
    for side in ("left", "right")
}


def _points(markers: dict[str, Array]) -> Points:
    plain = [(re.sub(r".*:|_study|[^a-z0-9]", "", name.lower()), track) for name, track in markers.items()]
    seen = [(name, track) for name, track in plain if np.isfinite(track).all(1).any()]
    points = {}
    for point, patterns in _PATTERNS.items():
        fitting = ([track for name, track in seen if re.fullmatch(pattern, name)] for pattern in patterns)
        if tracks := next(filter(None, fitting), None):
            points[point] = np.mean(tracks, 0)
    return points


def _number(cell: str, line: int) -> float:
    try:
        return float(cell.replace(",", ".") or "nan")
    except ValueError:
        raise ValueError(f"line {line} has '{cell[:20]}' where a number belongs") from None


def trc_take(name: str, data: bytes) -> Take:
    lines = re.split(r"\r\n?|\n", decode(data))
    start = next((at for at, line in enumerate(lines) if re.match(r"(?i)\W*frame ?#", line)), None)
    if start is None:
        raise ValueError("it has no line of marker names that starts with Frame#")
    # A spreadsheet saves it with semicolons or commas, and some writers use spaces.
    separator = next((each for each in "\t;," if each in lines[start]), None)
    table = [(at, [cell.strip(' "\0\x1a') for cell in line.split(separator)]) for at, line in enumerate(lines, 1)]
    above = [[cell for cell in cells if cell] for _, cells in table[:start] if any(cells)]
    header = dict(zip(map(str.lower, above[-2]), above[-1], strict=False)) if len(above) > 1 else {}
    names = [cell for cell in table[start][1][2:] if cell]
    rows = [(at, cells) for at, cells in table[start + 1 :] if any(cells) and cells[0][:1] not in ("", "X", "x", "#")]
    if not rows:
        raise ValueError("it has no frames")
    check_size(name, len(rows), MOST_FRAMES, "frames", "Split it.")
    values = np.full((len(rows), 2 + 3 * len(names)), np.nan)
    for row, (at, cells) in zip(values, rows, strict=True):
        if separator is None and len(cells) != len(row):
            raise ValueError(f"line {at} has {len(cells)} values instead of {len(row)}")
        row[: len(cells)] = [_number(cell, at) for cell in cells[: len(row)]]
    steps = np.diff(values[:, 0])
    numbers = values[:, 0] if len(steps) and np.median(steps) == 1 else None
    places = on_frames(values[:, 2:], numbers).reshape(-1, len(names), 3)
    if (count := header.get("numframes", "")).isdecimal() and not values[-1, 0] >= float(count) - 1:
        check_whole(name, len(places), float(count))  # some writers count up to the last frame's number instead
    places[(places == 0).all(-1)] = np.nan  # how some systems write a marker that they did not see
    fps, seconds = _number(header.get("datarate", ""), start), values[-1, 1] - values[0, 1]
    timed = (len(places) - 1) / seconds if seconds > 0 else np.nan
    fps = fps if abs(timed - fps) < 0.1 * fps or np.isnan(timed) else timed
    units = header.get("units", "").lower()
    points = _points(dict(zip(names, places.swapaxes(0, 1), strict=True)))
    given = float(fps) if 1 <= fps <= 10_000 else None
    return Take("markers", bodies.KEYPOINTS, points, fps=given, units=units if units in UNITS else None)
