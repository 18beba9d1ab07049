"""Marker files, as Pose2Sim, OpenCap, OpenSim and optical systems write them."""

import re

import numpy as np

from ...common.size_limits import MOST_FRAMES, check_size, check_whole
from ..text import decode
from .gaps import on_frames
from .markers import marker_takes
from .takes import Take


def _number(cell: str, line: int) -> float:
    try:
        return float(cell.replace(",", ".") or "nan")
    except ValueError:
        raise ValueError(f"line {line} has '{cell[:20]}' where a number belongs") from None


def _names(cells: list[str]) -> list[str]:
    """Each stands over the first of its three columns, and may be blank. Some writers leave out the cells between."""
    cells = cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)]
    is_aligned = not any(cells[1::3] + cells[2::3])
    return cells[::3] if is_aligned else [cell for cell in cells if cell]


def trc_takes(name: str, data: bytes) -> list[tuple[str, Take]]:
    lines = re.split(r"\r\n?|\n", decode(data))
    start = next((at for at, line in enumerate(lines) if re.match(r"(?i)\W*frame ?#", line)), None)
    if start is None:
        raise ValueError("it has no line of marker names that starts with Frame#")
    # A spreadsheet saves it with semicolons or commas, and some writers use spaces.
    separator = next((each for each in "\t;," if each in lines[start]), None)
    table = [(at, [cell.strip(' "\0\x1a') for cell in line.split(separator)]) for at, line in enumerate(lines, 1)]
    above = [[cell for cell in cells if cell] for _, cells in table[:start] if any(cells)]
    header = dict(zip(map(str.lower, above[-2]), above[-1], strict=False)) if len(above) > 1 else {}
    names = _names(table[start][1][2:])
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
    places = on_frames(values[:, 2:], numbers)
    places = places.reshape(len(places), len(names), 3)
    if (count := header.get("numframes", "")).isdecimal() and not values[-1, 0] >= float(count) - 1:
        check_whole(name, len(places), float(count))  # some writers count up to the last frame's number instead
    fps, seconds = _number(header.get("datarate", ""), start), values[-1, 1] - values[0, 1]
    timed = (len(places) - 1) / seconds if seconds > 0 else np.nan
    fps = fps if abs(timed - fps) < 0.1 * fps or np.isnan(timed) else timed
    return marker_takes(names, places, float(fps), header.get("units", ""))
