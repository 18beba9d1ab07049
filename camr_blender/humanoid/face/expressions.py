"""A VRM's expressions: from their weights to its shapes' values, and back."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..types import Array
from .types import Expression, Shape

GROUPS = {
    "blink": ("blink", "blinkLeft", "blinkRight"),
    "lookAt": ("lookUp", "lookDown", "lookLeft", "lookRight"),
    "mouth": ("aa", "ih", "ou", "ee", "oh"),
}
PRESETS = ("happy", "angry", "sad", "relaxed", "surprised", "neutral", *(n for own in GROUPS.values() for n in own))
SWEEPS, FAINT = 200, 1e-3


def best_weights(mixes: Array, wanted: Array) -> Array:
    """[F, N] from 0 to 1, with which the [N, U] mixes add up most nearly to the [F, U] that are wanted."""
    weights, overlaps, pulls = np.zeros((len(mixes), len(wanted))), mixes @ mixes.T, mixes @ wanted.T
    for _ in range(SWEEPS):
        before = weights.copy()
        for row, overlap in enumerate(overlaps):
            weights[row] = (weights[row] + (pulls[row] - overlap @ weights) / overlap[row]).clip(0, 1)
        if np.abs(weights - before).max(initial=0) < FAINT / 100:
            break
    return weights.T


def as_shapes(expressions: Sequence[Expression], weights: Mapping[str, Array]) -> dict[Shape, Array]:
    """As VRM 1 says: binary ones are on or off, and some hold back the blink, the look or the mouth."""
    played = [(each, weights[each.name].clip(0, 1)) for each in expressions if each.name in weights]
    played = [(each, (weight > 0.5) * 1.0 if each.is_binary else weight) for each, weight in played]
    values: dict[Shape, Array] = {}
    for expression, weight in played:
        group = next((group for group, names in GROUPS.items() if expression.name in names), "")
        ways = [(other.overrides.get(group), own) for other, own in played if other.name not in GROUPS.get(group, ())]
        held = np.sum([own > 0 if way == "block" else own * (way == "blend") for way, own in ways], axis=0)
        free = held == 0 if expression.is_binary else 1 - np.minimum(held, 1)
        for mesh, shape, share in expression.binds:
            values[mesh, shape] = values.get((mesh, shape), 0) + share * weight * free
    return values


def as_expressions(
    expressions: Sequence[Expression], values: Mapping[Shape, Array]
) -> tuple[dict[str, Array], set[Shape]]:
    """The weights that explain the shapes' values best, and the shapes that they are of."""
    touched = [each for each in expressions if any(bind[:2] in values and bind[2] for bind in each.binds)]
    touched.sort(key=lambda each: len(each.binds))  # of two explanations, the simpler is found first
    shapes = list(dict.fromkeys(bind[:2] for each in touched for bind in each.binds))
    if not touched:
        return {}, set()
    mixes = np.array([[sum(b[2] for b in each.binds if b[:2] == shape) for shape in shapes] for each in touched])
    still = np.zeros_like(next(iter(values.values())))
    weights = best_weights(mixes, np.column_stack([values.get(shape, still) for shape in shapes]))
    found = [(each, weight) for each, weight in zip(touched, weights.T, strict=True) if weight.max() > FAINT]
    explained = {bind[:2] for each, _ in found for bind in each.binds if bind[:2] in values}
    return {each.name: weight for each, weight in found}, explained
