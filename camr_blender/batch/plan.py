"""Turns the command's inputs into orders, each with an output name of its own."""

import glob
import hashlib
import json
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from ..common.files import NETWORKS, weights_path
from ..common.version import __version__
from ..errors import RetargetError
from ..formats.estimates.reading import files_of_take, labelled_takes
from ..formats.estimates.sequences import sequence_of
from ..formats.estimates.takes import NoMotion
from ..formats.gltf import external_files, read_gltf
from ..formats.kinds import ESTIMATES, format_of, is_supported
from .recipe import Recipe

STATE = ".camr"  # the folder, beside a character's outputs, that remembers what is finished
CLEANED = "cleaned"  # the folder for clips that stay on their own characters
MOST_NAME_BYTES = 100


@dataclass(frozen=True)
class Order:
    """One clip file onto one character. Paths are absolute."""

    clip: str
    target: str
    folder: str  # for this character's outputs
    name: str  # of the clip, unique in that folder
    format: str
    combine: bool  # keep the motion for one file of all clips, instead of exporting it
    pictures: bool
    recipe: Recipe
    fingerprint: str  # of everything that the result depends on
    inputs_in_folder: list[str]  # never to be overwritten

    @property
    def record(self) -> Path:
        return Path(self.folder, STATE, f"{self.name}.json")

    @staticmethod
    def from_plain(values: dict[str, Any]) -> "Order":
        return replace(Order(**values), recipe=Recipe(**values["recipe"]))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogateescape")).hexdigest()


def unique_names(wanted: dict[str, str]) -> dict[str, str]:
    """Safe file names by key. Names that would clash on any file system get a suffix made from their key."""
    safe = {
        key: re.sub(r'[\x00-\x1f<>:"/\\|?*@]|^\.|[. ]$', "_", unicodedata.normalize("NFC", name))
        for key, name in wanted.items()
    }
    safe = {key: name.encode(errors="replace")[:MOST_NAME_BYTES].decode(errors="ignore") for key, name in safe.items()}
    counts = Counter(name.casefold() for name in safe.values())
    return {key: name if counts[name.casefold()] == 1 else f"{name}-{_digest(key)[:8]}" for key, name in safe.items()}


def partner_outputs(output: Path, recipe: Recipe) -> list[Path]:
    """Beside the first character's file, with each partner's name added."""
    names = unique_names({name: name for name, _ in recipe.partner})
    return [output.with_name(f"{output.stem}+{names[name]}{output.suffix}") for name, _ in recipe.partner]


def _names(paths: Sequence[Path]) -> list[str]:
    # Keys are relative, so that names stay the same wherever the library is mounted.
    same_drive = len({path.anchor for path in paths}) == 1
    root = os.path.commonpath([path.parent for path in paths]) if same_drive else None
    return list(
        unique_names({(path.relative_to(root) if root else path).as_posix(): path.stem for path in paths}).values()
    )


def _may_be_motion(path: Path) -> bool:
    """Estimators keep many other arrays beside their results."""
    if format_of(path) in ESTIMATES:
        try:
            labelled_takes(path)
        except NoMotion as error:
            print(f"Passed over: {error}", flush=True)
            return False
        except RetargetError:
            pass  # it will fail alone, with its reason, when its turn comes
    return True


def _one_of_each_sequence(paths: Sequence[Path]) -> list[Path]:
    """Numbered files are one clip if each has a frame, and so many clips if each has more."""
    groups: dict[Path, list[Path]] = {}
    for path in paths:
        groups.setdefault(sequence_of(path) or path, []).append(path)
    return [path for own in groups.values() for path in (own[:1] if own[1:] and files_of_take(own[0])[1:] else own)]


