"""Contacts as bars in the timeline, and dragging their ends."""

from dataclasses import dataclass
from typing import ClassVar

import bpy
from bpy.types import Context, Event, Operator, PropertyGroup

from . import drawing
from .steering import HELD, KEPT, MISSED, UNSOLVED, Drag, Shown, is_result_edited, row_for, shown_contacts

RULER, SCROLLER, LANE, BAR, GRAB = 27.0, 13.0, 9.0, 5.0, 6.0  # pixels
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
    """Under the ruler, each in the highest lane that is free. Lanes close up where there is little room."""
    if context.space_data.mode != "TIMELINE" or not context.scene.camr.show_handles:
        return []
    free_from: list[int] = []
    lanes: dict[object, tuple[Shown, int]] = {}
    for shown in sorted(shown_contacts(context.scene.camr), key=lambda each: each.contact.first):
        if (key := id(shown) if shown.row is None else -1 - shown.row) not in lanes:
            lane = next((at for at, frame in enumerate(free_from) if frame < shown.contact.first), len(free_from))
            free_from[lane : lane + 1] = [shown.contact.last + 2]
            lanes[key] = shown, lane
    top = context.region.height - RULER * drawing.pixel()
    step = min(LANE * drawing.pixel(), max(top - SCROLLER * drawing.pixel(), 0) / max(len(free_from) - 1, 1))
    return [Bar(shown, (shown.contact.first, shown.contact.last), top - step * lane) for shown, lane in lanes.values()]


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
        if not ends or distance(nearest := min(ends, key=distance)) > GRAB * drawing.pixel():
            return {"PASS_THROUGH"}
        _Dragged.bar, self._end = nearest
        return self.grab(context)

    def follow(self, context: Context, event: Event) -> None:
        if bar := _Dragged.bar:
            frame, (first, last) = round(context.region.view2d.region_to_view(event.mouse_region_x, 0)[0]), bar.frames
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
