"""The report of one retargeting: plain JSON data, and a few lines of text."""

from dataclasses import asdict
from typing import Any

from ..common.settings import FEET, OFF, Costume, Options
from ..contact import describe, part_name
from ..creature.kinds import kind_of
from ..humanoid.clip.source_clip import SourceClip
from ..humanoid.repair.mends import RepairRecord, describe_mend
from ..humanoid.repair.sources import roughness_notes
from ..humanoid.rig.binding import Binding
from .faces import face_notes
from .harms import harm_lines

FORMAT_VERSION = 1
VISIBLE_DEPTH, VISIBLE_SLIDE = 2.5, 1.0  # cm, and cm/s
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

    def shifted(contact: dict[str, Any]) -> dict[str, Any]:
        return contact | {"first": start + contact["first"], "last": start + contact["last"]}

    def on_scene_frames(contact: dict[str, Any]) -> dict[str, Any]:
        states = {
            state: contact[state]
            | {"missed_frames": [[start + a, start + b] for a, b in contact[state]["missed_frames"]]}
            for state in ("before", "after")
        }
        return shifted(contact) | states

    jerk = figures.get("worst_jerk")
    return {
        "format_version": FORMAT_VERSION,
        "source": source_clip.binding.anatomy.rig.name,
        "target": target.anatomy.rig.name,
        "action": action,
        "method": options.method,
        "body": kind_of(target.character),
        "device": figures.get("device", "cpu"),
        "frames": [start, start + len(source_clip.motion) - 1],
        "fps": source_clip.motion.fps,
        "before": figures.get("before"),
        "after": figures.get("after"),
        "contacts": [on_scene_frames(contact) for contact in figures.get("contacts", [])],
        "incidental": [shifted(contact) for contact in figures.get("incidental", [])],
        "harm": figures.get("harm"),
        "source_slide_cm_s": figures.get("source_slide_cm_s"),
        "loop": figures["loop"],
        "worst_jerk": jerk and jerk | {"frame": start + jerk["frame"]},
        "costume": [each | {"frame": start + each["frame"]} for each in figures.get("costume", [])],
        "face": figures.get("face"),
        "repair": source_clip.repair and _repair_part(source_clip.repair, start),
        "target_reused": figures.get("target_reused", False),
        "seconds": {stage: round(value, 3) for stage, value in (figures.get("seconds", {}) | seconds).items()},
        "notes": [
            *source_clip.notes,
            *([] if source_clip.repair or target.character.plan else roughness_notes(source_clip.motion)),
            *_creature_notes(target, options),
            *_rig_notes(source_clip.binding),
            *_rig_notes(target),
            *figures.get("notes", []),
            *_costume_notes(figures.get("costume", []), start, options.costume),
            *face_notes(figures.get("face"), target.anatomy.rig.name),
            *notes,
        ],
    } | ({"steps": figures["steps"]} if "steps" in figures else {})


def _repair_part(record: RepairRecord, start: int) -> dict[str, Any]:
    def on_scene_frames(spans: list[list[int]]) -> list[list[int]]:
        return [[start + first, start + last] for first, last in spans]

    mended = [asdict(mend) | {"frames": on_scene_frames(mend.frames)} for mend in record.mends]
    return {"mended": mended, "stances": dict(zip(FEET, map(on_scene_frames, record.stances), strict=False))}


def repair_lines(report: dict[str, Any]) -> list[str]:
    """Lost joints share a line, for there may be dozens."""
    if not report.get("repair"):
        return []
    mended = report["repair"]["mended"]
    lines = [describe_mend(**mend) for mend in mended if mend["fault"] != "lost_limb"]
    if lost := [mend for mend in mended if mend["fault"] == "lost_limb"]:
        parts = part_name(lost[0]["part"]) if len(lost) == 1 else f"motion of {len(lost)} joints"
        spans = sorted({(first, last) for mend in lost for first, last in mend["frames"]})
        lines.insert(0, describe_mend("lost_limb", [list(span) for span in spans], 0.0, parts))
    return lines


