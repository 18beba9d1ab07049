"""Generated garments for the mannequins: sheets on chains of bones, cut to hang clear of a body."""

from dataclasses import dataclass

import numpy as np

from ..skeleton import JOINT, PART, TO_PARTS
from ..types import Array, Character

EASE, FLARE = 1.5, 6.0  # cm from the body, and further at the hem
ROWS_PER_BONE, COLUMNS_PER_CHAIN = 3, 3


@dataclass(frozen=True)
class Pattern:
    """In standard space, in the reference pose."""

    joint: str  # that it hangs from
    chains: Array  # [chains, bones + 1, 3]
    vertices: Array  # [V, 3]
    triangles: Array  # [T, 3]
    weights: Array  # [V, chains · bones]; what is missing to one is the joint's


def _fall(character: Character, parts: list[str], heights: Array, angles: Array) -> Array:
    """[heights, angles, 3] where cloth hangs from the widest place above. An angle of zero is the back."""
    points = character.vertices[(character.weights @ TO_PARTS)[:, [PART[each] for each in parts]].sum(1) > 0.5]
    ways = np.column_stack([np.sin(angles), np.cos(angles), 0 * angles])
    radii = np.array(
        [(points[(points[:, 2] > z - 5) & (points[:, 2] < heights[0] + 5)] @ ways.T).max(0) for z in heights]
    )
    radii += EASE + np.linspace(0, FLARE, len(heights))[:, None]
    return radii[..., None] * ways + heights[:, None, None] * (0, 0, 1)


def _sewn(joint: str, grid: Array, chains: Array, across: Array, *, closed: bool) -> Pattern:
    """`across` is [columns, chains], each column's shares."""
    (rows, columns, _), bones = grid.shape, chains.shape[1] - 1
    places = np.arange(rows) / ROWS_PER_BONE - 0.5
    down = (1 - np.abs(places.clip(max=bones - 1)[:, None] - np.arange(bones))).clip(0) * (places > -0.5)[:, None]
    here = np.arange(rows * columns).reshape(rows, columns)
    a, b, c, d = (
        each[:, : columns - (not closed)].ravel()
        for each in (here[:-1], here[1:], np.roll(here, -1, 1)[1:], np.roll(here, -1, 1)[:-1])
    )
    triangles = np.concatenate([np.column_stack([a, b, c]), np.column_stack([a, c, d])])
    return Pattern(
        joint,
        chains,
        grid.reshape(-1, 3),
        triangles,
        np.einsum("rb,ck->rckb", down, across).reshape(rows * columns, -1),
    )


def _sheet(joint: str, grid: Array, *, closed: bool) -> Pattern:
    chains = grid[::ROWS_PER_BONE, ::COLUMNS_PER_CHAIN].swapaxes(0, 1)
    apart = np.abs(np.arange(grid.shape[1])[:, None] / COLUMNS_PER_CHAIN - np.arange(len(chains)))
    return _sewn(
        joint, grid, chains, (1 - np.minimum(apart, len(chains) - apart if closed else apart)).clip(0), closed=closed
    )


def skirt(character: Character, chains: int = 8, bones: int = 3) -> Pattern:
    top, hem = character.joints[0, 2] + 8, character.joints[JOINT["shin.l"], 2] + 4
    angles = np.linspace(0, 2 * np.pi, chains * COLUMNS_PER_CHAIN, endpoint=False)
    grid = _fall(character, ["torso", "thigh.l", "thigh.r"], np.linspace(top, hem, bones * ROWS_PER_BONE + 1), angles)
    return _sheet("hips", grid, closed=True)


def cape(character: Character, chains: int = 3, bones: int = 4) -> Pattern:
    top, hem = character.joints[JOINT["upper_arm.l"], 2], character.joints[JOINT["shin.l"], 2]
    back = _fall(character, ["torso"], np.linspace(top, hem, bones * ROWS_PER_BONE + 1), np.zeros(1))
    across = np.linspace(-1, 1, (chains - 1) * COLUMNS_PER_CHAIN + 1) * character.joints[JOINT["upper_arm.l"], 0]
    return _sheet("spine2", back + np.outer(across, (1, 0, 0)), closed=False)


def braid(character: Character, bones: int = 4, angle: float = 0.0) -> Pattern:
    top = character.joints[JOINT["head"], 2] + 10
    middle = _fall(
        character, ["torso", "head"], np.linspace(top, top - 55, bones * ROWS_PER_BONE + 1), np.array([angle])
    )
    turns = np.linspace(0, 2 * np.pi, 5, endpoint=False)
    ring = 1.2 * np.column_stack([np.sin(turns), np.cos(turns), 0 * turns])
    return _sewn("head", middle + ring, middle[::ROWS_PER_BONE].swapaxes(0, 1), np.ones((len(ring), 1)), closed=True)
