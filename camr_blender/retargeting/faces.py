"""The face's part of a retarget."""

from dataclasses import replace
from typing import Any

from ..common.settings import Options
from ..humanoid.clip.source_clip import SourceClip
from ..humanoid.face.carrying import Carried, closed_face
from ..humanoid.face.types import Face

NAMES_LISTED = 8


def performed_face(source_clip: SourceClip, options: Options, period: int) -> Face | None:
    if not (options.face and source_clip.face):
        return None
    face = closed_face(source_clip.face, period, source_clip.motion.fps, forced=bool(options.loop))
    return replace(face, mirrored=bool(options.mirror))


def face_figures(carried: Carried | None) -> dict[str, Any] | None:
    if carried is None:
        return None
    shapes = sorted({name for _, name in carried.shapes})
    return {"shapes": shapes, "bones": sorted(carried.bones), "unmatched": carried.unmatched}


def face_notes(figures: dict[str, Any] | None, target: str) -> list[str]:
    if not (figures and (names := figures["unmatched"])):
        return []
    listed = ", ".join(names[:NAMES_LISTED]) + f" and {len(names) - NAMES_LISTED} more" * (len(names) > NAMES_LISTED)
    return [f"'{target}' has no match for these blend shapes: {listed}. A bone map can pair shapes by hand."]
