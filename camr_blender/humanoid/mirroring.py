"""Swaps left and right in standard space."""

from dataclasses import replace

import numpy as np

from .pose import blend_skin
from .rig.side_bones import SideMotion
from .skeleton import BODY_JOINTS, MIRRORED
from .types import Array, Character, Motion

FLIP = np.array([-1.0, 1.0, 1.0])
SHAPE_SAMPLES = 600
LOPSIDED = 0.25  # cm
_OTHER_SIDE = {"l": "r", "r": "l", "left": "right", "right": "left"}


def mirrored_motion(motion: Motion) -> Motion:
    return Motion(motion.rotations[:, MIRRORED] * np.outer(FLIP, FLIP), motion.root * FLIP, motion.fps)


def mirrored_character(character: Character) -> Character:
    """A lopsided performer touches itself in the mirror only if its body is mirrored too."""
    return replace(
        character,
        joints=character.joints[MIRRORED] * FLIP,
        present=character.present[MIRRORED],
        bind=character.bind[MIRRORED] * np.outer(FLIP, [*FLIP, 1]),
        vertices=character.vertices * FLIP.astype(character.vertices.dtype),
        triangles=np.ascontiguousarray(character.triangles[:, ::-1]),
        weights=character.weights[:, MIRRORED],
    )


def is_symmetric(character: Character) -> bool:
    """Whether its joints, and the skin of each, lie and spread as their twins do in a mirror."""
    twin = mirrored_character(character)

    def shape(body: Character) -> Array:
        points, shares = (
            blend_skin(body.vertices, body.weights, body.bind),
            body.weights / body.weights.sum(0).clip(min=1),
        )
        centres = shares.T @ points
        spreads = np.sqrt((shares.T @ points**2 - centres**2).clip(min=0))
        return np.hstack([body.joints, centres, spreads])[:BODY_JOINTS]

    is_alike = (character.present == twin.present).all() and not character.softness.any()
    return bool(is_alike and np.abs(shape(character) - shape(twin)).max() < LOPSIDED)


def mirrored_directions(directions: Array) -> Array:
    """Of the trunk, and then of left and right limbs in turn."""
    return directions[:, [0, *(1 + (limb ^ 1) for limb in range(directions.shape[1] - 1))]] * FLIP


def mirrored_side_bones(bones: dict[str, SideMotion]) -> dict[str, SideMotion]:
    """Those that are measured from their own axes have no mirror image, and are left out."""
    return {
        " ".join(_OTHER_SIDE.get(word, word) for word in name.split()): replace(
            bone, turns=bone.turns * np.outer(FLIP, FLIP), shifts=bone.shifts * FLIP
        )
        for name, bone in bones.items()
        if not bone.absolute
    }


def mirrored_path(path: Array, vertices: Array) -> Array:
    """[F, 3, 4] for a rigid thing that is not itself mirrored: it is turned over its most nearly symmetric plane."""
    points = vertices[np.linspace(0, len(vertices) - 1, min(len(vertices), SHAPE_SAMPLES)).astype(int)].astype(float)
    centre = vertices.mean(0)
    main_axes = np.linalg.eigh((vertices - centre).T @ (vertices - centre))[1].T

    def reflection(normal: Array) -> Array:
        heights, matrix = vertices @ normal, np.eye(4)
        matrix[:3] -= np.outer(normal, [*2 * normal, -heights.min() - heights.max()])
        return matrix

    def asymmetry(matrix: Array) -> float:
        images = points @ matrix[:3, :3].T + matrix[:3, 3]
        return round(float(np.linalg.norm(images[:, None] - points, axis=2).min(1).mean()), 2)

    # Of equally good planes, the one that is most like the body's own turns the thing least.
    normals = sorted((*np.eye(3), *main_axes), key=lambda normal: -abs(path[0, 0, :3] @ normal))
    return FLIP[:, None] * path @ min(map(reflection, normals), key=asymmetry)
