"""Generated bodies: for the demo, for tests, for training and for skeletons that have no mesh."""

from dataclasses import dataclass

import numpy as np

from ..pose import blend_skin
from ..skeleton import (
    FINGERS,
    HEIGHT,
    JOINT,
    JOINTS,
    PARENTS,
    SIDE_SIGN,
    SIDES,
    SPINE,
    THUMB_DIRECTION,
    both,
    finger_joints,
    leg_length,
    lineage,
)
from ..types import Array, Character
from .sculpt import Blob, sculpt


@dataclass(frozen=True)
class Build:
    """Proportions, each as a multiple of an average adult's."""

    chest: float = 1.0
    belly: float = 1.0
    hips: float = 1.0
    depth: float = 1.0  # of the trunk, front to back
    head: float = 1.0
    head_width: float = 1.0
    neck_length: float = 1.0
    shoulders: float = 1.0
    stance: float = 1.0
    arm_length: float = 1.0
    arm_girth: float = 1.0
    leg_length: float = 1.0
    leg_girth: float = 1.0
    hands: float = 1.0
    feet: float = 1.0


SLIM = Build()
BULKY = Build(
    chest=1.65, belly=2.4, hips=1.95, head=1.55, head_width=1.15, neck_length=0.8, shoulders=1.45, stance=1.7,
    arm_length=1.14, arm_girth=1.6, leg_length=0.8, leg_girth=1.7, hands=1.2, feet=1.15,
)  # fmt: skip

# Of the left hand: knuckle relative to the wrist, length, radius.
_FINGER_SHAPES = {
    "thumb": ((2.4, -2.2, -1.0), 10.0, 1.25),
    "index": ((9.6, -3.1, 0.0), 8.6, 0.98),
    "middle": ((9.9, -1.0, 0.1), 9.4, 1.0),
    "ring": ((9.5, 1.1, 0.0), 8.7, 0.95),
    "pinky": ((8.8, 3.1, -0.1), 7.0, 0.86),
}
_SEGMENT_STARTS = np.array([0.0, 0.44, 0.74])
_STATURE_OVER_BONES = 1.31  # over the length from ankle to shoulder


def make_mannequin(build: Build = SLIM, cell: float = 1.5) -> Character:
    """A body 180 tall in the reference pose. `cell` is the mesh's edge length in centimetres."""
    joints = mannequin_joints(build)
    vertices, triangles, weights = _flesh(joints, build, cell)
    scale = HEIGHT / vertices[:, 2].max()
    at_rest = np.tile(np.eye(3, 4), (len(JOINTS), 1, 1))
    return Character(joints * scale, np.ones(len(JOINTS), bool), at_rest, vertices * scale, triangles, weights)


def estimate_stature(heads: Array) -> float:
    """The height of a person with these [52, 3] joint positions, in their units."""
    trunk = np.linalg.norm(heads[both("upper_arm")].mean(0) - heads[0])
    return float(_STATURE_OVER_BONES * (leg_length(heads) + trunk))


def fit_mannequin(joints: Array, present: Array, bind: Array) -> Character:
    """An average body around a bare skeleton's reference pose."""
    joints, typical = joints.copy(), mannequin_joints(SLIM)
    for joint in np.flatnonzero(~present):
        joints[joint] = joints[PARENTS[joint]] + typical[joint] - typical[PARENTS[joint]]
    vertices, triangles, weights = _flesh(joints, SLIM, 2.0)
    # Bind it as a modelled mesh would be: in the rig's own rest pose.
    blended = (weights @ bind.reshape(-1, 12)).reshape(-1, 3, 4)
    shifts = blend_skin(np.zeros_like(vertices), weights, bind)
    bound = np.linalg.solve(blended[..., :3], (vertices - shifts)[..., None])[..., 0]
    return Character(joints, present, bind, bound.astype(np.float32), triangles, weights, stand_in=True)


