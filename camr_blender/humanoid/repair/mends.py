"""What a repair did, as data for the report and in words."""

from dataclasses import dataclass, replace

from ..types import Array
from .tracks import runs

SPANS_LISTED, PAUSE_SECONDS = 4, 0.5
_WORDS = {
    "jitter": "Jitter of {amount:.1f} degrees was removed on {frames}.",
    "lost_limb": "The estimate lost the {part} on {frames}. That was bridged.",
    "lost_root": "The body jumped by {amount:.0f} cm on {frames}, and was put back.",
    "skate": "The feet skated {amount:.0f} cm a second on {frames}, and were planted.",
    "hover": "The body was up to {amount:.0f} cm off the floor on {frames}, and was put on it.",
    "touch": "The hands missed each other by up to {amount:.0f} cm on {frames}, and now meet.",
}


@dataclass(frozen=True)
class Mend:
    fault: str  # a key of _WORDS
    frames: list[list[int]]  # first and last of each run, counting from zero
    amount: float  # degrees, cm/s or cm
    part: str = ""  # a joint


@dataclass(frozen=True)
class RepairRecord:
    mends: list[Mend]
    stances: list[list[list[int]]]  # the runs of frames on which each foot is planted
    is_rough: bool = False  # so that its touches are only about right
    planted: Array | None = None  # [F, 4] how surely the heels and the balls are, if they were planted anew

    def within(self, first: int, count: int) -> "RepairRecord":
        """For so many frames from the `first` on."""

        def spans(own: list[list[int]]) -> list[list[int]]:
            return [[max(a - first, 0), min(b - first, count - 1)] for a, b in own if b >= first and a < first + count]

        mends = [replace(mend, frames=own) for mend in self.mends if (own := spans(mend.frames))]
        planted = None if self.planted is None else self.planted[first : first + count]
        return RepairRecord(mends, [spans(own) for own in self.stances], self.is_rough, planted)

    def at_rate(self, rate: float) -> "RepairRecord":
        """On frames that are `rate` times as many."""

        def spans(own: list[list[int]]) -> list[list[int]]:
            return [[round(frame * rate) for frame in span] for span in own]

        mends = [replace(mend, frames=spans(mend.frames)) for mend in self.mends]
        return replace(self, mends=mends, stances=[spans(own) for own in self.stances])


def mends_on(fault: str, mask: Array, amount: float, part: str = "", fps: float = 0.0) -> list[Mend]:
    """One mend, or none if no frame is marked. With `fps`, runs that are near each other are joined."""
    spans: list[list[int]] = []
    for run in runs(mask):
        joins = spans and run[0] - spans[-1][1] <= PAUSE_SECONDS * fps
        spans.append([spans.pop()[0] if joins else run[0], run[-1]])
    return [Mend(fault, spans, round(float(amount), 2), part)] if spans else []


def frames_text(spans: list[list[int]]) -> str:
    listed = ", ".join(str(a) if a == b else f"{a}\N{EN DASH}{b}" for a, b in spans[:SPANS_LISTED])
    more = f" and {len(spans) - SPANS_LISTED} more" * (len(spans) > SPANS_LISTED)
    return f"frame{'s' * (spans[0][0] != spans[-1][1])} {listed}{more}"


def describe_mend(fault: str, frames: list[list[int]], amount: float, part: str) -> str:
    return _WORDS[fault].format(frames=frames_text(frames), amount=amount, part=part)
