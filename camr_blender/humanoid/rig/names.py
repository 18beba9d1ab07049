"""What a bone's name says: its side and the body part that it stands for."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

# Japanese, as MMD names its bones. Longer words come first: a wrist (手首) is not a neck (首).
_TRANSLATIONS = {
    "左": "left", "右": "right", "手首": "wrist", "足首": "ankle", "つま先": "toe", "足先": "toe", "下半身": "pelvis",
    "親指": "thumb", "人差指": "index", "人指": "index", "中指": "middle", "薬指": "ring", "小指": "little",
    "ひざ": "knee", "ひじ": "elbow", "腕": "arm", "捩": "twist", "頭": "head", "首": "neck", "先": "end",
}  # fmt: skip
_SIDE_WORDS = {"l": "l", "left": "l", "r": "r", "right": "r"}
_NOISE = {"mixamorig", "bip", "def", "j", "c", "b", "bone", "joint", "jnt", "f", "d", "ex"}
_HELPER = {"ik", "ctrl", "control", "pole", "target", "mch", "org", "end", "nub", "leaf", "tip", "site", "share"}
_NOT_BODY = {"cape", "cloak", "weapon", "sword", "shield", "prop", "gun", "staff", "handslot", "slot", "wing", "tail"}
_DANGLING = {"hair", "skirt", "ribbon", "sleeve", "scarf", "coat", "braid", "ponytail", "twintail", "髪", "スカート"}

_ROLE_WORDS = {
    "hips": ("hips", "hip", "pelvis"),
    "spine": ("spine", "chest", "upperchest", "waist", "abdomenlower", "abdomenupper", "chestlower", "chestupper"),
    "shoulder": ("shoulder", "clavicle", "collar"),  # above an elbow, it is an upper arm
    "neck": ("neck", "necktwist", "necklower"),
    "head": ("head",),
    "upper_arm": ("upperarm", "arm", "uparm", "armupper", "shldr", "shldrbend", "humerus", "bicep"),
    "forearm": ("forearm", "lowerarm", "lowarm", "armlower", "forearmbend", "elbow", "radius"),
    "hand": ("hand", "wrist"),
    "thigh": ("thigh", "upleg", "upperleg", "legupper", "thighbend", "femur"),
    "leg": ("leg",),  # a shin below a thigh, and a thigh above a knee
    "shin": ("shin", "calf", "knee", "lowerleg", "lowleg", "leglower", "tibia"),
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
_ROLES = {word: role for role, known in _ROLE_WORDS.items() for word in known}
_RIGIFY_SPINE = {("spine", "004"): "neck", ("spine", "006"): "head"}
FEWEST_ROLES = 6  # that must share a prefix or a suffix for it to count as the body's
Words = tuple[str, ...]


@dataclass(frozen=True)
class Meaning:
    side: str  # "l", "r" or ""
    role: str  # a key of _ROLE_WORDS, or ""
    finger: str  # a finger's name, or ""
    stem: str  # the name without side, numbers and prefixes: equal for the segments of one limb bone
    helper: bool  # a control or an end marker
    twist: bool
    palm: bool  # a metacarpal
    accessory: bool  # held, or trailing behind
    dangling: bool  # hair or clothing


def words_of(name: str) -> list[str]:
    return list(_words_of(name))


@lru_cache(4096)
def _words_of(name: str) -> list[str]:
    name = unicodedata.normalize("NFKC", name).rpartition(":")[2]
    for word, english in _TRANSLATIONS.items():
        name = name.replace(word, f" {english} ")
    name = re.sub(r"(?i)(left|right)", r" \1 ", name)
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name)
    return re.findall(r"\d+|[^\W\d_]+", name.lower())


def is_accessory(name: str) -> bool:
    """Whether an object is named as something that is held or trails behind."""
    return not _NOT_BODY.isdisjoint(words_of(name))


def meanings_of(names: Sequence[str]) -> list[Meaning]:
    words = _without_affixes(_without_serials([words_of(name) for name in names]))
    # A word in nearly every name says nothing, wherever it stands.
    counts = Counter(word for each in words for word in set(each))
    noise = _NOISE | {word for word, count in counts.items() if count > 0.8 * len(names) and word not in _ROLES}
    numbers = [int(found[1]) for each in words if (found := re.search(r"finger (\d)", " ".join(each)))]
    meanings = [_meaning(each, noise, min(numbers, default=0)) for each in words]
    rigify = [_RIGIFY_SPINE.get((each[-2], each[-1]), "") if len(each) > 1 else "" for each in words]
    generated = any(name.startswith("DEF-") and role == "head" for name, role in zip(names, rigify, strict=True))
    if "head" in rigify and (generated or not any(m.role == "head" and not m.helper for m in meanings)):
        meanings = [replace(m, role=role or m.role) for m, role in zip(meanings, rigify, strict=True)]
    return meanings


def _without_serials(words: list[list[str]]) -> list[list[str]]:
    """Some converters put a running number after every name."""
    serials = [each[-1] for each in words if len(each) > 1 and each[-1].isdigit()]
    if len(serials) < len(words) - 2 or len(set(serials)) < 0.8 * len(words):  # a converter's own root has none
        return words
    return [each[:-1] if len(each) > 1 and each[-1].isdigit() else each for each in words]


def _without_affixes(words: list[list[str]]) -> list[list[str]]:
    """Strips the prefix and the suffix under which most parts of a body are named, however many bones lack them."""
    roles: dict[tuple[Words, Words], set[tuple[str, str]]] = defaultdict(set)
    for each in words:
        for start in range(len(each)):
            for stop in range(start + 1, min(start + 6, len(each)) + 1):
                if role := _ROLES.get(_stem(each[start:stop], _NOISE)):
                    roles[tuple(each[:start]), tuple(each[stop:])].add((role, _side(each[start:stop])))
    prefix, suffix = max(roles, key=lambda pair: (len(roles[pair]), -len(pair[0] + pair[1])), default=((), ()))
    if len(roles[prefix, suffix]) < FEWEST_ROLES:
        return words
    # Without separators or capitals, the prefix is part of the first word of a name that has no side.
    glued = "".join(prefix)

    def stripped(each: list[str]) -> list[str]:
        if tuple(each[: len(prefix)]) == prefix:
            each = each[len(prefix) :]
        elif each and each[0].removeprefix(glued) in _ROLES:
            each = [each[0].removeprefix(glued), *each[1:]]
        return each[: -len(suffix)] if suffix and tuple(each[-len(suffix) :]) == suffix else each

    return [stripped(each) for each in words]


def _side(words: list[str]) -> str:
    return next((_SIDE_WORDS[word] for word in words if word in _SIDE_WORDS), "")


def _stem(words: list[str], noise: set[str]) -> str:
    return "".join(word for word in words if not (word in _SIDE_WORDS or word in noise or word.isdigit()))


def _meaning(words: list[str], noise: set[str], first_finger: int) -> Meaning:
    side, stem = _side(words), _stem(words, noise)
    role = _ROLES.get(stem, "")
    if not role and not side and stem[:1] in _SIDE_WORDS and (role := _ROLES.get(stem[1:], "")):  # "lhand"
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
        accessory=not _NOT_BODY.isdisjoint(words),
        dangling=not _DANGLING.isdisjoint(words),
    )
