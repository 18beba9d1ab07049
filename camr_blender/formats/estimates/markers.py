"""From named markers on the skin to the points of a body."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...humanoid.rotations import unit
from ...humanoid.skeleton import SIDE_SIGN, SIDES
from ...humanoid.types import Array
from . import bodies
from .body_check import misfit_of
from .conventions import UNITS, any_up, middle
from .takes import NoMotion, Points, Take


def _either_side(words: str) -> str:
    """A joint's name, with any word for the side of it that the marker is on."""
    place = "lat(eral)?|med(ial)?|in(ner|side)?|out(er|side)?|[lm]"
    return f"({place})?({words})({place}|radi(us|al)|ulnar?|thumb|pinky|[ab12])?"


# For each point, patterns of its markers' names, the best first. Several that fit one pattern are averaged. They have
# the abbreviations of Vicon, Motek, Qualisys, OptiTrack, OpenSim and the ISB.
_EPICONDYLE = _either_side("epi(c|condyle)?")  # a knee's or an elbow's
_SIDED = {
    "thigh": ("hip(jc|joint|cent(re|er))?|hjc|upleg",),
    "trochanter": ("gtro?|gt|ftc|(greater)?troc(h|hanter)?",),
    "waist_front": ("asis?|ias|fwt|waistfront",),
    "waist_back": ("psis?|ips|bwt|waistback",),
    "shin": (
        "kjc|kneejc",
        _either_side("knee") + "|kn[eim]|[lm](kne?|fc|fe|ek)|f[lm]e|knee(lat|med)epicondyle",
        _EPICONDYLE,
    ),
    "foot": ("ajc|anklejc", _either_side("ankle|mal(l|leolus)?") + "|[lm]?ank|an[im]|med|[lm]m|fal|tam"),
    "heel": ("hee?l(back|foot)?|hee|cal(c|caneus)?|fcc",),
    "toe_tip": ("(big|small)toe|footindex", _either_side("toe") + "|toetip|5meta|f?mt?[15]", "mt2|fm2"),
    "upper_arm": ("sjc|shoulder", "sho|acr(omi(um|on))?|shouldertop|sa[aet]", "[fb]sh"),
    "forearm": ("ejc", _either_side("elbow|elb") + "|[lmi]el|[lm]ee|h[lm]e|arm(lat|med)epicondyle", _EPICONDYLE),
    "hand": ("wjc", _either_side("wrist|wri") + "|wr[abru]?|[io]wr|[lm]w|faradius|faulna|[ru]sp|(radial|ulnar)styloid"),
    "index1": ("index1?",),
    "pinky1": ("pinky1?",),
    "eye": ("eye",),
    "ear": ("ear",),
}
_MIDDLE = {
    "nape": ("neck",),
    "nose": ("nose",),
    "crown": ("headtop|tophead", "head"),
    "c7": ("c7|cv7",),
    "sacrum": ("v?sacr(al|um)?",),
}
_PATTERNS = _MIDDLE | {
    f"{point}.{side[0]}": tuple(f"(p?{side}|{side[0]})({each})|({each})({side}|{side[0]})" for each in patterns)
    for point, patterns in _SIDED.items()
    for side in ("left", "right")
}
HIP_CENTRE = (0.36, -0.19, 0.30)  # out, forwards and down from between the front spines, in their distance (Bell 1990)
LEAST_SEEN = 0.2  # of the frames; a marker that was taken off after a calibration has less
NAMES_LISTED = 12


def _has(points: Points, name: str) -> bool:
    return all(f"{name}.{side}" in points for side in SIDES)


def _with_hips(points: Points) -> Points:
    """The hip joints lie deep, so they are placed from the pelvis if no marker names them."""
    has = partial(_has, points)
    if not has("thigh") and has("waist_front") and has("shin") and (has("waist_back") or "sacrum" in points):
        front, across = middle(points, "waist_front"), points["waist_front.l"] - points["waist_front.r"]
        width = np.nanmedian(np.linalg.norm(across, axis=1))
        down = unit(np.cross(across, front - (middle(points, "waist_back") if has("waist_back") else points["sacrum"])))
        forwards = unit(np.cross(down, across))
        down *= np.sign(np.nanmean((down * (middle(points, "shin") - front)).sum(1)))
        centre = front + width * (HIP_CENTRE[1] * forwards + HIP_CENTRE[2] * down)
        points |= {"thigh.l": centre + HIP_CENTRE[0] * across, "thigh.r": centre - HIP_CENTRE[0] * across}
    for name in ("trochanter", "waist_front"):
        if not has("thigh") and has(name):
            points |= {f"thigh.{side}": points[f"{name}.{side}"] for side in SIDES}
    return points


