"""How far a posed target is from what it should touch, and how deep it is in what it should not, frame by frame."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ...humanoid.sampling import CLUSTERS, PROBES
from ...humanoid.skeleton import PARTS, both_parts
from ..contacts.hands.gestures import Gestures
from ..contacts.hands.relative_pose import relation
from ..contacts.touches import HANDS, OWN_BODY, Touches, touching
from ..geometry.hands import USUAL_LENGTH, hand_length, hand_shapes
from ..geometry.kinematics import Pose, forward_kinematics, rotate, to_vector
from ..geometry.proximity import FAR
from ..geometry.surface import PosedSurface
from ..maths.tensors import constant, dot, indices, length, take
from ..maths.timeline import knot_frames
from ..plan.state import TargetState
from ..terms.penetration import ARMS, HAND_AND_FOREARM_PROBES, HAND_PROBES, LEGS_AT_TRUNK, LOWER_LEGS, deepest
from ..terms.problem import Body, Problem
from ..terms.reaching import reaching
from ..terms.search import EVERY_PART
from ..terms.world import GHOST, survey
from .sliding import slide_of

KEPT_GAP = 2.0  # cm from the matching place
BURIED_DEPTH = 1.5  # cm; a leg or a forearm in its own body gives twice as much
ROOM = 10.0  # cm beyond its play that a part may lie from its place
SUNK_SHARE = 0.05  # a hand with more of it buried has not kept its contact
TOUCHED_PLACE, LIFTED = 1.5, 2.5  # cm: places of a hand that were this near may be this much further off, on average
TURNED, SHIFTED = math.radians(30), 5.0  # from the source's relation of two hands, in cm on a hand of the usual length
SLID_PAST = 5.7  # along either hand's fingers; any further, and the two cross at the wrists


@dataclass(frozen=True)
class Measured:
    """Slots are those of the source's touches."""

    gap: Tensor  # [F, S] cm from each slot's part to its place
    kept: Tensor  # [F, S] bool
    judged: Tensor  # [F, S] bool: it was asked for, and measured
    ends: Tensor  # [F, S, 2, 3] the part's effector point, and its place
    arm_depth: Tensor  # [F, 2, probes] cm, of hands and forearms
    body_depths: Tensor  # [F, 3] cm: of the legs in the body, under the floor, and in things and partners
    joints: Tensor  # [F, 22, 3]
    slide: Tensor  # [F, 2] cm/s


def measured_frames(touches: Touches) -> Tensor:
    """Every third, and those on which a touch begins or ends, since a clap is brief."""
    on, chosen = touching(touches), torch.zeros_like(touches.imposed[:, 0])
    chosen[knot_frames(len(on))] = True
    return (chosen | (on & ~(on.roll(1, 0) & on.roll(-1, 0))).any(1)).nonzero()[:, 0]


@torch.no_grad()
def measure(target: TargetState) -> Measured:
    """The frames between those that are measured count as the nearest of them does."""
    frames, joints = measured_frames(target.problem.goals.touches), target.body.surface.joints
    found = target.on_frames(lambda *given: _measure(target.body, *given), frames)
    nearest = torch.bucketize(2 * torch.arange(len(target.correction)), frames[1:] + frames[:-1])
    clip = target.clip
    slide = slide_of(target.body.surface, clip, target.fps)
    return Measured(*take(found, nearest), forward_kinematics(joints, clip).positions, slide)


