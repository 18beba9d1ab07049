"""What a bone's name says: its side and the body part that it stands for."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

# Japanese, as MMD names its bones. Longer words come first: a wrist (手首) is not a neck (首).
_TRANSLATIONS = {
    "左": "left", "右": "right", "手首": "wrist", "足首": "ankle", "つま先": "toe", "足先": "toe", "下半身": "pelvis",
    "親指": "thumb", "人差指": "index", "人指": "index", "中指": "middle", "薬指": "ring", "小指": "little",
    "ひざ": "knee", "捩": "twist", "頭": "head", "首": "neck", "先": "end",
}  # fmt: skip
_SIDE_WORDS = {"l": "l", "left": "l", "r": "r", "right": "r"}
_NOISE = {"mixamorig", "bip", "def", "j", "c", "b", "bone", "joint", "jnt", "f", "d", "ex"}
_HELPER = {"ik", "ctrl", "control", "pole", "target", "mch", "org", "end", "nub", "leaf", "tip", "site", "share"}
_NOT_BODY = {"cape", "cloak", "weapon", "sword", "shield", "prop", "gun", "staff", "handslot", "slot", "wing", "tail"}

_ROLE_WORDS = {
    "hips": ("hips", "hip", "pelvis"),
    "neck": ("neck", "necktwist", "necklower"),
    "head": ("head",),
    "forearm": ("forearm", "lowerarm", "elbow"),
    "hand": ("hand", "wrist"),
    "shin": ("shin", "calf", "knee", "lowerleg", "leg"),
    "foot": ("foot", "ankle"),
    "toe": ("toe", "toes", "toebase", "ball"),
}
# Later fingers first: "RingPinky" is a pinky.
_FINGER_WORDS = {
    "pinky": ("pinky", "little"),
    "ring": ("ring",),
    "middle": ("mid",),
    "index": ("index",),
    "thumb": ("thumb",),
}
_NUMBERED_FINGERS = ("thumb", "index", "middle", "ring", "pinky")
_RIGIFY_SPINE = {"spine.004": "neck", "spine.006": "head"}


@dataclass(frozen=True)
class Meaning:
    side: str  # "l", "r" or ""
    role: str  # a key of _ROLE_WORDS, or ""
    finger: str  # a finger's name, or ""
    stem: str  # the name without side, numbers and prefixes: equal for the segments of one limb bone
    helper: bool  # a control or an end marker
    twist: bool
    palm: bool  # a metacarpal


def words_of(name: str) -> list[str]:
    name = unicodedata.normalize("NFKC", name).rpartition(":")[2]
    for word, english in _TRANSLATIONS.items():
        name = name.replace(word, f" {english} ")
    name = re.sub(r"(?i)(left|right)", r" \1 ", name)
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name)
    return re.findall(r"\d+|[^\W\d_]+", name.lower())


def is_accessory(name: str) -> bool:
    """Whether a bone or an object is named as something that is held or trails behind."""
    return not _NOT_BODY.isdisjoint(words_of(name))


def meanings_of(names: Sequence[str]) -> list[Meaning]:
    words = [words_of(name) for name in names]
    # A word in nearly every name is a prefix, whatever it is.
    counts = Counter(word for each in words for word in set(each))
    noise = _NOISE | {word for word, count in counts.items() if count > 0.8 * len(names)}
    numbers = [int(found[1]) for each in words if (found := re.search(r"finger (\d)", " ".join(each)))]
    has_head = any("head" in each and _HELPER.isdisjoint(each) for each in words)
    meanings = [_meaning(each, noise, min(numbers, default=0)) for each in words]
    rigify = [_RIGIFY_SPINE.get(name.removeprefix("DEF-"), "") for name in names]
    if "head" in rigify and (not has_head or "DEF-spine.006" in names):
        meanings = [replace(m, role=role or m.role) for m, role in zip(meanings, rigify, strict=True)]
    return meanings


def _role(stem: str) -> str:
    return next((role for role, known in _ROLE_WORDS.items() if stem in known), "")


def _meaning(words: list[str], noise: set[str], first_finger: int) -> Meaning:
    side = next((_SIDE_WORDS[word] for word in words if word in _SIDE_WORDS), "")
    stem = "".join(word for word in words if not (word in _SIDE_WORDS or word in noise or word.isdigit()))
    role = _role(stem)
    if not role and not side and stem[:1] in _SIDE_WORDS and (role := _role(stem[1:])):  # "lhand"
        side = stem[0]
    finger = next((finger for finger, known in _FINGER_WORDS.items() if any(word in stem for word in known)), "")
    if not finger and (numbered := re.search(r"finger (\d)", " ".join(words))):
        finger = dict(enumerate(_NUMBERED_FINGERS, min(first_finger, 1))).get(int(numbered[1]), "")
    return Meaning(
        side=side,
        role=role,
        finger=finger,
        stem=stem,
        helper=not (_HELPER - noise).isdisjoint(words),
        twist="twist" in stem or "roll" in stem,
        palm="carpal" in stem or "palm" in stem or "inhand" in stem,
    )
