"""What a bone's name says: its side and the body part that it stands for."""

import re
import unicodedata
from dataclasses import dataclass

_SIDE_WORDS = {"l": "l", "left": "l", "r": "r", "right": "r"}
_NOISE = {"mixamorig", "bip", "def", "cc", "base", "j", "c", "b", "bone", "joint", "jnt", "f"}
_NOT_BODY = {"ik", "ctrl", "control", "pole", "target", "mch", "org", "end", "nub", "leaf", "tip", "site"}
_TWIST = ("twist", "roll", "share")

_ROLE_WORDS = {
    "hips": ("hips", "hip", "pelvis"),
    "neck": ("neck", "necktwist", "necklower"),
    "head": ("head",),
    "hand": ("hand", "wrist"),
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


@dataclass(frozen=True)
class Meaning:
    side: str  # "l", "r" or ""
    role: str  # a key of _ROLE_WORDS, or ""
    finger: str  # a finger's name, or ""
    stem: str  # the name without side, numbers and prefixes: equal for the segments of one limb bone
    helper: bool  # a control or an end marker, which is no part of the body
    twist: bool
    palm: bool  # a metacarpal


def _words(name: str) -> list[str]:
    name = unicodedata.normalize("NFKC", name).rpartition(":")[2]
    name = re.sub(r"(?i)(left|right)", r" \1 ", name)
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name)
    return re.findall(r"\d+|[^\W\d_]+", name.lower())


def meaning_of(name: str) -> Meaning:
    words = _words(name)
    side = next((_SIDE_WORDS[word] for word in words if word in _SIDE_WORDS), "")
    stem = "".join(word for word in words if not (word in _SIDE_WORDS or word in _NOISE or word.isdigit()))
    role = next((role for role, known in _ROLE_WORDS.items() if stem in known), "")
    if not role and not side and stem[:1] in _SIDE_WORDS:  # "lhand"
        role = next((role for role, known in _ROLE_WORDS.items() if stem[1:] in known), "")
        side = stem[0] if role else ""
    finger = next((finger for finger, known in _FINGER_WORDS.items() if any(word in stem for word in known)), "")
    if not finger and (numbered := re.search(r"finger ([0-4])", " ".join(words))):
        finger = _NUMBERED_FINGERS[int(numbered[1])]
    return Meaning(
        side=side,
        role=role,
        finger=finger,
        stem=stem,
        helper=not _NOT_BODY.isdisjoint(words),
        twist=any(word in stem for word in _TWIST),
        palm="carpal" in stem or "palm" in stem,
    )
