"""Short performances of the slim mannequin with the world: sitting down, carrying a box and shaking hands."""

from dataclasses import dataclass

import numpy as np

from ..pose import blend_skin, skinning_transforms
from ..types import Array, Character, Motion
from .routine import HANGING, HandPose, act_out, ease, hand_pose, times_of

SECONDS = 2.0
HANDSHAKE_DISTANCE = 84.0  # cm between the two


@dataclass(frozen=True)
class Box:
    size: tuple[float, float, float]  # cm
    centres: Array  # [F or 1, 3]


def _on_the_spot(
    character: Character, offsets: Array, left: list[tuple[float, HandPose]], right: list[tuple[float, HandPose]]
) -> Motion:
    return act_out(
        character, character.joints[0] + offsets - (0, 0, 0.6), [0 * offsets] * 2, [left, right], 0 * offsets[:, 0]
    )


def sit_down(character: Character) -> tuple[Motion, Box, Box]:
    """With the seat, which is at the height that the body comes to rest at, and the chair's back."""
    share = ease((times_of(SECONDS) - 0.2) / 1.1)
    offsets = np.column_stack([0 * share, 43 * np.sin(share * np.pi / 2), -42 * share**1.5])
    forward = hand_pose((21, -34, 108), (0, -1, -0.1), (0, 0, -1), (0.5, 1, -0.5))
    keys = [(0.0, HANGING), (0.9, forward), (SECONDS, forward)]
    motion = _on_the_spot(character, offsets, keys, keys)
    skin = blend_skin(
        character.vertices, character.weights, skinning_transforms(character, motion.take(slice(-1, None)))[0]
    )
    height = skin[skin[:, 1] > 22, 2].min()
    return motion, Box((52, 44, height), np.array([[0, 44, height / 2]])), Box((52, 5, 92), np.array([[0, 68.5, 46]]))


def carry_box(character: Character) -> tuple[Motion, Box]:
    """The box waits in mid-air for the hands, and is lifted between their palms."""
    times = times_of(SECONDS)
    holding = [
        hand_pose((x, -30, z), (0, -1, 0), (-1, 0, 0), (0.6, 0.5, -1)) for x, z in ((25, 108), (15, 108), (15, 128))
    ]
    keys = [(0.0, holding[0]), (0.4, holding[1]), (0.6, holding[1]), (1.5, holding[2]), (SECONDS, holding[2])]
    heights = 107.4 + 20 * ease((times - 0.6) / 0.9)
    centres = np.column_stack([0 * times, 0 * times - 34, heights])
    return _on_the_spot(character, np.zeros((len(times), 3)), keys, keys), Box((29.6, 26, 20), centres)


def shake_hands(character: Character) -> Motion:
    """One of two who face each other."""
    up, down = (
        hand_pose((0.2, -HANDSHAKE_DISTANCE / 2, z), (0, -1, 0), (-1, 0, 0), (0.5, 0.5, -1)) for z in (116, 109)
    )
    wide = hand_pose((10, -33, 110), (0, -1, -0.1), (-1, 0, 0), (0.5, 0.5, -1))
    keys = [(0.0, HANGING), (0.45, wide), (0.75, up), (1.05, down), (1.35, up), (1.65, down), (SECONDS, up)]
    return _on_the_spot(character, np.zeros((len(times_of(SECONDS)), 3)), [(0.0, HANGING), (SECONDS, HANGING)], keys)
