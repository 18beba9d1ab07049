"""Carries what a source does over to its target: the problem of a solve."""

from dataclasses import replace

import torch
from torch import Tensor

from ...humanoid.skeleton import JOINT, PART, PARTS
from ..contacts.goals import PER_HAND
from ..contacts.hands.grips import Bearer, Held, plan_grips
from ..contacts.touches import FEET_PARTS, FLOOR, HANDS, OWN_BODY, Touches, by_part, slots_on
from ..contacts.world_touches import seated, twin_clusters
from ..geometry.kinematics import MotionTensors
from ..geometry.obstacles import Partner, Places, Rigid
from ..maths.tensors import combine, dilate, gaussian_filter, indices, smoothstep
from ..terms.problem import Problem
from ..terms.world import World, carry_touches
from .scene_analysis import PairAnalysis, SceneAnalysis
from .source_analysis import make_problem, with_gestures, with_tolerance

# By how many cm a part may lie beside its place, and the weight beyond that.
ON_SCENERY, FOOTHOLD, HANDHOLD = (7.0, 0.5), (3.0, 1.5), (5.0, 2.5)
ON_PROP_OR_PARTNER = (1.5, 6.0)
TIPTOE = (5.0, 6.0)  # cm by which a seat is higher than the knee, over which feet give up the ground
DANGLE_SECONDS = 0.22


def dangling(pair: PairAnalysis, fps: float) -> Tensor:
    """[F] one while the source sits on something too high for the target's feet to reach what the source's rest on."""
    sitting = seated(pair.touches, pair.touches.strength) > 0.5
    seat = (_heights(pair) * sitting).amax(1)
    above_feet = pair.scale * (seat - pair.source.feet.soles.amin(1))
    too_high = above_feet - pair.target_body.surface.joints[JOINT["shin.l"], 2]
    theirs = above_feet / pair.scale - pair.source_body.surface.joints[JOINT["shin.l"], 2]
    hanging = sitting.any(1) * smoothstep(too_high - pair.scale * theirs.clamp(min=0), *TIPTOE)
    return gaussian_filter(dilate(hanging, DANGLE_SECONDS * fps), DANGLE_SECONDS * fps / 2)


def _heights(pair: PairAnalysis) -> Tensor:
    """[F, S] of the places that the source touches on rigid things."""
    touches = pair.touches
    places, heights = Places(touches.place, touches.label[..., None] * 0, touches.gap[..., None]), 0 * touches.gap
    for number, obstacle in enumerate(pair.obstacles):
        if isinstance(obstacle, Rigid):
            heights = obstacle.locate(places)[0][..., 2].where(touches.obstacle == number, heights)
    return heights


def held_prop(scene: SceneAnalysis, index: int, copy: MotionTensors) -> Held:
    """`copy` is its owner's."""
    prop = scene.request.props[index]
    pair = scene.pairs[prop.pair]
    source, target = Bearer(pair.source_body.surface, pair.source.clip), Bearer(pair.target_body.surface, copy)
    hold = by_part((pair.touches.obstacle == scene.prop_number(index)) * pair.touches.strength, pair.touches, HANDS)
    hold = gaussian_filter(dilate(hold.clamp(max=1), 2), 2.0).maximum(hold)
    theirs, fixed = scene.props[index].in_space(pair.request.source_size), bool(scene.request.scenery)
    return plan_grips(theirs, prop.size, prop.joint, hold, source, target, pair.scale, fixed, scene.timing.fps)


