"""Unpacks wheels without pip, a little at a time."""

import errno
import hashlib
import os
import re
import shutil
import sys
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path

from ...errors import RetargetError

CHUNK = 4 << 20
SPARE_BYTES = 100 << 20  # for Python's caches
# What only compilers and test suites read. It holds the longest paths too; the licences stay in the wheels.
_UNUSED = re.compile(
    r"torch/(include|test|share)/|.*\.lib$|[^/]+\.dist-info/licenses/.*/|(scipy|sympy|networkx)/.*/tests/"
    r"|numba/(.*/)?tests/"
)


def extended(path: Path) -> Path:
    """On Windows, in the form that has no limit of 259 characters."""
    text = str(path.absolute())
    if sys.platform != "win32" or text.startswith("\\\\?\\"):
        return path
    return Path("\\\\?\\UNC" + text[1:] if text.startswith("\\\\") else "\\\\?\\" + text)


def destination(member: str) -> str | None:
    """Where a wheel's file goes in the folder of packages; None for one that is left out."""
    if data := re.fullmatch(r"[^/]+\.data/([^/]+)/(.*)", member):
        member = data[2] if data[1] in ("purelib", "platlib") else ""
    outside = member.startswith("/") or ":" in member or ".." in re.split(r"[/\\]", member)
    return None if not member or member.endswith("/") or outside or _UNUSED.match(member) else member


def unpack(wheels: Mapping[Path, str], folder: Path) -> Iterator[float]:
    """Yields the share that is done. `wheels` gives each one's SHA-256, or an empty string."""
    wheel = None
    try:
        members = {}
        for wheel in wheels:
            with zipfile.ZipFile(wheel) as archive:
                members[wheel] = [each for each in archive.infolist() if destination(each.filename)]
        total, done = sum(each.file_size for own in members.values() for each in own), 0
        if shutil.disk_usage(folder.parent).free < total + SPARE_BYTES:
            raise OSError(errno.ENOSPC, f"{(total + SPARE_BYTES) >> 20} MB are needed")
        for wheel, own in members.items():
            for _ in _verified(wheel, wheels[wheel]):
                yield done / max(total, 1)
            for size in _extracted(wheel, own, extended(folder)):
                done += size
                yield done / max(total, 1)
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        name = wheel.name if wheel else ""
        raise RetargetError(f"The solver could not be installed: '{name}' is damaged. Download it again.") from error


def _verified(wheel: Path, expected: str) -> Iterator[None]:
    digest = hashlib.sha256()
    with wheel.open("rb") as file:
        while expected and (chunk := file.read(CHUNK)):
            digest.update(chunk)
            yield
    if expected and digest.hexdigest() != expected:
        raise zipfile.BadZipFile


def _extracted(wheel: Path, members: list[zipfile.ZipInfo], folder: Path) -> Iterator[int]:
    with zipfile.ZipFile(wheel) as archive:
        for member in members:
            path = folder.joinpath(*str(destination(member.filename)).split("/"))
            path.parent.mkdir(parents=True, exist_ok=True)
            with archive.open(member) as source, path.open("wb") as file:
                while chunk := source.read(CHUNK):
                    yield file.write(chunk)
            if member.external_attr >> 16 & 0o100:
                os.chmod(path, 0o755)
