"""Decodes text files that do not say what their encoding is."""

import codecs
import re

_MARKS = ((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))
# Each legacy code page, and letters that names in it nearly always have. They are common words for parts of a body.
_CODE_PAGES = (
    ("cp932", "[\u3041-\u30ff左右頭首腕足肩]"),
    ("gb18030", "[左右头手脚腿臂]"),
    ("cp949", "[왼오른머리손발팔]"),
    ("cp950", "[左右頭手腳腿臂]"),
    ("cp1251", "[А-я]{4}"),
)


def decode(data: bytes) -> str:
    """Never fails: in the end any byte is a letter of Latin-1."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    if b"\0" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", "replace")
    for encoding, letters in (("utf-8-sig", ""), *_CODE_PAGES, ("cp1252", "")):
        try:
            if re.search(letters, text := data.decode(encoding)):
                return text
        except UnicodeDecodeError:
            continue
    return data.decode("latin-1")
