"""EasyMocap and OpenPose write a numbered .json for each frame. Any one of them stands for all."""

import re
from pathlib import Path

_NUMBERED = re.compile(r"(?is)(.*\D|)(\d{4,})(\D*\.json)")


def sequence_of(path: Path) -> Path | None:
    """What the names of one sequence share."""
    return path.with_name(f"{own[1]}#{own[3]}") if (own := _NUMBERED.fullmatch(path.name)) else None


def numbered_like(path: Path) -> dict[int, Path]:
    """By their rising numbers."""
    same = (each for each in path.parent.iterdir() if sequence_of(each) == sequence_of(path))
    return dict(sorted((int(own[2]), each) for each in same if (own := _NUMBERED.fullmatch(each.name))))


def first_in(path: Path) -> Path:
    """A folder that holds one sequence stands for it too. Anything else stays as it is."""
    frames = sorted(filter(sequence_of, path.glob("*.json"))) if path.is_dir() else []
    return frames[0] if len(set(map(sequence_of, frames))) == 1 else path
