"""What is finished, remembered on disk after every output, so that a killed batch resumes."""

import json
from pathlib import Path
from typing import Any

from ..common.files import write_atomically
from .plan import Order

FORMAT_VERSION = 1
Entry = dict[str, Any]  # one clip in the batch's report; docs/reference.md lists its fields


def make_entry(order: Order, action: str | None, name: str, **fields: Any) -> Entry:
    blank: Entry = {"status": "failed", "error": None, "output": None, "picture": None, "seconds": {}, "report": None}
    return {"clip": order.clip, "action": action, "target": order.target, "name": name} | blank | fields


def _stamp(path: str) -> list[int] | None:
    file = Path(path)
    return [file.stat().st_size, int(file.stat().st_mtime)] if file.is_file() else None


def save_record(order: Order, entries: list[Entry], complete: bool) -> None:
    kept = [{"entry": entry, "stamp": _stamp(entry["output"])} for entry in entries if entry["status"] != "failed"]
    record = {
        "format_version": FORMAT_VERSION,
        "fingerprint": order.fingerprint,
        "complete": complete and len(kept) == len(entries),
        "outputs": kept,
    }
    write_atomically(order.record, json.dumps(record))


def load_record(order: Order) -> tuple[list[Entry], bool]:
    """The order's outputs that are still valid, marked as skipped, and whether these are all of them."""
    try:
        record = json.loads(order.record.read_bytes())
        if record["format_version"] != FORMAT_VERSION or record["fingerprint"] != order.fingerprint:
            return [], False
        valid = [
            each["entry"]
            for each in record["outputs"]
            if each["stamp"] and _stamp(each["entry"]["output"]) == each["stamp"]
        ]
        valid = [entry | {"status": "skipped"} for entry in valid if Path(entry["output"]).is_relative_to(order.folder)]
        return valid, record["complete"] and len(valid) == len(record["outputs"])
    except (OSError, ValueError, KeyError, TypeError):
        return [], False  # the worst that can follow is doing the work again
