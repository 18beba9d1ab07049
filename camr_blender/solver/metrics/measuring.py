"""The figures of the report, measured on the solver's own surface samples."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ...humanoid.sampling import PROBES
from ...humanoid.skeleton import BODY_JOINTS, PART, PARTS
from ..contacts.goals import BLEND_SAMPLES, PER_HAND
from ..contacts.hand_touches import HAND_SLOTS
from ..contacts.hands.gestures import Gestures
from ..contacts.hands.relative_pose import relation
from ..contacts.touches import OWN_BODY, touching
from ..contacts.world_touches import CLUSTERS
from ..geometry.hands import USUAL_LENGTH, hand_length, hand_shapes
from ..geometry.kinematics import Pose, corrected, full_pose, rotate, to_vector
from ..geometry.proximity import FAR
from ..geometry.surface import PosedSurface, pose_surface
from ..maths.cores import by_frames
from ..maths.tensors import dot, indices, length, mixed, pick, take
from ..maths.timeline import knot_frames, nearest_knots
from ..plan.state import TargetState
from ..terms.energy import EVERY_PART
from ..terms.hand_contacts import approach
from ..terms.penetration import ARMS, HAND_AND_FOREARM_PROBES, HAND_PROBES, LEGS, LEGS_AT_TRUNK, deepest
from ..terms.problem import Body, Problem
from ..terms.touches import reaching
from ..terms.world import GHOST, survey

KEPT_GAP = 2.0  # cm from the matching place
BURIED_DEPTH, BURIED_LIMB = 1.5, 3.0  # cm; a leg or a forearm in its own body gives more
ROOM = 10.0  # cm beyond its play that a part may lie from its place
SUNK_SHARE = 0.05  # a hand with more of it buried has not kept its contact
TOUCHED_PLACE, LIFTED = 1.5, 2.5  # cm: places of a hand that were this near may be this much further off, on average
TURNED, SHIFTED = math.radians(30), 5.0  # from the source's relation of two hands, in cm on a hand of the usual length
SLID_PAST = 5.7  # along either hand's fingers; any further, and the two cross at the wrists


@dataclass(frozen=True)
class Measured:
    """Slots are those of a pair's `all_touches`."""

    gap: Tensor  # [F, S] cm from each slot's part to its place
    kept: Tensor  # [F, S] bool
    judged: Tensor  # [F, S] bool: it was measured
    ends: Tensor  # [F, S, 2, 3] the part's spot, and its place
    arm_depth: Tensor  # [F, 2, probes] cm, of hands and forearms
    body_depths: Tensor  # [F, 3] cm: of the legs in the body, under the floor, and in things and partners
    joints: Tensor  # [F, 22, 3]


@torch.no_grad()
def measure(target: TargetState) -> Measured:
    """Hands on every frame, since a clap is brief, and all else on every third."""
    body, problem, correction = target.body, target.problem, target.correction

    def on(frames: slice | Tensor) -> tuple[Body, Problem, PosedSurface]:
        some = take(problem, frames)
        return (
            body,
            some,
            pose_surface(body.surface, full_pose(body.surface.joints, corrected(some.copy, correction[frames]))),
        )

    knots, nearest = (each(len(correction), correction.device) for each in (knot_frames, nearest_knots))
    *hands, arm_depth, joints = by_frames(lambda span: _hands(*on(span)), len(correction))
    *others, depths = take(
        by_frames(lambda span: _others(*on(knots[span]), arm_depth[knots[span]]), len(knots)), nearest
    )
    gap, kept, judged, ends = (torch.cat(each, 1) for each in zip(hands, others, strict=True))
    return Measured(gap, kept, judged, ends, arm_depth, depths, joints)


def _leg_depths(body: Body, posed: PosedSurface) -> Tensor:
    """[F, parts] of shins and feet, beyond what they overlap by at rest. Thighs press on each other and the belly."""
    depths = posed.points.new_zeros(len(posed.points), len(PARTS))
    for legs, allowed in ((LEGS, body.allowed), (LEGS_AT_TRUNK, body.allowed_in_trunk)):
        for leg, (distance, _) in zip(legs, deepest(body.surface, posed, legs, feeling=False), strict=True):
            depth = -distance - allowed[indices(leg.probes, allowed)] + allowed.new_tensor(leg.slack)
            for part, own in zip(leg.parts, depth.split([PROBES[each] for each in leg.parts], 1), strict=True):
                if not PARTS[part].startswith("thigh"):  # the second deepest, since one sample alone may be wrong
                    depths[:, part] = depths[:, part].maximum(own.topk(2).values[:, 1])
    return depths


