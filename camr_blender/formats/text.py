"""Decodes text files that do not say what their encoding is."""

from charset_normalizer import from_bytes

# These files are mostly digits, and a few names would fit any of a hundred rare code pages.
_LIKELY = [
    "utf_8",
    "utf_16",
    "utf_16_le",
    "utf_16_be",
    "utf_32",
    "cp932",
    "gb18030",
    "cp949",
    "cp950",
    "cp1251",
    "cp1252",
]


def decode(data: bytes) -> str:
    return str(from_bytes(data, cp_isolation=_LIKELY).best() or "")
