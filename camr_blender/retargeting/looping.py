"""Decides whether all that is solved together is one loop, and closes it."""

from dataclasses import replace

import numpy as np

from ..errors import RetargetError
from ..humanoid.loops import (
    CLOSED,
    NEARLY_CLOSED,
    SHORTEST_PERIOD,
    closed_motion,
    closed_path,
    find_period,
    travel_in,
)
from ..worker.requests import SolveRequest, Thing

SAME_WAY, SAME_TURN = 2.0, 0.1  # cm, and between the rotation matrices of a thing


def as_loop(request: SolveRequest, wanted: bool | None) -> tuple[SolveRequest, int]:
    """With the frames of one cycle, or zero if it is no loop. Unless a loop is `wanted`, only `full` and `network`
    change a clip to close it."""
    is_alone = len(request.pairs) == 1 and not (request.scenery or request.props)
    may_close = bool(wanted) or request.method in ("full", "network")
    # Leading a body to its first pose would take it off what it touches.
    widest_seam = NEARLY_CLOSED if is_alone and may_close else CLOSED
    periods = [
        find_period(pair.motion, forced=bool(wanted), widest_seam=widest_seam, body=pair.source)
        for pair in request.pairs
    ]
    period = periods[0] if wanted or len(set(periods)) == 1 else 0
    if wanted and not period:
        raise RetargetError(f"A loop needs more than {SHORTEST_PERIOD} frames. Choose more, or switch off Loop.")
    if wanted is False or not period:
        return request, 0
    if not _ends_together(request, period):
        if not wanted:
            return request, 0
        raise RetargetError(
            "The characters, scenery and props do not end as they began against each other, so they cannot loop. "
            "Choose frames on which they do, or switch off Loop."
        )
    return (_closed(request, period) if may_close else request), period


def _ends_together(request: SolveRequest, period: int) -> bool:
    """Whether everyone and everything has come the same way in one cycle, and no thing has turned."""
    paths = [thing.path for thing in (*request.scenery, *(prop.thing for prop in request.props))]
    changes = [path[min(period, len(path) - 1)] - path[0] for path in paths]
    ways = [pair.source_size * travel_in(pair.motion.root, period) for pair in request.pairs]
    has_turned = any(np.abs(change[:, :3]).max() > SAME_TURN for change in changes)
    return not has_turned and bool(np.ptp([*ways, *(change[:, 3] for change in changes)], axis=0).max() < SAME_WAY)


def _closed(request: SolveRequest, period: int) -> SolveRequest:
    def closed_thing(thing: Thing) -> Thing:
        fps = request.pairs[0].motion.fps
        return replace(thing, path=closed_path(thing.path, period, fps)) if len(thing.path) > 1 else thing

    pairs = []
    for pair in request.pairs:
        travels = bool(travel_in(pair.motion.root, period).any())
        pairs.append(
            replace(pair, motion=closed_motion(pair.motion, period), copy=closed_motion(pair.copy, period, travels))
        )
    props = [replace(prop, thing=closed_thing(prop.thing)) for prop in request.props]
    return replace(request, pairs=pairs, scenery=list(map(closed_thing, request.scenery)), props=props, period=period)