def _world_of(scene: SceneAnalysis, index: int, hanging: Tensor) -> World | None:
    """Without its obstacles, which change as the others are solved. None if only soles and hands touch anything."""
    pair = scene.pairs[index]
    touches, surface, request = pair.touches, pair.target_body.surface, pair.request
    if pair.proximity is None and not touches.nearness.any():
        return None
    legs = slots_on([part for part, name in enumerate(PARTS) if name.startswith(("foot", "shin"))], touches)
    kept = 1 - hanging[:, None] * (legs & (touches.obstacle != OWN_BODY))
    touches = replace(touches, strength=touches.strength * kept, nearness=touches.nearness * kept)
    others = [each.target_body.surface for each in scene.pairs if each is not pair]
    partners = [number for number, each in enumerate(pair.obstacles) if isinstance(each, Partner)]
    goals = carry_touches(touches, surface, dict(zip(partners, others, strict=True)))
    rules, feet, hands = (
        torch.stack([goals.play, goals.firmness], -1),
        *(slots_on(p, touches) for p in (FEET_PARTS, HANDS)),
    )
    legs_differ = abs(request.target.leg_length - pair.scale * request.source.leg_length)
    for number, obstacle in enumerate(pair.obstacles):
        here, prop = touches.obstacle == number, number - scene.prop_number(0)
        if number in partners:
            rules[here] = rules.new_tensor(ON_PROP_OR_PARTNER)
        elif prop >= 0:  # a hand has its grip on its own props
            rules[here & ~(hands & (scene.request.props[prop].pair == index))] = rules.new_tensor(ON_PROP_OR_PARTNER)
        elif isinstance(obstacle, Rigid):
            rules[here], rules[here & feet] = rules.new_tensor(ON_SCENERY), rules.new_tensor(FOOTHOLD)
            rules[here & hands] = rules.new_tensor((HANDHOLD[0] + legs_differ / 3, HANDHOLD[1]))
    goals = replace(goals, play=rules[..., 0], firmness=rules[..., 1])
    if pair.proximity is None:
        return World((), goals, None)
    twins = twin_clusters(pair.source_body.surface, surface)
    return World((), goals, combine(lambda values: values[:, twins], pair.proximity))


def _holding(problem: Problem, hold: Tensor, touches: Touches, prop: int) -> Problem:
    """What touches the prop does not also seek the hand that holds it. `hold` is [F, 2].

    So two hands on it have no relation of their own, and the lips want the cup and not the knuckles beside it.
    """
    on_parts = by_part(touches.nearness * (touches.obstacle == prop), touches, list(PART.values()))
    on_parts[:, indices(HANDS, hold)] = hold
    kept = 1 - hold.repeat_interleave(PER_HAND, 1) * on_parts.gather(1, problem.goals.part)
    goals = replace(problem.goals, strength=problem.goals.strength * kept, nearness=problem.goals.nearness * kept)
    if gestures := problem.gestures:
        hand_pose = replace(gestures.hand_pose, hold=gestures.hand_pose.hold * (1 - hold.amin(1)))
        gestures = replace(gestures, hand_pose=hand_pose, contact_map=gestures.contact_map * kept[:, ::PER_HAND, None])
    return replace(problem, goals=goals, gestures=gestures)


def problem_of(
    scene: SceneAnalysis, index: int, copy: MotionTensors, hanging: Tensor, props: tuple[Held, ...]
) -> Problem:
    pair = scene.pairs[index]
    problem = make_problem(pair.source, pair.target_body, copy)
    problem = with_gestures(problem, pair.source, pair.source_body, pair.target_body, scene.timing.fps)
    if scene.request.method == "full":
        problem = with_tolerance(problem, pair.source, pair.source_body, pair.request.source.stand_in)
    problem = replace(problem, floor=problem.floor * pair.scale, world=_world_of(scene, index, hanging))
    for at, (held, prop) in enumerate(zip(props, scene.request.props, strict=True)):
        if prop.pair == index:
            problem = _holding(problem, held.hold, pair.touches, scene.prop_number(at))
    return problem


def palm_rests(pair: PairAnalysis) -> Tensor:
    """[F, 2] how firmly each hand touches the floor."""
    return by_part(pair.touches.strength * (pair.touches.obstacle == FLOOR), pair.touches, HANDS).clamp(max=1)
