"""From a take in its file's space to a skeleton and its motion in standard space, at their real size."""

from dataclasses import dataclass

import numpy as np

from ...humanoid.mirroring import mirrored_motion
from ...humanoid.pose import to_local
from ...humanoid.repair.supports import lowest_height, posed_points
from ...humanoid.rotations import between, nearest_rotation, rotate, transposed
from ...humanoid.skeleton import JOINT, JOINTS, MIRRORED, PARENTS, SIDES, both
from ...humanoid.types import Array, Motion
from ..bvh import LARGEST_VALUE
from .body_check import NEEDED
from .conventions import UNITS, UPS, Conventions, is_left_handed, leg_of, middle, units_by_size, units_by_speed, up_of
from .fitting import UP, fit_turns
from .gaps import bridged, gap_notes
from .takes import Points, Take

AT_ORIGIN = 2.0  # cm, within which hips are kept there
ANKLE_SHARE = 0.095  # an ankle's height over the leg's length
FROM_Y_UP = between(UPS["y"], UP).round()


@dataclass(frozen=True)
class Performance:
    joints: Array  # [52, 3] cm, standing on the floor in the reference pose
    present: Array  # [52] bool
    motion: Motion
    notes: tuple[str, ...]


def _whole_points(take: Take) -> tuple[Points, list[str]]:
    """Gaps are bridged as seen from the hips, so that a lost hand goes along with the body."""
    points = {name: np.where(np.abs(track) < LARGEST_VALUE, track, np.nan) for name, track in take.points.items()}
    points = {name: track for name, track in points.items() if np.isfinite(track).all(1).any()}
    if not {f"{name}.{side}" for name in NEEDED for side in SIDES} <= points.keys():
        raise ValueError("its limbs lie out of all bounds")
    cloud = np.array(list(points.values()))
    unseen = (np.ptp(cloud, axis=0) == 0).all(-1)  # all points in one place: a frame without a person
    cloud[:, unseen] = np.nan
    points = dict(zip(points, cloud, strict=True))
    hips = bridged(middle(points, "thigh"), "pelvis")
    whole = {name: hips + bridged(track - hips, name) for name, track in points.items()}
    if not leg_of(whole) > 0:
        raise ValueError("its legs have no length")
    return whole, gap_notes(~np.isfinite(cloud).all((0, 2)))


def _posed(take: Take, travel: Array) -> Points:
    offsets = {name: place @ FROM_Y_UP for name, place in take.body.items()}
    points: Points = {"hips": travel - take.turns["hips"] @ offsets["pelvis"]}
    for name in list(take.turns)[1:]:
        parent = JOINTS[PARENTS[JOINT[name]]]
        points[name] = points[parent] + take.turns[parent] @ (offsets[name] - offsets[parent])
    return points


def _rest_joints(points: Points, turns: Points, body: Points) -> Array:
    """Each bone has its median shape, the same on both sides. One that was not seen is the typical body's."""
    trunks = [np.linalg.norm(middle(each, "upper_arm") - middle(each, "thigh"), axis=-1) for each in (points, body)]
    size, places, joints = np.median(trunks[0]) / trunks[1], {0: middle(points, "thigh")}, np.zeros((len(JOINTS), 3))
    for joint, parent in enumerate(PARENTS[1:], 1):
        name, above = JOINTS[joint], JOINTS[parent]
        offset = size * (body[name] - body[above])
        if name in turns:
            if name in points:
                offset = np.median(rotate(transposed(turns[above]), points[name] - places[parent]), 0)
            places[joint] = points.get(name, places[parent] + turns[above] @ offset)
        joints[joint] = joints[parent] + offset
    joints = (joints + joints[MIRRORED] * (-1, 1, 1)) / 2
    return np.asarray(joints + UP * (ANKLE_SHARE * leg_of(points) - joints[both("foot")[0], 2]))


def standardised(take: Take, given: Conventions) -> Performance:
    said: list[str] = []

    def settled(words: str, flag: object, stated: object, found: object, how: str = "inferred") -> str:
        value, origin = (flag, "given") if flag else (stated, "from the file") if stated else (found, how)
        said.append(f"{words.format(value)} ({origin})")
        return str(value)

    fps = float(settled("{:.5g} frames a second", given.fps, take.fps, take.usual_fps, "assumed"))
    if take.travel is None:
        points, gaps = _whole_points(take)
        units = settled("lengths in {}", given.units, take.units, units_by_size(points))
        points = {name: UNITS[units] * track for name, track in points.items()}
    else:
        units = settled("lengths in {}", given.units, take.units, units_by_speed(take.travel, fps))
        points, gaps = _posed(take, UNITS[units] * take.travel.clip(-LARGEST_VALUE, LARGEST_VALUE)), []
    found = "left" if not take.turns and is_left_handed(points) else "right"
    mirrored = settled("{}-handed", given.handedness, None, found) == "left"
    is_placed = bool(np.abs(middle(points, "thigh") if take.travel is None else 100 * take.travel).max() > AT_ORIGIN)
    found, how = up_of(points, take.ups, is_placed=is_placed).upper(), "inferred" if take.ups[1:] else "the writer's"
    up = settled("{} up", given.up and given.up.upper(), None, found, how).lower()

    axes = between(UPS[up], UP).round() * ([[-1], [1], [1]] if mirrored and not take.turns else 1)
    points = {name: track @ axes.T for name, track in points.items()}
    turns = {name: axes @ turn @ FROM_Y_UP.T for name, turn in take.turns.items()} or fit_turns(points, take.body, fps)
    joints, present = _rest_joints(points, turns, take.body), np.array([name in turns for name in JOINTS])
    world = nearest_rotation(np.stack([turns.get(name, turns["hips"]) for name in JOINTS], 1))
    motion = Motion(to_local(world, present), middle(points, "thigh"), fps)
    # These files have their origins anywhere: at the camera, in the chest, or at the first frame's hips.
    motion.root[:, 2] -= np.percentile(lowest_height(posed_points(joints, motion.rotations, motion.root)[1]), 15)
    notes = f"Read as {take.layout}: {', '.join(said)}.", *take.notes, *gaps
    return Performance(joints, present, mirrored_motion(motion) if mirrored and take.turns else motion, notes)
