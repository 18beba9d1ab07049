"""The panel's list of contacts, beside the marks that the last result has for them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import bpy
from bpy.types import PropertyGroup

from ..contact import Contact
from ..scene.showing.marks import Mark, load_marks
from ..scene.showing.preview import same_contact
from . import choices, showing


@dataclass(frozen=True)
class Shown:
    """A contact with its row of the list, how it fared in the result, or both."""

    contact: Contact
    row: int | None
    mark: Mark | None


def source_of(settings: PropertyGroup, mark: Mark) -> bpy.types.Object | None:
    """None for the first pair."""
    return choices.pair_rows(settings)[mark.pair].performer if mark.pair else None


def _likeness(contact: Contact, mark: Mark, by: str) -> float:
    """Zero unless the mark may be the contact's. A place that was moved may lie on another part."""
    same_part = contact.part == mark.part
    may_differ = contact.place is not None and contact.is_on_own_body and mark.contact.is_on_own_body
    if (contact.hand, contact.other, contact.by) != (mark.hand, mark.other, by) or not (same_part or may_differ):
        return 0
    shared = max(min(contact.last, mark.last) + 1 - max(contact.first, mark.first), 0)
    return (
        contact.enabled * shared / (max(contact.last, mark.last) + 1 - min(contact.first, mark.first)) * (1 + same_part)
    )


def shown_contacts(settings: PropertyGroup) -> list[Shown]:
    rows = {
        at: choices.contact_of(row, settings)
        for at, row in enumerate(settings.contacts)
        if choices.belongs(row, settings, settings.action)
    }
    shown, pairs = [], len(choices.pair_rows(settings))
    for mark in load_marks(settings.marks) if choices.has_result(settings) else ():
        if mark.pair < pairs:
            by = getattr(source_of(settings, mark), "name", "")
            likeness, row = max(((_likeness(each, mark, by), at) for at, each in rows.items()), default=(0, 0))
            shown.append(Shown(rows[row], row, mark) if likeness else Shown(mark.contact, None, mark))
    marked = {each.row for each in shown}
    return shown + [Shown(contact, at, None) for at, contact in rows.items() if at not in marked]


def row_for(settings: PropertyGroup, shown: Shown) -> PropertyGroup:
    """Highlighted. A contact that no preview has listed gets a row now."""
    if shown.row is None:
        assert shown.mark
        shown.contact.by = getattr(source_of(settings, shown.mark), "name", "")
        choices.store_contact(settings.contacts.add(), shown.contact, settings)
    showing.highlight(settings, len(settings.contacts) - 1 if shown.row is None else shown.row)
    return settings.contacts[settings.contact_index]


def list_contacts(settings: PropertyGroup, reports: Sequence[dict[str, Any]], *, afresh: bool) -> None:
    """Every contact of the result gets a row. Rows that were edited or previewed stay, and in an update all do."""
    for index in reversed(range(len(settings.contacts) * afresh)):
        row = settings.contacts[index]
        if not (row.group or row.moved or choices.contact_of(row, settings).edited):
            settings.contacts.remove(index)
    if not choices.has_result(settings):
        return
    found = []
    for shown in (shown for shown in shown_contacts(settings) if shown.mark and shown.row is None):
        assert shown.mark
        found.append(replace(shown.contact, by=getattr(source_of(settings, shown.mark), "name", "")))
    for index, report in enumerate(reports):
        for each in report["incidental"]:
            named = {"other": each.get("other", ""), "by": report["source"] if index else ""}
            span = each["first"], each["last"]
            found.append(
                Contact(each["hand"], each["part"], *span, enabled=False, detected=span, incidental=True, **named)
            )
    listed = choices.contacts(settings, settings.action)
    for contact in sorted(found, key=lambda contact: contact.first):
        if not any(each.by == contact.by and same_contact(each, contact) for each in listed):
            choices.store_contact(settings.contacts.add(), contact, settings)