def mannequin_joints(build: Build) -> Array:
    ankle, thigh, shin = 8.5 * build.feet, 43 * build.leg_length, 41.5 * build.leg_length
    offsets: dict[str, tuple[float, ...]] = {
        "hips": (0, 0, ankle + shin + thigh),
        "spine": (0, 1, 11),
        "spine1": (0, 0.5, 13),
        "spine2": (0, 0.5, 14),
        "neck": (0, 1, 20),
        "head": (0, -1.5, 10 * build.neck_length),
    }
    for side in SIDES:
        limbs: dict[str, tuple[float, ...]] = {
            "shoulder": (3, 0, 15),
            "upper_arm": (19 * build.shoulders - 3, 0.5, -1),
            "forearm": (29 * build.arm_length, 0, 0),
            "hand": (26 * build.arm_length, 0, 0),
            "thigh": (9.2 * build.stance, 0, 0),
            "shin": (0, 0, -thigh),
            "foot": (0, 0, -shin),
            "toe": (0, -13.5 * build.feet, -6.3 * build.feet),
        }
        for finger, (knuckle, length, _) in _FINGER_SHAPES.items():
            direction = THUMB_DIRECTION if finger == "thumb" else np.array([1, 0, 0])
            steps = [np.array(knuckle), *np.outer(np.diff(_SEGMENT_STARTS) * length, direction)]
            limbs |= {f"{finger}{number}": tuple(step * build.hands) for number, step in enumerate(steps, 1)}
        offsets |= {f"{name}.{side}": (x * SIDE_SIGN[side], y, z) for name, (x, y, z) in limbs.items()}
    local = np.array([offsets[name] for name in JOINTS], float)
    return np.array([local[lineage(joint)].sum(0) for joint in range(len(JOINTS))])


def _flesh(joints: Array, build: Build, cell: float) -> tuple[Array, Array, Array]:
    """The body and each hand are separate shells, because fingers need a finer mesh."""
    body = _trunk(joints, build)
    for side in SIDES:
        body += _arm(joints, build, side) + _leg(joints, build, side)
    hand_cell = min(cell / 3, 0.6) * build.hands
    shells = [(body, cell, 1.3), *((_hand(joints, build, side), hand_cell, 0.25) for side in SIDES)]
    vertices, triangles, weights = [], [], []
    count = 0
    for blobs, edge, softness in shells:
        points, faces = sculpt(blobs, edge, floor=0.0)
        vertices.append(points)
        triangles.append(faces + count)
        weights.append(_skin_weights(points, blobs, joints, softness))
        count += len(points)
    return (
        np.concatenate(vertices).astype(np.float32),
        np.concatenate(triangles).astype(np.int32),
        np.concatenate(weights),
    )


def _skin_weights(points: Array, blobs: list[Blob], joints: Array, softness: float) -> Array:
    distances = np.full((len(points), len(JOINTS)), np.inf)
    for blob in blobs:
        distances[:, blob.joint] = np.minimum(distances[:, blob.joint], blob.distance(points))
    for leg in (both("thigh"), both("shin"), both("foot"), both("toe")):
        distances[:, leg] += 4 * np.maximum(points[:, :1] * (-1, 1), 0)  # neither leg drags the other's skin
    weights = np.exp((distances.min(1, keepdims=True) - distances) / softness)
    # The trunk's blobs belong to the hips; hand their weight up the spine by height.
    for name in SPINE:
        joint = JOINT[name]
        above = 1 / (1 + np.exp(((joints[joint, 2] - points[:, 2]) / 3.5).clip(-30, 30)))
        weights[:, joint] = weights[:, PARENTS[joint]] * above
        weights[:, PARENTS[joint]] -= weights[:, joint]
    weights[weights < 0.01 * weights.sum(1, keepdims=True)] = 0
    return (weights / weights.sum(1, keepdims=True)).astype(np.float32)


Radii = float | tuple[float, float, float] | Array


def _cone(joint: str, start: Array, end: Array, first: Radii, last: Radii, blend: float, branch: str = "") -> Blob:
    return Blob(JOINT[joint], start, end, np.ones(3) * first, np.ones(3) * last, blend, branch)


def _egg(joint: str, centre: Array, radii: Radii, blend: float, branch: str = "") -> Blob:
    return _cone(joint, centre, centre, radii, radii, blend, branch)


def _trunk(joints: Array, build: Build) -> list[Blob]:
    pelvis, girdle, head = joints[0], joints[both("upper_arm")].mean(0), joints[JOINT["head"]]
    tall = (girdle[2] - pelvis[2]) / 52

    def section(share: float, forward: float, radii: tuple[float, float, float], size: float) -> Blob:
        centre = pelvis + share * (girdle - pelvis) - (0, forward, 0)
        return _egg("hips", centre, np.multiply(radii, (size, size * build.depth, tall * size**0.45)), 9)

    skull = np.array([build.head_width, 1, 1]) * build.head
    neck = 5.3 * (build.head * build.chest) ** 0.5
    return [
        section(0.07, -0.5, (15.5, 11.3, 13.0), build.hips),
        section(0.36, 2.0 + 6 * (build.belly - 1), (13.6, 10.6, 17.0), build.belly),
        section(0.76, 3.0, (15.3, 11.8, 18.0), build.chest),
        _cone("neck", girdle + np.array([0, -0.5, 4]), head + np.array([0, -0.5, 1]), 1.1 * neck, 0.92 * neck, 4),
        _egg("head", head + skull * (0, -1.8, 9.3), skull * (7.7, 9.7, 9.6), 2),
        _egg("head", head + skull * (0, -4.6, 3.0), skull * (6.0, 6.6, 7.6), 4),
        _cone("head", head + skull * (0, -10.4, 7.2), head + skull * (0, -11.6, 4.3), 0.7 * skull, 1.3 * skull, 2),
    ]