def find_clips(patterns: Sequence[str], targets: Sequence[Path], outputs: Sequence[Path]) -> list[Path]:
    """Searching a folder or a glob passes over the characters, hidden files and this batch's own outputs."""
    clips = set()
    for pattern in patterns:
        if Path(pattern).is_file():
            format_of(Path(pattern))
            clips.add(Path(pattern).resolve())
            continue
        start = Path(pattern) if Path(pattern).is_dir() else Path(re.split(r"[*?[]", pattern)[0] + "_").parent
        matches = [Path(pattern)] if Path(pattern).is_dir() else map(Path, glob.glob(pattern, recursive=True))
        files = (
            file
            for match in matches
            for file in (glob.glob(f"{glob.escape(str(match))}/**", recursive=True) if match.is_dir() else [match])
        )
        passed_over = [folder for folder in outputs if not start.resolve().is_relative_to(folder)]
        found = {
            path
            for file in files
            if is_supported(path := Path(file).resolve()) and path.is_file() and path not in targets
        }
        found = {path for path in found if not any(path.is_relative_to(folder) for folder in passed_over)}
        found = set(filter(_may_be_motion, _one_of_each_sequence(sorted(found))))
        if not found:
            raise RetargetError(f"'{pattern}' is no file, and no folder or glob with clips in it. Check the path.")
        clips |= found
    return _one_of_each_sequence(sorted(clips))


def _content(path: Path) -> str:
    try:
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        if path.suffix.lower() == ".gltf":  # its data may lie in other files
            uris = (buffer["uri"] for buffer in external_files(read_gltf(path), "buffers"))
            digest += "".join(_content(path.parent / unquote(uri)) for uri in uris if not uri.endswith(".gltf"))
        elif sequence_of(path):
            digest += "".join(hashlib.sha256(each.read_bytes()).hexdigest() for each in files_of_take(path))
    except (OSError, ValueError, AttributeError):
        return "unreadable"  # it will fail alone, with its reason, when its turn comes
    return digest


def make_orders(
    patterns: Sequence[str],
    targets: Sequence[Path],
    output: Path,
    file_format: str,
    recipe: Recipe,
    *,
    combine: bool,
    pictures: bool,
    shard: tuple[int, int],
) -> list[Order]:
    """Character by character, so that a process prepares each only once."""
    targets = list(dict.fromkeys(target.resolve() for target in targets))
    for target in targets:
        format_of(target)
        if not target.is_file():
            raise RetargetError(f"The character '{target}' does not exist. Check the path.")
    folders = [output.resolve() / name for name in ([CLEANED] if recipe.clean else _names(targets))]
    partners = [Path(path) for _, path in recipe.partner]
    clips = find_clips(patterns, targets + partners, folders)
    named = list(zip(clips, _names(clips), strict=True))
    if recipe.clean:
        pairs = [(clip, folders[0], clip, name) for clip, name in named]
    else:
        pairs = [(target, folder, *clip) for target, folder in zip(targets, folders, strict=True) for clip in named]
    content = cache(_content)
    shared = [
        __version__,
        *(content(weights_path(name)) for name in NETWORKS),
        asdict(recipe),
        None if combine else file_format,
        pictures,
    ]
    shared += map(content, partners)
    inside = {
        folder: [str(path) for path in (*clips, *targets, *partners) if path.parent == folder] for folder in folders
    }
    return [
        Order(
            clip=str(clip),
            target=str(target),
            folder=str(folder),
            name=name,
            format=file_format,
            combine=combine,
            pictures=pictures,
            recipe=recipe,
            fingerprint=_digest(json.dumps([*shared, content(clip), content(target)])),
            inputs_in_folder=inside[folder],
        )
        for target, folder, clip, name in pairs[shard[0] - 1 :: shard[1]]
    ]


def combining_order(orders: Sequence[Order], finished: list[dict[str, Any]]) -> Order:
    """The order that gathers one character's finished clips into one file."""
    first = orders[0]
    parts = [first.format, [order.fingerprint for order in orders], [entry["output"] for entry in finished]]
    return replace(first, clip="", name="@combined", fingerprint=_digest(json.dumps(parts)))
