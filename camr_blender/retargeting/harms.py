"""The ways in which a result may be worse than copied rotations, and from what value each of them shows."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Harm:
    visible: float
    text: str


HARMS = {
    "bob_cm": Harm(10, "The hips rise and fall by {:.0f} cm more than in the copy."),
    "flight_lost_pct": Harm(30, "A foot is on the floor on {:.0f}% of the frames that should be in the air."),
    "knock_pct": Harm(25, "The feet have lost half of their gap on {:.0f}% of the frames."),
    "twist_deg": Harm(55, "An elbow or a knee is wrung by {:.0f}\N{DEGREE SIGN}."),
    "shrug_deg": Harm(33, "A shoulder is shrugged by {:.0f}\N{DEGREE SIGN}."),
    "spine_deg": Harm(45, "The spine bends by {:.0f}\N{DEGREE SIGN} more than in the copy."),
    "elbow_deg": Harm(25, "A free arm bends by {:.0f}\N{DEGREE SIGN} towards the body."),
    "swing_lost_pct": Harm(30, "A free arm has lost {:.0f}% of its swing."),
    "seam_cm": Harm(1.5, "The clip's end is {:.0f} cm further from its start than in the copy."),
    "pop_cm": Harm(4, "A limb pops by {:.0f} cm."),
    "slide_cm_s": Harm(5, "The feet slide {:.0f} cm a second faster than in the copy."),
}


def harm_shares(report: dict[str, Any]) -> dict[str, float]:
    """Each harm over the value from which it shows."""
    return {key: value / HARMS[key].visible for key, value in (report.get("harm") or {}).items()}


def harm_lines(report: dict[str, Any]) -> list[str]:
    return [HARMS[key].text.format(report["harm"][key]) for key, share in harm_shares(report).items() if share >= 1]
