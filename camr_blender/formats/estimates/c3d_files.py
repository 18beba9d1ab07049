"""Marker files of optical systems."""

import io
import warnings
from dataclasses import replace
from itertools import islice

import numpy as np

from ...common.size_limits import MOST_FRAMES, check_size, check_whole
from .conventions import any_up
from .markers import marker_takes
from .takes import Take


def c3d_takes(name: str, data: bytes) -> list[tuple[str, Take]]:
    import c3d  # here, so that a checkout without it still reads every other file

    with warnings.catch_warnings(action="ignore"):  # it warns of every file without analog channels
        try:
            reader = c3d.Reader(io.BytesIO(data))
            count, fps = int(reader.frame_count), float(reader.point_rate)
            frames = np.array([points for _, points, _ in islice(reader.read_frames(), MOST_FRAMES + 1)], float)
            names, units = [str(each).strip() for each in reader.point_labels], reader.get("POINT:UNITS")
            units = units.string_value.strip(" \0") if units else ""
        except Exception as error:  # it asserts, unpacks and indexes without checks of its own
            raise ValueError(str(error)[:120] or type(error).__name__) from error
    check_size(name, len(frames), MOST_FRAMES, "frames or more", "Split it.")
    check_whole(name, len(frames), count)
    if not frames.size:
        raise ValueError("it has no points")
    places = np.where(frames[..., 3:4] < 0, np.nan, frames[..., :3])[:, : len(names)]
    takes = marker_takes(names[: places.shape[1]], places, fps, units)
    return [(label, replace(take, ups=any_up("z"))) for label, take in takes]
