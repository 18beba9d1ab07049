"""How a creature stands: its sides, its up and its front, and the legs that it stands on."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from ..humanoid.rig.names import words_of
from ..humanoid.rotations import about, frame_of, unit
from ..humanoid.types import Array
from ..humanoid.vectors import dot, length
from .figure import OFF_CENTRE, Figure

MOST_PLANES, MOST_ENDS, ALONG = 80, 6, 0.997  # that are tried; and the cosine from which one is along an axis
FLATTEST = 0.2  # of its length, that a leg drops by at least
ON_FLOOR = 0.3  # of a limb's drop, within which its end stands on the floor
TOES = 0.4  # of a leg's length; tips that fork nearer to their ends are of one foot
SHORTEST_LEG = 0.4  # of the longest
EVEN = 0.6  # of the longest leg and the highest hip, for all of a body that has to be turned to stand
TWINS = 0.6  # of a leg's length, within which the other side's lies in the mirror
X, Y, Z = np.eye(3)


@dataclass(frozen=True)
class Standing:
    """In the body's own axes: X to its left, Y backwards and Z up. It is centred, and stands at zero."""

    figure: Figure
    to_body: Array  # [4, 4] a turn and a shift
    legs: list[list[int]]  # the bones of each, without those that it shares


def _mirror(figure: Figure, axes: Array) -> tuple[Array, float] | None:
    """The normal and the offset of the plane in which most bones have a twin. `axes` are the armature's, by columns."""
    bones = np.flatnonzero(figure.alive)
    heads, carried = figure.heads[bones], figure.carries[bones].sum(1)
    are_alike = (np.abs(carried[:, None] - carried) <= 0.2 * carried) & ~figure.carries[np.ix_(bones, bones)]
    are_alike &= are_alike.T
    first, second = np.nonzero(np.triu(are_alike) & (length(heads[:, None] - heads) > OFF_CENTRE * figure.size))
    if not len(first):
        return None
    some = np.argsort(-carried[first], kind="stable")[:MOST_PLANES]
    normals = unit(heads[first[some]] - heads[second[some]])
    offsets = dot(normals, heads[first[some]] + heads[second[some]]) / 2

    def fit(at: int) -> float:
        images = heads - 2 * (heads @ normals[at] - offsets[at])[:, None] * normals[at]
        apart = np.where(are_alike | np.eye(len(heads), dtype=bool), length(images[:, None] - heads), np.inf)
        return float(np.exp(-apart.min(1) / (2 * OFF_CENTRE * figure.size)).sum())

    best = max(range(len(some)), key=fit)
    exact = (each for each in (*np.eye(3), *unit(axes.T)) if abs(each @ normals[best]) > ALONG)
    normal = next(exact, normals[best] * np.sign(normals[best, np.abs(normals[best]).argmax()]))
    return normal, float(normal @ (heads[first[some[best]]] + heads[second[some[best]]]) / 2)


def _in_axes(figure: Figure, left: Array, offset: float, up: Array) -> tuple[Figure, Array]:
    turn = frame_of(left, up)[:, [0, 2, 1]].T * [[1], [-1], [1]]
    middle = offset, turn[1] @ figure.centre, (figure.points @ turn[2]).min()
    return figure.moved(move := about(turn, np.zeros(3), -np.array(middle))), move


def own_bones(figure: Figure, tip: int, others: list[int]) -> list[int]:
    """The line down to a tip, without what also carries any of the others."""
    return [bone for bone in figure.line(tip) if not figure.carries[bone, others].any()]


def _legs(figure: Figure) -> list[list[int]]:
    middle = [bone for bone in np.flatnonzero(figure.alive).tolist() if not figure.sides[bone]]
    tips = [leaf for leaf in figure.leaves if figure.sides[leaf]]
    limbs = {tip: own_bones(figure, tip, middle) or [tip] for tip in tips}
    ends = {
        tip: next((b for at, b in enumerate(own) if figure.length(own[at:]) < TOES * figure.length(own)), tip)
        for tip, own in limbs.items()
    }
    lowest = {tip: figure.skin_of(ends[tip])[:, 2].min() for tip in tips}
    tips = [
        tip for tip in tips if figure.heads[limbs[tip], 2].max() - lowest[tip] > FLATTEST * figure.length(limbs[tip])
    ]
    floor = min((lowest[tip] for tip in tips), default=0.0)
    top = {tip: max(figure.heads[limbs[tip], 2].max(), figure.centre[2]) for tip in tips}
    feet: list[int] = []
    for tip in sorted(tips, key=lambda tip: -figure.length(limbs[tip])):
        forks = (figure.fork([tip, other]) for other in feet)
        toes = (limbs[tip][limbs[tip].index(fork) :] for fork in forks if fork in limbs[tip])
        is_toe = any(figure.length(own) < TOES * figure.length(limbs[tip]) for own in toes)
        feet += [tip] * bool(
            not is_toe and lowest[tip] - floor < ON_FLOOR * (top[tip] - floor) and floor < ON_FLOOR * top[tip]
        )
    legs = [own_bones(figure, tip, [*middle, *(other for other in feet if other != tip)]) or [tip] for tip in feet]
    # What forks far from the trunk is a feather or a finger.
    legs = [leg for leg in legs if figure.length(leg) > (1 - TOES) * figure.length(limbs[leg[-1]])]
    longest = max(map(figure.length, legs), default=0.0)
    legs = [leg for leg in legs if figure.length(leg) > SHORTEST_LEG * longest and len(leg) > 1]

    def has_twin(leg: list[int]) -> bool:
        others = (other for other in legs if figure.sides[other[-1]] != figure.sides[leg[-1]])
        image = figure.heads[leg[0]] * (-1, 1, 1)
        return any(np.linalg.norm(figure.heads[other[0]] - image) < TWINS * figure.length(leg) for other in others)

    return [leg for leg in legs if has_twin(leg)]


