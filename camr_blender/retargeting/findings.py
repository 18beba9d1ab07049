"""A report in an animator's words: what was mended, what is still wrong, and what to try."""

from dataclasses import dataclass
from typing import Any

from ..contact import describe
from .harms import harm_lines
from .report import VISIBLE_DEPTH, VISIBLE_SLIDE, added_slide, loop_lines, repair_lines

NEAR, OUT_OF_REACH = 2.0, 9.0  # cm


@dataclass(frozen=True)
class Finding:
    text: str
    advice: str
    frames: tuple[int, int] | None = None


# A figure, the value from which it shows, the words for when it is gone and when it remains, and the advice.
_FAULTS = (
    (
        "deepest_cm",
        VISIBLE_DEPTH,
        "The arms are out of the body. They were {before:.0f} cm deep.",
        "An arm still sinks {after:.0f} cm into the body.",
        "Try a higher Avoid Penetration. If it is a cape or fur, untick that mesh or paint it soft.",
    ),
    (
        "legs_deepest_cm",
        VISIBLE_DEPTH,
        "The legs are out of each other. They were {before:.0f} cm deep.",
        "A leg still sinks {after:.0f} cm into the other leg or the body.",
        "Try unticking the contacts between the legs, or a lower Plant Feet.",
    ),
    (
        "under_floor_cm",
        VISIBLE_DEPTH,
        "The body stays above the floor. It was {before:.0f} cm under.",
        "The body still sinks {after:.0f} cm into the floor.",
        "Try a higher Avoid Penetration, or give the Floor Height.",
    ),
    (
        "world_deepest_cm",
        VISIBLE_DEPTH,
        "The body is out of what it touches. It was {before:.0f} cm deep.",
        "The body still sinks {after:.0f} cm into scenery, a prop or a partner.",
        "Try a higher Avoid Penetration, or untick the contact that pulls it in.",
    ),
    (
        "foot_slide_cm_s",
        VISIBLE_SLIDE,
        "The feet are as firm as the source's. Copied, they slid {before:.0f} cm a second faster.",
        "Planted feet slide {after:.0f} cm a second faster than the source's.",
        "Try a higher Plant Feet, or give the Floor Height.",
    ),
)


def _shown(report: dict[str, Any], key: str) -> dict[str, float]:
    if key == "foot_slide_cm_s":
        return {state: added_slide(report, state) for state in ("before", "after")}
    return {state: (report[state] or {}).get(key) or 0.0 for state in ("before", "after")}


def mended(report: dict[str, Any]) -> list[str]:
    repairs = repair_lines(report)
    if report["after"] is None:
        return [
            *repairs,
            f"Rotations were copied, and nothing {'else ' * bool(repairs)}was mended. Choose the method Full for that.",
        ]
    before, after = (sum(contact[state]["kept"] for contact in report["contacts"]) for state in ("before", "after"))
    lines = repairs + [f"Contacts kept: {after} of {len(report['contacts'])}. Before: {before or 'none'}."] * bool(
        after
    )
    for key, limit, gone, *_ in _FAULTS:
        if (figures := _shown(report, key))["after"] < limit <= figures["before"]:
            lines.append(gone.format(**figures))
    return (lines or (["Nothing needed mending."] if not still_wrong(report) else [])) + loop_lines(report)


def verdict(reports: list[dict[str, Any]]) -> str:
    """One line for all characters."""
    if reports[0]["after"] is None:
        return "Rotations were copied."
    contacts = [contact["after"]["kept"] for report in reports for contact in report["contacts"]]
    if not contacts:
        return "Done. No contacts to keep."
    return f"Done. Contacts kept: {sum(contacts)} of {len(contacts)}."


def still_wrong(report: dict[str, Any]) -> list[Finding]:
    findings = [_miss(contact) for contact in report["contacts"] if not contact["after"]["kept"]]
    for key, limit, _, remains, advice in _FAULTS:
        if (figures := _shown(report, key))["after"] >= limit:
            progress = " It was {before:.0f}." * (figures["before"] > figures["after"] + 1)
            findings.append(Finding((remains + progress).format(**figures), advice))
    advice = "Try unticking the contacts there, or a lower Avoid Penetration."
    return findings + [Finding(line, advice) for line in harm_lines(report)]


def _miss(contact: dict[str, Any]) -> Finding:
    after, title = contact["after"], describe(contact["hand"], contact["part"], contact.get("other", ""))
    frames, gap = (after["missed_frames"][0][0], after["missed_frames"][-1][1]), after["gap_cm"] or 0.0
    if gap >= OUT_OF_REACH:
        advice = "Try dragging its place within reach, or untick it."
        return Finding(f"{title} is out of reach, by {gap:.0f} cm.", advice, frames)
    if gap >= NEAR:
        return Finding(f"{title} misses by {gap:.0f} cm.", "Try a higher Strength, or drag its place nearer.", frames)
    advice = "Try turning or moving it on a fix layer."
    return Finding(f"{title} is near, but does not lie as in the source.", advice, frames)
