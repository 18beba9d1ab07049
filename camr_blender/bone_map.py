"""The bone map as users see, correct and store it."""

import json
import os
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .common.files import write_atomically
from .errors import RetargetError

FORMAT_VERSION = 1


@dataclass
class BoneMap:
    """Bone names by joint. A joint that is not listed is found automatically; an empty name leaves it out."""

    source: dict[str, str] = field(default_factory=dict)
    target: dict[str, str] = field(default_factory=dict)
    source_doubts: list[str] = field(default_factory=list)  # joints worth checking; not stored
    target_doubts: list[str] = field(default_factory=list)
    shapes: dict[str, str] = field(default_factory=dict)  # the target's blend shape for one of the source's, or ""

    def save(self, path: str | os.PathLike[str]) -> None:
        stored = {"format_version": FORMAT_VERSION, "source": self.source, "target": self.target}
        stored |= {"shapes": self.shapes} if self.shapes else {}
        write_atomically(Path(path), json.dumps(stored, indent=2, ensure_ascii=False) + "\n")

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "BoneMap":
        try:
            stored = json.loads(Path(path).read_bytes(), object_pairs_hook=_without_repeats)
        except OSError as error:
            raise RetargetError(f"Cannot read the bone map '{path}': {error.strerror}. Check the path.") from error
        except (ValueError, RecursionError) as error:
            raise RetargetError(
                f"The bone map '{path}' is not valid JSON in UTF-8: {error}. Correct it or save it again."
            ) from error
        version = stored.get("format_version") if isinstance(stored, dict) else None
        if not isinstance(version, int | float) or not version >= 1:
            raise RetargetError(
                f"'{path}' is not a camr bone map: it has no format_version. "
                "Save one from the panel or with `camr map`."
            )
        if version > FORMAT_VERSION:
            raise RetargetError(f"The bone map '{path}' has format {version}, from a newer camr. Update camr.")
        sides, shapes = [stored.get(side, {}) for side in ("source", "target")], stored.get("shapes", {})
        if not _holds_names(shapes):
            raise RetargetError(f"In the bone map '{path}', 'shapes' must give a target's shape for a source's.")
        if not all(map(_holds_names, sides)):
            raise RetargetError(
                f"In the bone map '{path}', 'source' and 'target' must each give a bone's name for a joint."
            )
        source, target, pairs = ({key: name or "" for key, name in each.items()} for each in (*sides, shapes))
        return BoneMap(source, target, shapes=pairs)


def _holds_names(table: object) -> bool:
    return isinstance(table, dict) and all(isinstance(name, str | None) for name in table.values())


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if repeated := [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]:
        raise ValueError(f"'{repeated[0]}' is given twice")
    return dict(pairs)


def as_bone_map(value: BoneMap | str | os.PathLike[str] | None) -> BoneMap:
    if isinstance(value, str | os.PathLike):
        return BoneMap.load(value)
    if not isinstance(value, BoneMap | None):
        raise RetargetError(f"bone_map must be a BoneMap or the path of a saved one, not {type(value).__name__}.")
    return value or BoneMap()