def _take_of(points: Points, take: Take) -> Take:
    """A gait laboratory often marks no arms, which then hang beside the trunk."""
    has, notes = partial(_has, points), take.notes
    if has("thigh") and has("shin") and not (has("forearm") or has("hand")) and (has("upper_arm") or "c7" in points):
        hips, left = middle(points, "thigh"), points["thigh.l"] - points["thigh.r"]
        up = (middle(points, "upper_arm") if has("upper_arm") else points["c7"]) - hips
        out = unit(left) * np.linalg.norm(up, axis=1, keepdims=True)
        for side, sign in SIDE_SIGN.items():
            top = points.setdefault(f"upper_arm.{side}", hips + 0.88 * up + 0.31 * sign * out)
            points |= {
                f"forearm.{side}": top - 0.53 * up + 0.08 * sign * out,
                f"hand.{side}": top - up + 0.14 * sign * out,
            }
        notes = ("The arms have no markers, so they hang.",)
    return replace(take, points={name: own for name, own in points.items() if name in take.body}, notes=notes)


def _points(markers: Points) -> Points:
    plain = [(re.sub(r"_study|[^a-z0-9]", "", name.lower()), track) for name, track in markers.items()]
    seen = [
        (re.sub(r"^waist([lr])", r"\1waist", name), track)
        for name, track in plain
        if np.isfinite(track).all(1).mean() >= LEAST_SEEN
    ]
    points = {}
    for point, patterns in _PATTERNS.items():
        fitting = ([track for name, track in seen if re.fullmatch(pattern, name)] for pattern in patterns)
        if tracks := next(filter(None, fitting), None):
            points[point] = np.mean(tracks, 0)
    return _with_hips(points)


def _subjects(names: Sequence[str], places: Array, separator: str) -> dict[str, Points]:
    """A name that comes again is another person's."""
    subjects: dict[str, Points] = {}
    counts: Counter[str] = Counter()
    for name, track in zip(names, places.swapaxes(0, 1), strict=True):
        subject, _, marker = name.rpartition(separator)
        counts[name] += 1
        subjects.setdefault(f"{subject} {counts[name]}" if counts[name] > 1 else subject, {})[marker] = track
    return subjects


def marker_takes(names: Sequence[str], places: Array, fps: float, units: str) -> list[tuple[str, Take]]:
    """One for each subject, from [F, markers, 3] places."""
    places = np.where((places == 0).all(-1, keepdims=True), np.nan, places)  # as some systems write an unseen marker
    take = Take("markers", bodies.KEYPOINTS, ups=any_up("y"), fps=fps if 1 <= fps <= 10_000 else None)
    take, misfits = replace(take, units=units.lower() if units.lower() in UNITS else None), []
    for separator in ":_":
        subjects = _subjects(names, places, separator)
        found = {subject: _take_of(_points(markers), take) for subject, markers in subjects.items()}
        own = {subject: misfit_of(each.points, take.body) for subject, each in found.items()}
        if whole := [subject for subject, misfit in own.items() if misfit.amount <= 1]:
            return [(subject or "person 1", found[subject]) for subject in whole]
        misfits += [(-len(found[subject].points), misfit) for subject, misfit in own.items()]
    listed = ", ".join(name[:30] for name in names[:NAMES_LISTED]) + " and more" * (len(names) > NAMES_LISTED)
    raise NoMotion(
        f"{min(misfits)[1].words if misfits else 'it has no markers'}. Its markers are {listed or 'none'}. "
        "camr needs the hips, knees, ankles and shoulders, with names like LHip, RKNE or R_ankle_lat"
    )
