"""The terms of one frame. Each has the formula and the weights of its namesake in `terms.energy`."""

from collections.abc import Callable, Iterator

import numpy as np
import torch

from ...humanoid.rotations import rotate
from ...humanoid.sampling import PART_OF_SAMPLE, SLICES
from ...humanoid.skeleton import BODY_JOINTS, JOINT, PARENTS, both
from ...humanoid.types import Array
from ...humanoid.vectors import cross, dot, length, smoothstep, softmin
from ..contacts.goals import PATCH_RADIUS, Hold
from ..contacts.touches import HANDS
from ..geometry.kinematics import PAIR
from ..geometry.surface import PosedSurface
from ..optimise.residuals import ROBUST_SCALE, SLACK
from ..terms import arm_order as order
from ..terms import contact_map as lying
from ..terms import crossing, footholds, penetration, world
from ..terms import joint_limits as limits
from ..terms import relative_hand_pose as clasping
from ..terms import touches as contacts
from ..terms.penetration import LOOK_AHEAD
from ..terms.reaching import EFFECTOR_POINT_PREFERENCE
from .search import SHARPNESS, Search
from .step import ABOVE, table, table_of
from .surroundings import OF_PART, PROBED
from .touches import Touch

Term = Callable[[Search], Iterator[Array]]
PLAY = 0.4  # cm that a touch may stay open by, and over which its nearest samples share it
PIN_ROBUST_SCALE = 0.85  # cm; a foot gives way to the other leg, since no plan has parted them
_AXES, _JOINTS = np.eye(3), np.eye(BODY_JOINTS)
_FIRST, _SECOND = np.array(crossing.PAIRS[: len(crossing.LEG_ON_LEG)]).T
_LIMITED = np.array(3 * limits.HINGES + both("hand"))


def body_penetration(at: Search) -> Iterator[Array]:
    """Of the arms, and of the legs in the trunk. A limb pushes no harder for having more probes inside."""
    found, probes, body = at.depths, at.probes, at.body
    softness = np.maximum(body.softness[found.nearest], body.softness[probes.samples[found.probe]])
    gap = found.distance + probes.allowed[found.probe] + penetration.SOFT_DEPTH * softness
    if len(near := np.flatnonzero(gap < LOOK_AHEAD)):
        probe, other, gap = found.probe[near], found.nearest[near], gap[near]
        own, limb = probes.samples[probe], probes.limb[probe]
        weight = smoothstep(body.geodesic[body.landmark[other], own], *penetration.SKIN_FOLD)
        weight = np.maximum(weight, probes.in_the_open[probe])
        crowding = np.maximum(np.bincount(limb, weight * (gap < 0), len(probes.most)) / probes.most, 1)
        weight *= probes.weight[probe] / crowding[limb]
        rows = at.between(own, other, at.posed.normals[other], gap, weight)
        rows[:, ABOVE] = probes.is_on_arm[probe]
        yield rows


def limb_crossing(at: Search) -> Iterator[Array]:
    """The direction in which two pieces part is not sought anew, but refined from the last frame's."""
    pieces, ways = at.body.prepared.pieces.numpy(), at.wishes.partings
    points = at.posed.points.take(pieces, 0)
    first, second, allowed = points[_FIRST], points[_SECOND], at.body.prepared.overlap.numpy()[: len(ways)]
    for _ in range(crossing.TURNS):
        ours, theirs = (first @ ways[..., None])[..., 0], (second @ ways[..., None])[..., 0]
        if (gap := ours.min(1) - theirs.max(1) + allowed).min() > LOOK_AHEAD:
            return
        mixes = softmin(ours, crossing.SOFTNESS)[:, None], softmin(-theirs, crossing.SOFTNESS)[:, None]
        ends = (mixes[0] @ first)[:, 0], (mixes[1] @ second)[:, 0]
        slope = ends[0] - ends[1] + crossing.REORDERING * at.wishes.source.leg_order
        ways += crossing.TURN_RATE * (slope - dot(slope, ways)[:, None] * ways)
        ways /= length(ways)[:, None]
    weights = at.body.weights.take(pieces, 0)
    influence = (mixes[0] @ weights[_FIRST] - mixes[1] @ weights[_SECOND])[:, 0]
    yield table((ends[0] + ends[1]) / 2, ways, influence, gap, crossing.WEIGHT)


def arm_order(at: Search) -> Iterator[Array]:
    """Only in a fresh start. After that, depth keeps the arms on their sides."""
    if at.margin and (way := order.arm_order(at.wishes.source.pose)).any():
        if wanted := at.wishes.hands.hand_pose:
            way = way.lerp(-torch.from_numpy(at.posed.rotations[JOINT["hand.l"]] @ wanted.parting), wanted.hold)
        points = torch.from_numpy(at.posed.points[None])
        yield table_of(order.arm_order_residuals(at.body.surface, PosedSurface(at.posed.pose, *3 * [points]), way))