def _arm(joints: Array, build: Build, side: str) -> list[Blob]:
    shoulder, elbow, wrist = (joints[JOINT[f"{name}.{side}"]] for name in ("upper_arm", "forearm", "hand"))
    collar = joints[both("upper_arm")].mean(0) * 0.8 + shoulder * 0.2 + (0, 0, 1.5)
    girth, cuff = build.arm_girth, _wrist_radii(build)
    biceps, calf_of_arm = shoulder + 0.45 * (elbow - shoulder), elbow + 0.28 * (wrist - elbow)
    return [
        _cone(f"shoulder.{side}", collar, collar + 0.7 * (shoulder - collar), 5.5 * build.chest, 4.8 * girth, 6),
        _cone(f"upper_arm.{side}", shoulder, biceps, 5.3 * girth, 4.8 * girth, 4, side),
        _cone(f"upper_arm.{side}", biceps, elbow, 4.8 * girth, 3.7 * girth, 0.3, side),
        _cone(f"forearm.{side}", elbow, calf_of_arm, 3.7 * girth, 4.1 * girth, 0.3, side),
        _cone(f"forearm.{side}", calf_of_arm, wrist, 4.1 * girth, cuff, 0.3, side),
    ]


def _wrist_radii(build: Build) -> Array:
    return np.array([2.4, 2.9, 2.3]) * (build.arm_girth * build.hands) ** 0.5


def _leg(joints: Array, build: Build, side: str) -> list[Blob]:
    hip, knee, ankle, toe = (joints[JOINT[f"{name}.{side}"]] for name in ("thigh", "shin", "foot", "toe"))
    girth, size, branch = build.leg_girth, build.feet, f"leg.{side}"
    calf = knee + 0.3 * (ankle - knee) + (0, 1.2, 0)
    heel, ball = np.array([ankle[0], ankle[1] + 2 * size, 3 * size]), np.array([*toe[:2], 1.8 * size])
    tip = ball + (ball - heel) * (0.28, 0.28, 0)
    return [
        _cone(f"thigh.{side}", hip - (0, 0.5, 5), knee, (8.3 * girth, 9 * girth, 8.3 * girth), 5.4 * girth, 4, branch),
        _cone(f"shin.{side}", knee, calf, 5.3 * girth, 5.7 * girth, 0.3, branch),
        _cone(f"shin.{side}", calf, ankle + np.array([0, 0, 2]), 5.7 * girth, 3.3 * girth**0.7, 0.3, branch),
        _cone(f"foot.{side}", heel, ball, 3.8 * size, np.array([4.6, 3.5, 2.6]) * size, 4, branch),
        _cone(f"foot.{side}", ankle, ball, 3.3 * size, 2.2 * size, 3, branch),
        _cone(
            f"toe.{side}",
            (ball + tip) / 2,
            tip,
            np.array([4.4, 3, 2.3]) * size,
            np.array([3.7, 3, 2.1]) * size,
            1,
            branch,
        ),
    ]


def _hand(joints: Array, build: Build, side: str) -> list[Blob]:
    hand, size = f"hand.{side}", build.hands
    wrist = joints[JOINT[hand]]
    blobs = [_egg(hand, wrist, 1.02 * _wrist_radii(build), 1)]
    for finger in FINGERS:
        names = finger_joints(finger, side)
        points = joints[[JOINT[name] for name in names]]
        points = np.vstack([points, points[2] + 0.65 * (points[2] - points[1])])
        radii = _FINGER_SHAPES[finger][2] * size * np.array([1.5 if finger == "thumb" else 1.08, 1.0, 0.92, 0.82])
        blobs.append(
            _cone(hand, wrist + (points[0] - wrist) * (0.25, 0.5, 0.5), points[0], 1.7 * size, 1.2 * size, 1.5)
        )
        for segment, name in enumerate(names):
            blend = 0.1 if segment else 1.0
            blobs.append(
                _cone(name, points[segment], points[segment + 1], radii[segment], radii[segment + 1], blend, finger)
            )
    return blobs