def _measure(
    body: Body, problem: Problem, posed: PosedSurface
) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor, Tensor]:
    goals, touches, world = problem.goals, problem.goals.touches, problem.world
    feeling = (touches.of_hands(touches.strength) > 0.5).any(1, keepdim=True).expand(-1, len(body.allowed))
    arms = torch.stack(
        [each[:, :HAND_AND_FOREARM_PROBES] for each, _ in deepest(body.surface, posed, ARMS, feeling)], 1
    )
    in_body, under = _leg_depths(body, posed), (problem.floor[:, None] - posed.boxes[:, :, 0, 2]).clamp(min=0)
    in_world, legs, found = torch.zeros_like(under), in_body.amax(1), None
    in_body[:, indices(both_parts("forearm"), legs)] = -arms[..., HAND_PROBES:].amin(2)
    if world and world.source:
        found = survey(body.surface, posed, world, EVERY_PART)
        depth = (-found.near.distance).masked_fill(world.source.distance < -GHOST, 0)
        beyond = [depth[:, own].amax(1) + world.source.distance[:, own].amin(1).clamp(max=0) for own in CLUSTERS]
        in_world = torch.stack(beyond, 1).clamp(min=0)

    at = reaching(
        body.surface, posed, goals, found.obstacles if found else world.at(posed.pose) if world else [], found
    )
    (play, firmness, _), distance, by_hand = goals.hold.unbind(2), at.closest.distance, touches.hand_on_body
    astray = (length(at.aside) - play - ROOM).clamp(min=0) * (firmness > 0) * ~by_hand
    gap = distance.clamp(min=0).where(distance < FAR, at.height.abs().clamp(min=KEPT_GAP + 0.1)).hypot(astray)
    clear = (in_world.gather(1, touches.part) <= BURIED_DEPTH) | by_hand
    clear &= (in_body.gather(1, touches.part) <= 2 * BURIED_DEPTH) | (touches.obstacle != OWN_BODY)
    clear &= (distance >= -BURIED_DEPTH) | (touches.obstacle > OWN_BODY)
    near = gap <= KEPT_GAP
    kept = _as_gestures(body, problem, posed.pose, arms[..., :HAND_PROBES], near).where(by_hand, near & clear)
    way = at.aside * (play < FAR)[..., None] + at.height[..., None] * at.normal
    ends, depths = torch.stack([at.point, at.point - way], 2), torch.stack([legs, under.amax(1), in_world.amax(1)], 1)
    return gap, kept, touching(touches), ends, (-arms).clamp(min=0), depths


def _leg_depths(body: Body, posed: PosedSurface) -> Tensor:
    """[F, parts] of shins and feet, beyond what they overlap by at rest. Thighs press on each other and the belly."""
    depths = posed.points.new_zeros(len(posed.points), len(PARTS))
    legs = (*LOWER_LEGS, *LEGS_AT_TRUNK[1::2])
    for leg, (distance, _) in zip(legs, deepest(body.surface, posed, legs, feeling=False), strict=True):
        allowed = body.allowed if leg in LOWER_LEGS else body.allowed_in_trunk
        depth = -distance - allowed[indices(leg.probes, allowed)] + constant(leg.slack, allowed)
        for part, own in zip(leg.parts, depth.split([PROBES[each] for each in leg.parts], 1), strict=True):
            # The second deepest, since one sample alone may be wrong.
            depths[:, part] = depths[:, part].maximum(own.topk(2).values[:, 1])
    return depths


def _as_gestures(body: Body, problem: Problem, pose: Pose, distance: Tensor, near: Tensor) -> Tensor:
    """[F, S] whether a hand that is `near` its place touches as the source's did. `distance` is [F, 2, probes]."""
    touches, gestures = problem.goals.touches, problem.gestures
    side = (touches.part == HANDS[1]).long()
    if gestures:
        # Anywhere on the other hand will do, if the hands are in the right relation.
        clasping = _clasps_alike(body, gestures, pose)[:, None] & (distance.amin(2) <= KEPT_GAP).gather(1, side)
        near = near & _lies_alike(body, gestures, distance).gather(1, side)
        near = clasping.where(touches.between_hands & (gestures.hand_pose.hold[:, None] > 0), near)
    return near & ((distance < -BURIED_DEPTH).float().mean(2) <= SUNK_SHARE).gather(1, side)


def _lies_alike(body: Body, gestures: Gestures, distance: Tensor) -> Tensor:
    """[F, 2] whether the places of each hand that touched in the source are still near to the body."""
    theirs = gestures.distance[..., :HAND_PROBES].abs()
    touched = theirs <= TOUCHED_PLACE
    ours = distance.abs().clamp(max=4 * LIFTED) * (USUAL_LENGTH / hand_length(body.surface)).clamp(max=1)
    return ((ours - theirs) * touched).sum(2) <= LIFTED * touched.sum(2)


def _clasps_alike(body: Body, gestures: Gestures, pose: Pose) -> Tensor:
    """[F] whether the hands are in the source's relation. Thicker ones may lie further apart through their palms."""
    turn, offset = relation(hand_shapes(body.surface, pose))
    wanted, scale = gestures.hand_pose.turn, USUAL_LENGTH / hand_length(body.surface)
    changes = torch.stack([offset - gestures.offset, rotate(turn.mT, offset) - rotate(wanted.mT, gestures.offset)])
    shifted, slid = scale * changes[..., :2].norm(dim=-1).mean(0), -scale * changes[..., 0].amin(0)
    in_place = (shifted <= SHIFTED) & (slid <= SLID_PAST)
    same_side = scale * dot(offset, gestures.hand_pose.parting) > -SHIFTED / 2
    return (length(to_vector(wanted.mT @ turn)) <= TURNED) & in_place & same_side