def floor(at: Search) -> Iterator[Array]:
    heights = at.posed.points[PROBED, 2] - at.wishes.floor + SLACK
    if len(low := np.flatnonzero(heights < LOOK_AHEAD)):
        own, parts = PROBED[low], PART_OF_SAMPLE[PROBED[low]]
        weight = 6 * penetration.FLOOR_WEIGHT / np.maximum(np.bincount(parts, heights[low] < 0)[parts] / 3, 1)
        yield table(at.posed.points[own], _AXES[2], at.body.weights[own], heights[low], weight)


def world_penetration(at: Search) -> Iterator[Array]:
    if at.wishes.surroundings and len(near := np.flatnonzero(at.scenery[0] < LOOK_AHEAD)):
        own, gap = PROBED[near], at.scenery[0][near] + world.MOST_TOLERANCE / 2
        given = at.posed.points[own], at.scenery[1][near], at.body.weights[own], gap
        yield table(*given, world.SOLID_WEIGHT)


def joint_limits(at: Search) -> Iterator[Array]:
    along, hinges, parents = np.array(limits.ALONG), at.wishes.hinges, np.take(PARENTS, _LIMITED)
    axis = np.concatenate([hinges, cross(hinges, along[:4]), along[8:]])
    bone, direction = rotate(at.posed.rotations[_LIMITED], along), rotate(at.posed.rotations[parents], axis)
    least = np.minimum(dot(rotate(at.wishes.copied.local[_LIMITED], along), axis), limits.LEAST)
    given = at.posed.positions[_LIMITED] + limits.LEVER * bone, direction, _JOINTS[_LIMITED] - _JOINTS[parents]
    gap, is_hinge = limits.LEVER * (dot(bone, direction) - least), np.arange(len(along)) < len(hinges)
    yield table(*given, gap, limits.WEIGHT, both_ways=is_hinge)


def planted_feet(at: Search) -> Iterator[Array]:
    feet, ankles = at.wishes.feet, at.posed.positions[PAIR["foot"]]
    weight = footholds.PIN_WEIGHT**feet.hold
    offsets, scale = ankles - feet.ankles, np.full((2, 3), PIN_ROBUST_SCALE)
    scale[:, 2] = np.where(offsets[:, 2] > 0, footholds.LIFT_ROBUST_SCALE, ROBUST_SCALE)
    given = ankles.repeat(3, 0), np.vstack([_AXES, _AXES]), _JOINTS[PAIR["foot"]].repeat(3, 0), offsets.ravel()
    yield table(*given, weight.repeat(3), scale.ravel(), both_ways=True)


def _spot(at: Search, part: int, place: Array) -> tuple[Array, Array, Array]:
    """The mix of a part's samples at a described place, its point, and its skin weights."""
    mix = at.body.locate(part, place)
    return mix, mix @ at.posed.points[SLICES[part]], mix @ at.body.weights[SLICES[part]]


def _pulled(
    point: Array, offset: Array, influence: Array, play: float, weight: float, scale: float = ROBUST_SCALE
) -> Array:
    """Draws a point to within `play` of where it is `offset` from. Three axes also stop steps from side to side."""
    excess = offset * max(1 - play / float(length(offset)), 0)
    return table(point, _AXES, influence, excess, weight, scale, both_ways=True)


def _reaching(at: Search, touch: Touch, strength: float, point: Array, mix: Array) -> Array:
    """The hand, whose spot is at `point`, comes as near to the patch round its place as the source's did."""
    body, posed, own, hand = at.body, at.posed, SLICES[touch.part], SLICES[HANDS[touch.side]]
    beside = length(body.points[own] - mix @ body.points[own])
    patch = own.start + np.flatnonzero(beside <= max(PATCH_RADIUS, beside.min()))
    points, centres = posed.points[hand] - point, posed.points[patch] - point
    nearest = patch[(dot(centres, centres) - 2 * points @ centres.T).argmin(1)]
    offsets, normals = posed.points[hand] - posed.points.take(nearest, 0), posed.normals.take(nearest, 0)
    height = dot(offsets, normals)
    aside = offsets - height[:, None] * normals
    aside *= np.maximum(1 - 0.7 * body.radius[nearest] / length(aside), 0)[:, None]
    distances = length(offsets := (height - height.clip(-1, 0))[:, None] * normals + aside)
    share = softmin(distances + EFFECTOR_POINT_PREFERENCE * length(points), PLAY)
    way, short = share @ (offsets + 0.1 * normals), share @ distances - touch.gap - at.margin
    at.shortfall[touch.side] = max(at.shortfall[touch.side], short * (strength > 0.5))
    influence = share @ (body.weights[hand] - body.weights.take(nearest, 0))
    weight = SHARPNESS * contacts.TOUCH_WEIGHT * strength * at.wishes.effort[touch.side]
    given = point + share @ points, -way / length(way), influence, np.array([PLAY - short])
    return table(*given, weight, ROBUST_SCALE / SHARPNESS)