def _others(body: Body, problem: Problem, posed: PosedSurface, arm_depth: Tensor) -> tuple[Tensor, ...]:
    world, in_body = problem.world, _leg_depths(body, posed)
    under = (problem.floor[:, None] - posed.boxes[:, :, 0, 2]).clamp(min=0)
    in_world, legs = torch.zeros_like(under), in_body.amax(1)
    in_body[:, indices([PART["forearm.l"], PART["forearm.r"]], legs)] = arm_depth[..., HAND_PROBES:].amax(2)
    found = None
    if world and world.source:
        found = survey(body.surface, posed, world, EVERY_PART)
        depth = (-found.near.distance).masked_fill(world.source.distance < -GHOST, 0)
        beyond = [depth[:, own].amax(1) + world.source.distance[:, own].amin(1).clamp(max=0) for own in CLUSTERS]
        in_world = torch.stack(beyond, 1).clamp(min=0)
    depths = torch.stack([legs, under.amax(1), in_world.amax(1)], 1)
    if world is None:  # the one slot that is always there is empty
        return legs[:, None], legs[:, None] < 0, legs[:, None] < 0, legs.new_zeros(len(legs), 1, 2, 3), depths
    at, goals, touches = reaching(body.surface, posed, world, found), world.goals, world.goals.touches
    astray, distance = (length(at.aside) - goals.play - ROOM).clamp(min=0) * (goals.firmness > 0), at.closest.distance
    gap = distance.clamp(min=0).where(distance < FAR, at.height.abs().clamp(min=KEPT_GAP + 0.1)).hypot(astray)
    clear = (in_world.gather(1, touches.part) <= BURIED_DEPTH) & (distance >= -BURIED_DEPTH).logical_or(
        touches.obstacle > OWN_BODY
    )
    clear &= (in_body.gather(1, touches.part) <= BURIED_LIMB) | (touches.obstacle != OWN_BODY)
    way = at.aside * (goals.play < FAR)[..., None] + at.height[..., None] * at.normal
    return gap, (gap <= KEPT_GAP) & clear, touching(touches), torch.stack([at.point, at.point - way], 2), depths


def _hands(body: Body, problem: Problem, posed: PosedSurface) -> tuple[Tensor, ...]:
    feeling = (problem.goals.strength > 0.5).any(1, keepdim=True).expand(-1, len(body.allowed))
    found = deepest(body.surface, posed, ARMS, feeling)
    signed = -torch.stack([each[:, :HAND_AND_FOREARM_PROBES] for each, _ in found], 1)
    depth = signed.clamp(min=0)
    sunk = (depth[..., :HAND_PROBES] > BURIED_DEPTH).float().mean(2).repeat_interleave(PER_HAND, 1) > SUNK_SHARE
    nearest = approach(body.surface, posed, problem.goals)
    gap = nearest.distance
    kept = (gap <= KEPT_GAP) & ~sunk
    if problem.gestures:
        contact_map = _lies_alike(body, problem.gestures, -signed[..., :HAND_PROBES]).repeat_interleave(PER_HAND, 1)
        clasping = _clasps_alike(body, problem.gestures, posed.pose)[:, None]
        # Anywhere on the other hand will do, if the hands are in the right relation.
        near = (-signed[..., :HAND_PROBES]).amin(2).repeat_interleave(PER_HAND, 1) <= KEPT_GAP
        kept = torch.where(
            problem.goals.on_hand & (problem.gestures.hand_pose.hold[:, None] > 0),
            clasping & near & ~sunk,
            kept & contact_map,
        )
    goals = problem.goals
    slots = goals.part + len(PARTS) * (torch.arange(2 * PER_HAND, device=gap.device) // PER_HAND)
    place = mixed(pick(posed.points, goals.patch[..., :BLEND_SAMPLES]), goals.place_mix)
    frames, ends = torch.arange(len(gap), device=gap.device)[:, None], torch.stack([nearest.point, place], 2)
    in_slots = (
        each.new_zeros(len(gap), HAND_SLOTS, *each.shape[2:]).index_put((frames, slots), each)
        for each in (gap, kept, goals.strength > 0.5, ends)
    )
    return *in_slots, depth, posed.pose.positions[:, :BODY_JOINTS]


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
