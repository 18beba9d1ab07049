"""Prints a scorer's JSON files as the table in docs/results.md: `python -m benchmarks.table FILE...`."""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np

BULKY = {"bunny", "zombie", "kenney"}
COLUMNS = {
    "buried_pct": 2,
    "sunk_pct": 2,
    "kept_pct": 1,
    "true_pct": 1,
    "gaze_deg": 1,
    "wobble_cm_s": 2,
    "foot_acc": 3,
    "slide_cm_s": 2,
    "sole_cm": 2,
    "limb_deg": 1,
    "drift_cm": 1,
    "jerk_x": 2,
}


def line(method: str, targets: str, rows: list[dict[str, Any]]) -> str:
    figures = [f"{np.nanmean([row[column] for row in rows]):.{digits}f}" for column, digits in COLUMNS.items()]
    speed = sum(row["frames"] for row in rows) / sum(row["seconds"] for row in rows)
    return f"| {' | '.join([method, targets, str(len(rows)), *figures, f'{speed:.1f}'])} |"


def main(paths: list[str]) -> None:
    print(f"| Method | Targets | Cases | {' | '.join(COLUMNS)} | fps |\n|{'---|' * (len(COLUMNS) + 4)}")
    for path in paths:
        rows = json.loads(Path(path).read_text())["rows"]
        for method in dict.fromkeys(row["method"] for row in rows):
            own = [row for row in rows if row["method"] == method]
            splits = {
                "all": own,
                "slim": [r for r in own if r["target"] not in BULKY],
                "bulky": [r for r in own if r["target"] in BULKY],
            }
            for targets, chosen in splits.items():
                if chosen:
                    print(line(method.partition(":")[2], targets, chosen))


if __name__ == "__main__":
    main(sys.argv[1:])
