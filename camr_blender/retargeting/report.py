"""The report of one retargeting: plain JSON data, and a few lines of text."""

from typing import Any

from ..common.settings import Options
from ..contact import describe
from ..humanoid.clip.source_clip import SourceClip
from ..humanoid.rig.binding import Binding

FORMAT_VERSION = 1
FIGURES = {
    "contacts_kept_pct": ("Contacts kept", "%"),
    "buried_pct": ("Arms buried", "%"),
    "deepest_cm": ("Deepest", " cm"),
    "foot_slide_cm_s": ("Foot slide", " cm/s"),
    "rests_kept_pct": ("Rests kept", "%"),
    "legs_deepest_cm": ("Legs deepest", " cm"),
    "under_floor_cm": ("Under the floor", " cm"),
    "world_kept_pct": ("World contacts kept", "%"),
    "world_deepest_cm": ("Deepest in the world", " cm"),
}


def make_report(
    source_clip: SourceClip,
    target: Binding,
    options: Options,
    figures: dict[str, Any],
    action: str,
    seconds: dict[str, float],
    notes: list[str],
) -> dict[str, Any]:
    start = source_clip.first_frame

    def on_scene_frames(contact: dict[str, Any]) -> dict[str, Any]:
        states = {
            state: contact[state]
            | {"missed_frames": [[start + a, start + b] for a, b in contact[state]["missed_frames"]]}
            for state in ("before", "after")
        }
        return contact | states | {"first": start + contact["first"], "last": start + contact["last"]}

    return {
        "format_version": FORMAT_VERSION,
        "source": source_clip.binding.anatomy.rig.name,
        "target": target.anatomy.rig.name,
        "action": action,
        "method": options.method,
        "device": figures.get("device", "cpu"),
        "frames": [start, start + len(source_clip.motion) - 1],
        "fps": source_clip.motion.fps,
        "before": figures.get("before"),
        "after": figures.get("after"),
        "contacts": [on_scene_frames(contact) for contact in figures.get("contacts", [])],
        "target_reused": figures.get("target_reused", False),
        "seconds": {stage: round(value, 3) for stage, value in (figures.get("seconds", {}) | seconds).items()},
        "notes": [
            *source_clip.notes,
            *_rig_notes(source_clip.binding),
            *_rig_notes(target),
            *figures.get("notes", []),
            *notes,
        ],
    }


def _rig_notes(binding: Binding) -> list[str]:
    anatomy, notes = binding.anatomy, []
    if anatomy.flesh is None:
        notes.append(f"'{anatomy.rig.name}' has no skinned body, so a mannequin was fitted to it.")
    if anatomy.misnamed:
        notes.append(f"The bones of '{anatomy.rig.name}' that are named left are on its right, and were taken as such.")
    if anatomy.doubts:
        notes.append(f"Check the bone map of '{anatomy.rig.name}'. In doubt: {', '.join(anatomy.doubts)}.")
    return notes


def with_partners(reports: list[dict[str, Any]]) -> dict[str, Any]:
    """The first character's report, with any others inside it."""
    return reports[0] | ({"partners": reports[1:]} if reports[1:] else {})


def missed_contacts(report: dict[str, Any]) -> list[tuple[str, int]]:
    """A line of text for each contact that was not kept, and the first frame on which it misses."""
    missed = []
    for contact in report["contacts"]:
        if not (after := contact["after"])["kept"]:
            first, last = after["missed_frames"][0][0], after["missed_frames"][-1][1]
            title = describe(contact["hand"], contact["part"], contact.get("other", ""))
            missed.append((f"{title}, frames {first}\N{EN DASH}{last}", first))
    return missed


def figure_lines(report: dict[str, Any]) -> list[str]:
    """Copied rotations against the result."""
    before, after = report["before"], report["after"] or {}
    return [
        f"{label}: from {before[key]:g} to {after[key]:g}{unit}"
        for key, (label, unit) in FIGURES.items()
        if after.get(key) is not None
    ]


def summary(report: dict[str, Any]) -> str:
    first, last = report["frames"]
    head = (
        f"{report['action']}: "
        f"frames {first} to {last}, {report['method']} on {report['device']}, {report['seconds']['total']:.1f} s"
    )
    details = [*figure_lines(report), *(f"Missed: {text}" for text, _ in missed_contacts(report)), *report["notes"]]
    return "\n  ".join([head, *details])
