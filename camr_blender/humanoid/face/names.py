"""What a blend shape's name says, however it is spelt."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..rig.names import words_of
from ..types import Array
from .sets import DIRECTED, FACE_WORDS, SETS, SOUND_PREFIXES, UNITS

_SIDES = {"l": 0, "left": 0, "r": 1, "right": 1}
_SAYS_NOTHING = frozenset(("bs", "blend", "blendshape", "blendshapes", "shape", "shapes", "morph", "key", "target"))
Spelling = tuple[str, tuple[int, ...]]  # the words without the sides, joined; and the sides
Meaning = tuple[float, ...]  # for the left and the right half of each unit; empty if the name is of no known set


@dataclass(frozen=True)
class ShapeName:
    text: str
    mesh: str
    spellings: tuple[Spelling, ...]  # the whole name, and then the name without what may be a prefix
    meaning: Meaning

    @property
    def is_number(self) -> bool:
        """Such a name says nothing beyond its own mesh."""
        return all(word.isdigit() or word in _SAYS_NOTHING for word in words_of(self.text))

    def mirrored(self) -> "ShapeName":
        spellings = tuple((stem, tuple(1 - side for side in sides)) for stem, sides in self.spellings)
        return ShapeName(self.text, self.mesh, spellings, tuple(np.reshape(self.meaning, (-1, 2))[:, ::-1].flat))


def halves(unit: str) -> list[int]:
    """Its columns in a meaning."""
    return [2 * UNITS.index(unit) + side for side in (0, 1)]


def _spelling(words: Sequence[str]) -> Spelling:
    return "".join(word for word in words if word not in _SIDES), tuple(_SIDES[w] for w in words if w in _SIDES)


@cache
def _known() -> dict[Spelling, Meaning]:
    mixes: dict[Spelling, Array] = {}

    def add(name: str, mix: Array) -> None:
        stem, sides = _spelling(words_of(name))
        if sides:
            mixes[stem, sides], mixes[stem, tuple(1 - side for side in sides)] = mix, mix[:, ::-1]
        else:
            mixes[stem, ()], mixes[stem, (0,)], mixes[stem, (1,)] = mix, mix * (1, 0), mix * (0, 1)

    for unit, row in zip(UNITS, np.eye(len(UNITS)), strict=True):
        add(unit, np.outer(row, (1, 1)))
    for name, recipe in (row for table in (DIRECTED, *SETS) for row in table.items()):
        parts = (part.partition("=") for part in recipe.split())
        add(name, np.sum([float(weight or 1) * mixes[_spelling(words_of(part))] for part, _, weight in parts], axis=0))
    return {spelling: tuple(mix.ravel().tolist()) for spelling, mix in mixes.items()}


def _meaning(words: list[str]) -> Meaning:
    """Of the longest end of the name that is known. A number inside it is a serial, and one at its end a variant."""
    words = [word for word in words[:-1] if not word.isdigit()] + words[-1:]
    for start in range(len(words)):
        stem, sides = _spelling(words[start:])
        prefix = [word for word in words[:start] if word not in _SIDES]
        sides = _spelling(words[:start])[1] + sides
        if len(stem) > 2 or not stem.isascii():
            fits = FACE_WORDS.isdisjoint(prefix)
        else:
            fits = not prefix or prefix[-1] in SOUND_PREFIXES
        if fits and (stem, sides) in _known():
            return _known()[stem, sides]
    return ()


def shape_names(texts: Sequence[str], mesh: str) -> list[ShapeName]:
    """Of all the shapes of one mesh, since what they all begin with is a prefix."""
    all_words = [words_of(text) for text in texts]
    shared = list(os.path.commonprefix(all_words)) if len(texts) > 1 else []
    idle = ({*shared, *words_of(mesh)} | _SAYS_NOTHING) - FACE_WORDS - set(_SIDES)

    def named(text: str, words: list[str]) -> ShapeName:
        start = next((at for at, word in enumerate(words) if not (word in idle or word.isdigit())), 0)
        shorter = [words[start:], words_of(re.sub(r"^.*[.|](?=.*[^\W\d_]{2})(?!(?i:left|right)\b)", "", text))]
        spellings = dict.fromkeys(map(_spelling, (words, *shorter)))
        meaning = next(filter(None, map(_meaning, (words, *shorter))), ())
        return ShapeName(text, mesh, tuple(each for each in spellings if each[0]) or ((text, ()),), meaning)

    return [named(*each) for each in zip(texts, all_words, strict=True)]


def is_facial(bone: str) -> bool:
    return not (FACE_WORDS - {"upper", "lower", "ear"}).isdisjoint(words_of(bone))
