"""The batch's review page: one HTML file that needs nothing else, with the worst clips first."""

import base64
from html import escape
from pathlib import Path

from ..report import FIGURES, missed_contacts
from .records import Entry

_STYLE = """
body { font: 14px system-ui, sans-serif; margin: 2em; color: #222 }
table { border-collapse: collapse; width: 100% }
th, td { padding: .4em .7em; border-bottom: 1px solid #ddd; text-align: left; vertical-align: top }
.figure { white-space: nowrap; font-variant-numeric: tabular-nums }
.failed { background: #fde8e6 }
small { color: #666 }
img { display: block; max-width: 640px; margin-top: .4em }
"""


def badness(entry: Entry) -> float:
    """Failures first. Then a tenth of contacts missed, 1% of the arms buried and 1 cm/s of slide count alike."""
    if entry["status"] == "failed":
        return float("inf")
    after = (entry["report"] or {}).get("after") or {}
    kept = after.get("contacts_kept_pct")
    return float(
        (0 if kept is None else (100 - kept) / 10)
        + (after.get("buried_pct") or 0)
        + (after.get("foot_slide_cm_s") or 0)
    )


def _row(entry: Entry) -> str:
    report = entry["report"] or {}
    before, after = report.get("before") or {}, report.get("after") or {}
    figures = [
        "" if after.get(key) is None else f"<small>{before[key]:g} \N{RIGHTWARDS ARROW}</small> {after[key]:g}"
        for key in FIGURES
    ]
    lines = [entry["error"]] if entry["error"] else []
    if report:
        lines += [*(f"Missed: {text}" for text, _ in missed_contacts(report)), *report["notes"]]
    remarks = "<br>".join(escape(line) for line in lines)
    if entry["picture"] and Path(entry["picture"]).is_file():
        data = base64.b64encode(Path(entry["picture"]).read_bytes()).decode()
        remarks += f'<img alt="Source, copied rotations and result" src="data:image/png;base64,{data}">'
    cells = [f"<td>{escape(text)}</td>" for text in (entry["name"], Path(entry["target"]).name, entry["status"])]
    cells += [f'<td class="figure">{figure}</td>' for figure in figures]
    return f'<tr class="{escape(entry["status"])}">{"".join(cells)}<td>{remarks}</td></tr>'


def review_page(entries: list[Entry], headline: str) -> str:
    headings = [
        "Clip",
        "Character",
        "Status",
        *(f"{label} ({unit.strip()})" for label, unit in FIGURES.values()),
        "Remarks",
    ]
    return "\n".join([
        '<!doctype html><html lang="en"><meta charset="utf-8"><title>camr batch</title>',
        f"<style>{_STYLE}</style><h1>camr batch</h1>",
        f"<p>{escape(headline)}. Worst first; figures are copied rotations \N{RIGHTWARDS ARROW} result.</p>",
        f"<table><tr>{''.join(f'<th>{heading}</th>' for heading in headings)}</tr>",
        *(_row(entry) for entry in sorted(entries, key=badness, reverse=True)),
        "</table></html>\n",
    ])  # fmt: skip