def hand_contacts(at: Search) -> Iterator[Array]:
    play, firmness, _ = Hold.HAND_ON_BODY.value
    for touch in at.wishes.hands.touches:
        free = 1 - at.wishes.hands.hold * (touch.part in HANDS or touch.part + 1 in HANDS)
        if free < 0.01 or not (touch.strength > 0.01 or touch.part in HANDS or at.margin):
            continue
        _, point, own = _spot(at, HANDS[touch.side], touch.effector_point)
        mix, place, other = _spot(at, touch.part, touch.place)
        normal = mix @ at.posed.normals[SLICES[touch.part]]
        normal /= length(normal)
        if touch.strength > 0.01:
            yield _reaching(at, touch, free * touch.strength, point, mix)
        weight = max(touch.strength * at.wishes.effort[touch.side], touch.nearness * (touch.part in HANDS))
        offset, scale = point - place - (touch.lift + at.margin) * normal, ROBUST_SCALE
        weight *= SHARPNESS * firmness * free
        yield _pulled(point, offset, own - other, play, weight, scale / SHARPNESS)
        clear = dot(point - place, normal) - min(touch.lift, contacts.SIDE_LIFT) - (at.margin or -play)
        yield table(point, normal, own - other, clear[None], contacts.SIDE_WEIGHT * free * touch.nearness, scale)


def contact_map(at: Search) -> Iterator[Array]:
    hands, found = at.wishes.hands, at.depths
    if hands.contact_map.max() > 0.01:
        pairs = found.least(len(at.probes.samples))[at.probes.hands]
        # On its way to its place, a hand would only cling to what it passes.
        weight = (
            hands.contact_map * (smoothstep(at.shortfall, 6.0, 1.0) / np.maximum(hands.contact_map.sum(1), 3))[:, None]
        )
        chosen = (pairs >= 0) & (hands.contact_map > 0.01)
        distance, other = found.distance[pairs[chosen]], found.nearest[pairs[chosen]]
        own = at.probes.samples[at.probes.hands[chosen]]
        gap = np.maximum(hands.distance[chosen], 0) + 2 * SLACK + at.margin - distance
        towards = -at.posed.normals[other] - (at.posed.points[own] - at.posed.points[other]) / 3
        weight = lying.WEIGHT * weight[chosen] * smoothstep(distance, *lying.BEYOND)
        yield at.between(own, other, towards / length(towards)[:, None], gap, weight)


def relative_hand_pose(at: Search) -> Iterator[Array]:
    if wanted := at.wishes.hands.hand_pose:
        (left, right), wrists = at.posed.rotations[PAIR["hand"]], at.posed.positions[PAIR["hand"]]
        marks, joints = wanted.middle + np.array(clasping.MARKS), _JOINTS[PAIR["hand"]]
        on_left = wrists[0] + marks @ left.T
        on_right = wrists[1] + (marks - wanted.offset - at.margin * wanted.parting) @ wanted.turn @ right.T
        given = ((on_left + on_right) / 2).repeat(3, 0), np.tile(_AXES, (len(marks), 1)), joints[1] - joints[0]
        weight = clasping.WEIGHT * wanted.hold**2
        yield table(*given, (on_right - on_left).ravel(), weight, both_ways=True)
        chest = JOINT["spine2"]
        now, copied = (
            (p.positions[PAIR["hand"]] - p.positions[chest]) @ p.rotations[chest, :, 2]
            for p in (at.posed, at.wishes.copied)
        )
        given = wrists, -at.posed.rotations[chest, :, 2], joints - _JOINTS[chest]
        yield table(*given, copied + clasping.RISE - now, clasping.HEIGHT_WEIGHT * wanted.hold)


def touches(at: Search) -> Iterator[Array]:
    """Rests on the floor and on scenery."""
    for rest in at.wishes.rests:
        own = PROBED[OF_PART[rest.part]]
        distance, scale = at.posed.points[own, 2] - at.wishes.floor, contacts.YIELDING * ROBUST_SCALE
        if rest.place is not None:
            (_, point, influence), place = _spot(at, rest.part, rest.effector_point), rest.place / at.wishes.size
            play, weight, _ = (Hold.HANDHOLD if rest.part in HANDS else Hold.ON_SCENERY).value
            yield _pulled(point, point - place, influence, play, weight * rest.strength)
            distance, scale = (at.posed.points[own] - place) @ rest.normal, ROBUST_SCALE
        share = softmin(distance, PLAY)
        given = share @ at.posed.points[own], -rest.normal, share @ at.body.weights[own]
        yield table(
            *given, np.array([rest.gap + PLAY - share @ distance]), contacts.TOUCH_WEIGHT * rest.strength / 2, scale
        )


APART: tuple[Term, ...] = (body_penetration, limb_crossing, floor, world_penetration, arm_order)
TOGETHER: tuple[Term, ...] = (hand_contacts, contact_map, relative_hand_pose, touches)
# The hips and legs do not answer these, or an arm's jitter would reach the feet.
ARMS_ONLY: tuple[Term, ...] = (arm_order, hand_contacts, contact_map, relative_hand_pose)
