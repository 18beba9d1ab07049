"""The last report in the sidebar: a verdict, what still needs the user, and the rest folded away."""

import json

from bpy.types import Context, PropertyGroup, UILayout

from ..retargeting.findings import Finding, mended, still_wrong, verdict
from .widgets import button, paragraph

MOST_SHOWN = 3  # findings above the fold


def draw_verdict(layout: UILayout, context: Context, settings: PropertyGroup) -> None:
    reports = [json.loads(settings.report), *json.loads(settings.partner_reports or "[]")]
    findings = [finding for report in reports for finding in still_wrong(report)]
    box = layout.box().column(align=True)
    paragraph(box, context, verdict(reports), "ERROR" if findings else "CHECKMARK", margin=1)
    for finding in findings[:MOST_SHOWN]:
        _finding(box, context, finding)
    column = layout.column(align=True)
    if reports[0]["source"] != reports[0]["target"]:
        button(column, "compare", "NONE", depress=bool(settings.copied))
    button(column, "add_fix_layer", "NONE")
    counts = {"more to fix": len(findings) - MOST_SHOWN, "to read": sum(len(report["notes"]) for report in reports)}
    header, body = layout.panel_prop(settings, "show_details")
    header.label(text=", ".join(["Report", *(f"{count} {what}" for what, count in counts.items() if count > 0)]))
    for report in reports if body else ():
        paragraph(body, context, report["action"], "ACTION")
        for note in report["notes"]:
            paragraph(body, context, note, "INFO")
        _faults(body, context, still_wrong(report))
        for line in mended(report):
            paragraph(body, context, line, "CHECKMARK")


def _finding(layout: UILayout, context: Context, finding: Finding) -> None:
    layout.separator(factor=0.5)
    row = layout.row(align=True)
    paragraph(row, context, finding.text, margin=3)
    if finding.frames:
        row.operator("camr.jump", text="", icon="TIME").frame = finding.frames[0]


def _faults(layout: UILayout, context: Context, findings: list[Finding]) -> None:
    """Those with the same advice share a box, which gives it once."""
    for advice in dict.fromkeys(finding.advice for finding in findings):
        box = layout.box().column(align=True)
        for finding in (each for each in findings if each.advice == advice):
            _finding(box, context, finding)
        box.separator()
        paragraph(box, context, advice, "LIGHT", margin=1)
