"""Contacts as bars in the timeline, and dragging their ends."""

import json
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import bpy
from bpy.types import Context, Event, Operator, PropertyGroup

from ..scene.data.actions import curves_for, keys_of
from . import choices, drawing
from .contact_list import Shown, row_for, shown_contacts
from .steering import HELD, KEPT, MISSED, UNSOLVED, Drag, is_result_edited

RULER, KEYS = 27.0, 50.0  # pixels from the top to below each
SCROLLER, LANE, BAR, GRAB = 13.0, 9.0, 5.0, 6.0  # pixels
ENDS = ("first", "last")


@dataclass(frozen=True)
class Bar:
    shown: Shown
    frames: tuple[int, int]
    height: float  # in pixels


class _Dragged:
    bar: ClassVar[Bar | None] = None


def pixel_of(context: Context, frame: float) -> float:
    return float(context.region.view2d.view_to_region(frame, 0, clip=False)[0])


def bars(context: Context) -> list[Bar]:
    """Under the keys if there is room, each in the highest lane that is free. Lanes close up to fit."""
    if context.space_data.mode != "TIMELINE" or not context.scene.camr.show_handles:
        return []
    free_from: list[int] = []
    lanes: dict[object, tuple[Shown, int]] = {}
    for shown in sorted(shown_contacts(context.scene.camr), key=lambda each: each.contact.first):
        if (key := id(shown) if shown.row is None else -1 - shown.row) not in lanes:
            lane = next((at for at, frame in enumerate(free_from) if frame < shown.contact.first), len(free_from))
            free_from[lane : lane + 1] = [shown.contact.last + 2]
            lanes[key] = shown, lane
    has_room = context.region.height > (KEYS + SCROLLER) * drawing.pixel()
    top = context.region.height - (KEYS if has_room else RULER) * drawing.pixel()
    step = min(LANE * drawing.pixel(), max(top - SCROLLER * drawing.pixel(), 0) / max(len(free_from) - 1, 1))
    spans = [
        (within_clip(context, shown.contact.first), within_clip(context, shown.contact.last))
        for shown, _ in lanes.values()
    ]
    return [Bar(shown, span, top - step * lane) for span, (shown, lane) in zip(spans, lanes.values(), strict=True)]


@lru_cache(1)
def _frames_of(report: str) -> list[int]:
    return list(json.loads(report)["frames"])


def within_clip(context: Context, frame: int) -> int:
    settings = context.scene.camr
    first, last = _frames_of(settings.report) if settings.report and choices.has_result(settings) else (frame, frame)
    return min(max(frame, first), last)


def draw() -> None:
    context = bpy.context

    def span(first: float, last: float, height: float, width: float, colour: drawing.Colour) -> None:
        drawing.line((pixel_of(context, first), height), (pixel_of(context, last), height), width, colour)

    for bar in bars(context):
        colour = KEPT if bar.shown.mark and not is_result_edited(bpy.context.scene.camr) else UNSOLVED
        if _Dragged.bar and bar.shown == _Dragged.bar.shown:
            bar, colour = _Dragged.bar, HELD
        span(*bar.frames, bar.height, BAR if bar.shown.contact.enabled else 1, colour)
        for first, last in bar.shown.mark.missed if bar.shown.mark and colour == KEPT else ():
            span(first - 0.5, last + 0.5, bar.height, BAR, MISSED)
        for frame in bar.frames:
            drawing.dot((pixel_of(context, frame), bar.height), BAR / 2 + 0.5, colour)


def _is_on_key(context: Context, event: Event) -> bool:
    if event.mouse_region_y < context.region.height - (KEYS - GRAB) * drawing.pixel():
        return False
    first, last = (
        context.region.view2d.region_to_view(event.mouse_region_x + way * GRAB * drawing.pixel(), 0)[0]
        for way in (-1, 1)
    )
    things = context.selected_objects if context.scene.show_keys_from_selected_only else context.visible_objects
    actions = [(thing.animation_data.action, thing) for thing in things if thing.animation_data]
    frames = (keys_of(curve)[:, 0] for action, thing in actions if action for curve in curves_for(action, thing))
    return any(((first <= each) & (each <= last)).any() for each in frames)


class CAMR_OT_drag_contact_end(Drag, Operator):
    """Change where this contact starts or ends. Esc or a right click puts it back"""

    bl_idname = "camr.drag_contact_end"
    bl_label = "Move Contact's End"

    def invoke(self, context: Context, event: Event) -> set[str]:
        def distance(choice: tuple[Bar, int]) -> float:
            bar, end = choice
            beside = pixel_of(context, bar.frames[end]) + (end - 0.5) - event.mouse_region_x
            return abs(complex(beside, bar.height - event.mouse_region_y))

        ends = [(bar, end) for bar in bars(context) for end in range(2)]
        if (
            not ends
            or distance(nearest := min(ends, key=distance)) > GRAB * drawing.pixel()
            or _is_on_key(context, event)
        ):
            return {"PASS_THROUGH"}
        _Dragged.bar, self._end = nearest
        return self.grab(context)

    def follow(self, context: Context, event: Event) -> None:
        if bar := _Dragged.bar:
            frame = within_clip(context, round(context.region.view2d.region_to_view(event.mouse_region_x, 0)[0]))
            first, last = bar.frames
            _Dragged.bar = Bar(
                bar.shown, (first, max(frame, first)) if self._end else (min(frame, last), last), bar.height
            )
            context.region.tag_redraw()

    def drop(self, settings: PropertyGroup) -> bool:
        bar = _Dragged.bar
        if bar is None or bar.frames == (bar.shown.contact.first, bar.shown.contact.last):
            return False
        setattr(row_for(settings, bar.shown), ENDS[self._end], bar.frames[self._end])
        return True

    def let_go(self) -> None:
        _Dragged.bar = None


CLASSES = (CAMR_OT_drag_contact_end,)