def _costume_notes(worn: list[dict[str, Any]], start: int, costume: Costume | None) -> list[str]:
    """Parts that need the same advice share a line, for there may be dozens."""
    swings = bool(costume and costume.swings)
    notes: dict[str, list[str]] = {}
    for each in sorted(worn, key=lambda each: -max(each["under_floor_cm"], each["in_body_cm"])):
        depths = {"under the floor": each["under_floor_cm"], "into the body": each["in_body_cm"]}
        if how := " and ".join(f"{depth:.0f} cm {where}" for where, depth in depths.items() if depth >= VISIBLE_DEPTH):
            if not each["bones"]:
                advice = "Move Costume cannot help what is rigid, or has no bones of its own."
            elif each["moved"]:
                advice = "It is squeezed there, or has too few bones to bend. Try a softer material."
            else:
                advice = (
                    "Give it a material, to let it move."
                    if costume or each["material"] == OFF
                    else "Move Costume would help."
                )
            notes.setdefault(advice, []).append(f"'{each['name']}' goes {how}, most on frame {start + each['frame']}.")
    more = {advice: [f"So do {len(own) - 3} more."] * (len(own) > 3) for advice, own in notes.items()}
    lines = [" ".join([*own[:3], *more[advice], advice]) for advice, own in notes.items()]
    return lines + ["No chain of bones was found that could swing."] * (swings and not any(e["bones"] for e in worn))


def _creature_notes(target: Binding, options: Options) -> list[str]:
    if not target.character.plan:
        return []
    ran = "Its chains were copied" if options.method == "copy" else "Its contacts were solved on its own chains"
    return [f"'{target.anatomy.rig.name}' is {kind_of(target.character)}. {ran}, with no network, repair or costume."]


def _rig_notes(binding: Binding) -> list[str]:
    anatomy, notes = binding.anatomy, []
    if anatomy.flesh is None:
        stand_in = "stick figure" if anatomy.creature else "mannequin"
        notes.append(f"'{anatomy.rig.name}' has no skinned body, so a {stand_in} was fitted to it.")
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


def loop_lines(report: dict[str, Any]) -> list[str]:
    return ["Taken as a loop."] * bool(report.get("loop"))


def added_slide(report: dict[str, Any], state: str) -> float:
    """The cm/s by which the feet slide faster than the source's, "before" or "after"."""
    return max(
        ((report.get(state) or {}).get("foot_slide_cm_s") or 0.0) - (report.get("source_slide_cm_s") or 0.0), 0.0
    )


def _slide_lines(report: dict[str, Any]) -> list[str]:
    slide = report.get("source_slide_cm_s") or 0.0
    return [f"The source's own feet slide at {slide:g} cm/s, on legs of this length."] * (slide >= VISIBLE_SLIDE)


def _jerk_lines(report: dict[str, Any]) -> list[str]:
    if not (jerk := report.get("worst_jerk")):
        return []
    peaks = f"from {jerk['copy_peak_cm']:g} to {jerk['peak_cm']:g} cm"
    return [f"Peak jerk, {part_name(jerk['joint'])} on frame {jerk['frame']}: {peaks}"]


def summary(report: dict[str, Any]) -> str:
    first, last = report["frames"]
    head = (
        f"{report['action']}: "
        f"frames {first} to {last}, {report['method']} on {report['device']}, {report['seconds']['total']:.1f} s"
    )
    details = [
        *loop_lines(report),
        *repair_lines(report),
        *figure_lines(report),
        *_slide_lines(report),
        *_jerk_lines(report),
        *harm_lines(report),
        *(f"Missed: {text}" for text, _ in missed_contacts(report)),
        *report["notes"],
    ]
    return "\n".join([*report.get("steps", []), "\n  ".join([head, *details])])