def _is_balanced(figure: Figure, legs: list[list[int]]) -> bool:
    """Its middle is over its feet, or nearly."""
    feet = np.concatenate([figure.skin_of(leg[-1]) for leg in legs])[:, 1]
    return bool(max(feet.min(), -feet.max()) < 0.6 * figure.size)


def _faces_back(figure: Figure, legs: list[list[int]], names: tuple[str, ...], left: Array) -> bool:
    """By a vote. A head has more detail and more branches than a tail, and toes point forwards."""
    alive = np.flatnonzero(figure.alive)
    places = {bone: figure.skin_of(bone)[:, 1].mean() for bone in alive.tolist()}
    hips = figure.heads[[leg[0] for leg in legs], 1]
    free = [bone for bone in places if not figure.carries[[leg[0] for leg in legs], bone].any()]
    behind, ahead = ([bone for bone in free if way * places[bone] > (way * hips).max()] for way in (1, -1))

    def lead(of: Array) -> float:
        return float((of[behind].sum() - of[ahead].sum()) / (of[behind].sum() + of[ahead].sum() + 1e-9))

    named = [
        np.sign(places[bone]) * way
        for word, way in (("head", 1), ("neck", 1), ("tail", -1))
        for bone in places
        if word in words_of(names[bone])
    ]
    toes = [figure.skin_of(leg[-1])[:, 1].mean() - figure.heads[leg[-1], 1] for leg in legs]
    heights = np.array([figure.skin_of(bone)[:, 2].max() if figure.alive[bone] else 0 for bone in range(len(names))])
    votes = [
        3 * np.sign(sum(named)),
        1.5 * lead(figure.details),
        lead(np.isin(np.arange(len(names)), figure.leaves) * 1.0),
        np.clip(np.mean(toes) / (0.02 * figure.size), -1, 1),
        0.5 * np.sign(heights[behind].max(initial=0) - heights[ahead].max(initial=0)),
        -1.2 * (left @ X),  # as characters face in Blender
    ]
    return bool(sum(votes) > 0)


def _tilts(figure: Figure, left: Array) -> list[Array]:
    """The ups in which two ends of limbs would be level."""
    ends = [figure.path([leaf])[-1] for leaf in figure.leaves if len(figure.line(leaf)) > 2]
    ends = [end for end in ends if (end - figure.centre) @ left > OFF_CENTRE * figure.size]
    ups = (unit(np.cross(left, first - second)) for first, second in permutations(ends[:MOST_ENDS], 2))
    return [up for up in ups if up.any()]


def find_standing(figure: Figure, names: tuple[str, ...], axes: Array) -> Standing | None:
    """None if it has no legs to stand on, whichever way up. A figure that stands in the scene is taken as it is."""
    if (plane := _mirror(figure, axes)) is None:
        return None
    (left, offset), found = plane, []
    tried: list[Array] = []
    exact = [way * each for each in (*np.eye(3), *unit(axes.T)) for way in (1, -1)]
    for bonus, up in ((1.5, Z), *((0.5, up) for up in exact), *((0.0, up) for up in _tilts(figure, left))):
        if abs(up @ left) > 0.3 or any(up @ each > ALONG for each in tried):
            continue
        tried.append(up)
        upright = _in_axes(figure, left, offset, up)[0]
        legs = _legs(upright)
        hips = [upright.heads[leg, 2].max() for leg in legs]
        lengths = list(map(upright.length, legs))
        is_even = legs and (up is Z or min(lengths) > EVEN * max(lengths)) and (bonus or min(hips) > EVEN * max(hips))
        if is_even and _is_balanced(upright, legs):
            feet = [upright.skin_of(leg[-1])[:, 2].min() for leg in legs]
            found.append((len(legs) + bonus - 4 * max(feet) / figure.size * (up is not Z), up, upright, legs))
            if up is Z and len(legs) > 2:
                break
    if not found:
        return None
    _, up, upright, legs = max(found, key=lambda each: each[0])
    way = -1 if _faces_back(upright, legs, names, left) else 1
    return Standing(*_in_axes(figure, way * left, way * offset, up), legs)
