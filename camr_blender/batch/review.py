"""The batch's review page: one HTML file that needs nothing else, with the worst clips first."""

import base64
from html import escape
from pathlib import Path
from typing import Any

from ..retargeting.harms import harm_lines, harm_shares
from ..retargeting.report import FIGURES, added_slide, loop_lines, missed_contacts
from .records import Entry

_KEPT = ("contacts_kept_pct", "world_kept_pct")
_DEPTHS = ("deepest_cm", "legs_deepest_cm", "under_floor_cm", "world_deepest_cm")
_STYLE = """
body { font: 14px system-ui, sans-serif; margin: 2em; color: #222 }
table { border-collapse: collapse; width: 100% }
th, td { padding: .4em .7em; border-bottom: 1px solid #ddd; text-align: left; vertical-align: top }
.figure { white-space: nowrap; font-variant-numeric: tabular-nums }
.failed { background: #fde8e6 }
small { color: #666 }
img { display: block; max-width: 640px; margin-top: .4em }
"""


def _reports(entry: Entry) -> list[dict[str, Any]]:
    """The character's, then its partners'."""
    return [entry["report"], *entry["report"].get("partners", ())] if entry["report"] else []


def badness(entry: Entry) -> float:
    """Failures first. Then each harm counts one when it shows, and so do 25% of contacts missed, 1% of the arms
    buried, 5 cm of any depth, and 5 cm/s of slide beyond the source's."""

    def of(report: dict[str, Any]) -> float:
        after = report.get("after") or {}
        missed = sum(100 - kept for key in _KEPT if (kept := after.get(key)) is not None)
        faults = (after.get("buried_pct") or 0) + sum(after.get(key) or 0 for key in _DEPTHS) / 5
        harm = sum(share**2 for share in harm_shares(report).values())
        return float(harm + missed / 25 + faults + added_slide(report, "after") / 5)

    if entry["status"] == "failed":
        return float("inf")
    return max(map(of, _reports(entry)), default=0.0)


def _row(entry: Entry, keys: list[str]) -> str:
    reports = _reports(entry)

    def change(report: dict[str, Any], key: str) -> str:
        after = (report.get("after") or {}).get(key)
        return "" if after is None else f"<small>{report['before'][key]:g} \N{RIGHTWARDS ARROW}</small> {after:g}"

    figures = ["<br>".join(change(report, key) for report in reports) for key in keys]
    lines = [entry["error"]] if entry["error"] else []
    for report in reports:
        whose = f"{report['source']}: " if len(reports) > 1 else ""
        missed = (f"Missed: {text}" for text, _ in missed_contacts(report))
        lines += [whose + line for line in (*harm_lines(report), *missed, *report["notes"], *loop_lines(report))]
    remarks = "<br>".join(escape(line) for line in lines)
    if entry["picture"] and Path(entry["picture"]).is_file():
        data = base64.b64encode(Path(entry["picture"]).read_bytes()).decode()
        remarks += f'<img alt="Source, copied rotations and result" src="data:image/png;base64,{data}">'
    cells = [f"<td>{escape(text)}</td>" for text in (entry["name"], Path(entry["target"]).name, entry["status"])]
    cells += [f'<td class="figure">{figure}</td>' for figure in figures]
    return f'<tr class="{escape(entry["status"])}">{"".join(cells)}<td>{remarks}</td></tr>'


def review_page(entries: list[Entry], headline: str) -> str:
    measured = {key for entry in entries for report in _reports(entry) for key in report.get("after") or ()}
    shown = {key: names for key, names in FIGURES.items() if key in measured}
    headings = [
        "Clip",
        "Character",
        "Status",
        *(f"{label} ({unit.strip()})" for label, unit in shown.values()),
        "Remarks",
    ]
    return "\n".join([
        '<!doctype html><html lang="en"><meta charset="utf-8"><title>camr batch</title>',
        f"<style>{_STYLE}</style><h1>camr batch</h1>",
        f"<p>{escape(headline)}. Worst first; figures are copied rotations \N{RIGHTWARDS ARROW} result.</p>",
        f"<table><tr>{''.join(f'<th>{heading}</th>' for heading in headings)}</tr>",
        *(_row(entry, list(shown)) for entry in sorted(entries, key=badness, reverse=True)),
        "</table></html>\n",
    ])  # fmt: skip
