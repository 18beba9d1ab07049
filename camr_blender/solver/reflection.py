"""Solves a mirrored performance as the plain one, and mirrors the result.

A body's samples are scattered at random, and the network has a handedness. Either can move an elbow by a few
centimetres at almost no cost, so a symmetric body would not otherwise give a left and a right clip that match.
"""

from dataclasses import replace
from typing import Any

from ..contact import Contact
from ..humanoid.mirroring import FLIP, mirrored_character, mirrored_motion
from ..humanoid.skeleton import opposite
from ..worker.requests import ContactPreview, Solution, SolveRequest


def reflected_contact(contact: Contact) -> Contact:
    place = contact.place and (-contact.place[0], contact.place[1], contact.place[2])
    return replace(contact, hand=opposite(contact.hand), part=opposite(contact.part), place=place)


def reflected_request(request: SolveRequest) -> SolveRequest:
    """Its targets are their own mirror images, so they stay."""
    pairs = [
        replace(
            pair,
            source=mirrored_character(pair.source),
            motion=mirrored_motion(pair.motion),
            copy=mirrored_motion(pair.copy),
            planted=None if pair.planted is None else pair.planted[:, [1, 0, 3, 2]],
            edits=list(map(reflected_contact, pair.edits)),
        )
        for pair in request.pairs
    ]
    return replace(request, pairs=pairs)


def reflected_solution(solution: Solution) -> Solution:
    def renamed(entry: dict[str, Any]) -> dict[str, Any]:
        return entry | {key: opposite(entry[key]) for key in ("hand", "part", "joint") if key in entry}

    figures: dict[str, Any] = solution.figures | {
        key: list(map(renamed, solution.figures[key])) for key in ("contacts", "incidental")
    }
    figures["marks"] = [marks | {"ends": marks["ends"] * FLIP} for marks in figures["marks"]]
    figures["worst_jerk"] = figures["worst_jerk"] and renamed(figures["worst_jerk"])
    unedited = solution.unedited and mirrored_motion(solution.unedited)
    return replace(solution, motion=mirrored_motion(solution.motion), figures=figures, unedited=unedited)


def reflected_preview(preview: ContactPreview) -> ContactPreview:
    return ContactPreview(reflected_contact(preview.contact), preview.on_source * FLIP, preview.on_target * FLIP)
