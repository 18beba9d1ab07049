"""Generated animals, and a walk that ends in grazing."""

from dataclasses import dataclass

import numpy as np

from ..humanoid.mannequin.sculpt import Blob, sculpt
from ..humanoid.rotations import from_rotation_vector
from ..humanoid.types import Array, BodyPlan, Chain, Character, Motion
from ..humanoid.vectors import smoothstep, softmin
from .legs import plan_of, with_toes_at

FPS, CYCLE, STANCE = 30.0, 24, 0.65  # a cycle's frames, and the share of them on which a foot is down
WALKING, FRAMES = 72, 130


@dataclass(frozen=True)
class Breed:
    """Lengths are centimetres."""

    length: float = 75.0  # between the front and the hind legs
    height: float = 70.0  # of the hips
    girth: float = 15.0
    neck: float = 34.0
    neck_rise: float = 0.7  # radians
    head: float = 11.0
    tail: float = 50.0
    pairs: int = 2  # of legs
    spine_bones: int = 3
    neck_bones: int = 2
    tail_bones: int = 4
    leg_bones: int = 3  # above the foot


HOUND = Breed()
BOAR = Breed(62, 42, 21, 16, 0.25, 15, 18, spine_bones=2, neck_bones=1, tail_bones=2, leg_bones=2)


class _Builder:
    def __init__(self) -> None:
        self.joints: list[Array] = []
        self.tips: list[Array] = []
        self.parents: list[int] = []
        self.blobs: list[Blob] = []

    def add(self, points: Array, radii: Array, parent: int, branch: str = "") -> list[int]:
        """A chain through the points. Returns its joints."""
        joints = list(range(len(self.joints), len(self.joints) + len(points) - 1))
        for joint, start, end, first, last in zip(joints, points, points[1:], radii, radii[1:], strict=False):
            self.blobs.append(Blob(joint, start, end, np.full(3, first), np.full(3, last), 4.0, branch))
        self.joints += list(points[:-1])
        self.tips += list(points[1:])
        self.parents += [parent, *joints[:-1]]
        return joints


def _leg(breed: Breed, hip: Array, knee: float) -> Array:
    """A zigzag from the hip to the toe. The first `knee` points backwards if it is positive."""
    points = np.linspace(hip, (*hip[:2], 6.0), breed.leg_bones + 1)
    points[1:-1, 1] += 0.1 * breed.height * knee * (-1) ** np.arange(breed.leg_bones - 1)
    return np.vstack([points, (hip[0], hip[1] - 7, 2.0)])


def make_animal(breed: Breed = HOUND, cell: float = 2.5) -> Character:
    """It faces −Y and stands at zero."""
    body, top = _Builder(), breed.height + 0.3 * breed.girth
    spine = np.linspace((0, breed.length / 2, top), (0, -breed.length / 2, top), breed.spine_bones + 1)
    chains = [Chain("trunk", trunk := body.add(spine, np.linspace(0.9, 1.05, len(spine)) * breed.girth, -1))]
    way = np.array([0, -np.cos(breed.neck_rise), np.sin(breed.neck_rise)])
    neck = np.linspace(spine[-1], spine[-1] + breed.neck * way, breed.neck_bones + 1)
    radii = [*np.linspace(0.7 * breed.girth, 0.9 * breed.head, len(neck)), 0.45 * breed.head]
    chains.append(
        Chain(
            "neck",
            body.add(np.vstack([neck, neck[-1] - (0, 2 * breed.head, 0.6 * breed.head)]), np.array(radii), trunk[-1]),
        )
    )
    tail = np.linspace(root := spine[0] + (0, 0.8 * breed.girth, 4), root + (0, breed.tail, 6), breed.tail_bones + 1)
    chains.append(Chain("tail", body.add(tail, np.linspace(4.5, 3, len(tail)), 0, "tail")))
    for order, share in enumerate(np.linspace(1, 0, breed.pairs) if breed.pairs > 1 else [0.3]):
        for side, sign in (("l", 1), ("r", -1)):
            hip = np.array([sign * 0.7 * breed.girth, (0.5 - share) * breed.length, breed.height])
            points = _leg(breed, hip, 1 if (share > 0.5) == (breed.leg_bones > 2) else -1)
            radii = [*np.linspace(0.45 * breed.girth, 3.8, breed.leg_bones + 1), 3.8]
            joints = body.add(points, np.array(radii), trunk[round(share * (len(trunk) - 1))], f"{order}{side}")
            chains.append(Chain("leg", joints, side, order, breed.leg_bones))
    vertices, triangles = sculpt(body.blobs, cell, floor=0.0)
    weights = softmin(np.column_stack([blob.distance(vertices) for blob in body.blobs]), 1.2)
    weights = (weights * (weights > 0.02) / (weights * (weights > 0.02)).sum(1, keepdims=True)).astype(np.float32)
    vertices[:, 2] = np.where(vertices[:, 2] < cell / 2, 0, vertices[:, 2])  # flat soles
    count, plan = len(body.joints), BodyPlan(body.parents, chains, np.array(body.tips))
    bind = np.tile(np.eye(3, 4), (count, 1, 1))
    return Character(
        np.array(body.joints), np.ones(count, bool), bind, vertices.astype(np.float32), triangles, weights, plan=plan
    )


def walk_and_graze(animal: Character, *, in_place: bool = False) -> Motion:
    """`in_place` gives one cycle of the walk, with its first frame again."""
    plan, height = plan_of(animal), animal.joints[0, 2]
    frames = np.arange(CYCLE + 1 if in_place else FRAMES)
    cycles, stride = np.minimum(frames, WALKING) / CYCLE, 0.6 * height
    goals = np.tile(plan.tips[animal.feet], (len(frames), 1, 1))
    for at, leg in enumerate(plan.legs):
        offset = 0.5 * (leg.side == "l") + (1 - STANCE) * 0.4 * leg.order
        whole, part = np.divmod(cycles + offset, 1)
        swing = smoothstep(part, STANCE, 1)
        goals[:, at, 1] -= stride * (whole + swing - offset + STANCE / 2 - cycles * in_place)
        goals[:, at, 2] += 0.16 * height * np.sin(np.pi * swing)
    root = animal.joints[0] - np.column_stack(
        [0 * cycles, stride * cycles * (not in_place), 0.06 * height + np.sin(4 * np.pi * cycles)]
    )
    turns, (neck, tail) = np.zeros((len(frames), len(animal.joints), 3)), (plan.chains[1].joints, plan.chains[2].joints)
    grazing = smoothstep(frames.astype(float), WALKING, WALKING + 25)
    turns[:, neck[:-1], 0] = 1.9 / len(neck[:-1]) * grazing[:, None]
    turns[:, neck[-1], 0], turns[:, 0, 0] = -0.9 * grazing, 0.2 * grazing
    turns[:, tail, 2], turns[:, tail, 0] = 0.2 * np.sin(2 * np.pi * frames / CYCLE)[:, None], -0.2
    return with_toes_at(animal, Motion(from_rotation_vector(turns), root, FPS), goals)
