"""Carries what a source does over to its target: the problem of a solve."""

from dataclasses import replace

from torch import Tensor

from ...humanoid.skeleton import JOINT, PART, both_parts
from ..contacts.goals import Goals, Hold, make_goals
from ..contacts.hands.gestures import carry_gestures
from ..contacts.hands.grips import Bearer, Held, plan_grips
from ..contacts.supports import seated
from ..contacts.touches import FEET_PARTS, HANDS, OWN_BODY, Touches, by_part, slots_on
from ..geometry.correspondence import twin_clusters
from ..geometry.hands import hand_shapes
from ..geometry.kinematics import MotionTensors, forward_kinematics
from ..geometry.obstacles import Partner, Places, Rigid
from ..maths.tensors import combine, dilate, gaussian_filter, indices, smoothstep
from ..terms.arm_order import arm_order
from ..terms.crossing import limb_order
from ..terms.joint_limits import hinge_axes
from ..terms.problem import Problem
from ..terms.world import World
from .scene_analysis import PairAnalysis, SceneAnalysis
from .source_analysis import SourceAnalysis, tracked

TIPTOE = (5.0, 6.0)  # cm by which a seat is higher than the knee, over which feet give up the ground
DANGLE_SECONDS = 0.22


def dangling(pair: PairAnalysis, fps: float) -> Tensor:
    """[F] one while the source sits on something too high for the target's feet to reach what the source's rest on."""
    sitting = seated(pair.source.touches, pair.source.touches.strength) > 0.5
    seat = (_heights(pair.source) * sitting).amax(1)
    above_feet = pair.scale * (seat - pair.source.feet.soles.amin(1))
    too_high = above_feet - pair.target_body.surface.joints[JOINT["shin.l"], 2]
    theirs = above_feet / pair.scale - pair.source_body.surface.joints[JOINT["shin.l"], 2]
    hanging = sitting.any(1) * smoothstep(too_high - pair.scale * theirs.clamp(min=0), *TIPTOE)
    return gaussian_filter(dilate(hanging, DANGLE_SECONDS * fps), DANGLE_SECONDS * fps / 2)


def _heights(source: SourceAnalysis) -> Tensor:
    """[F, S] of the places that the source touches on rigid things."""
    touches = source.touches
    places, heights = Places(touches.place, touches.label[..., None] * 0, touches.gap[..., None]), 0 * touches.gap
    for number, obstacle in enumerate(source.obstacles):
        if isinstance(obstacle, Rigid):
            heights = obstacle.locate(places)[0][..., 2].where(touches.obstacle == number, heights)
    return heights


def hands_on(touches: Touches, obstacle: int) -> Tensor:
    """[F, 2] how firmly each hand touches it."""
    return by_part(touches.strength * (touches.obstacle == obstacle), touches, HANDS).clamp(max=1)


def held_prop(scene: SceneAnalysis, index: int, copy: MotionTensors) -> Held:
    """`copy` is its owner's."""
    prop = scene.request.props[index]
    pair = scene.pairs[prop.pair]
    source, target = Bearer(pair.source_body.surface, pair.source.clip), Bearer(pair.target_body.surface, copy)
    hold = hands_on(pair.source.touches, scene.prop_number(index))
    hold = gaussian_filter(dilate(hold, 2), 2.0).maximum(hold)
    theirs, fixed = scene.props[index].in_space(pair.request.source_size), bool(scene.request.scenery)
    return plan_grips(theirs, prop.size, prop.joint, hold, source, target, pair.scale, fixed, scene.timing.fps)


def _goals_of(scene: SceneAnalysis, index: int, hanging: Tensor) -> Goals:
    pair = scene.pairs[index]
    touches, request, obstacles = pair.source.touches.meant(), pair.request, pair.source.obstacles
    feet, hands, shins = (slots_on(parts, touches) for parts in (FEET_PARTS, HANDS, both_parts("shin")))
    touches = touches.weakened(1 - hanging[:, None] * ((feet | shins) & (touches.obstacle != OWN_BODY)))
    others = [each.target_body.surface for each in scene.pairs if each is not pair]
    partners = [number for number, each in enumerate(obstacles) if isinstance(each, Partner)]
    goals = make_goals(touches, pair.target_body.surface, dict(zip(partners, others, strict=True)))
    for number, obstacle in enumerate(obstacles):
        here, prop = touches.obstacle == number, number - scene.prop_number(0)
        if prop >= 0:  # a hand has its grip on its own props
            is_own = number not in partners and scene.request.props[prop].pair == index
            goals = goals.held(here & ~(hands & is_own), Hold.ON_PROP_OR_PARTNER)
        elif isinstance(obstacle, Rigid):
            goals = goals.held(here, Hold.ON_SCENERY).held(here & feet, Hold.FOOTHOLD).held(here & hands, Hold.HANDHOLD)
            legs_differ = abs(request.target.leg_length - pair.scale * request.source.leg_length)
            goals.hold[..., 0] += (here & hands) * legs_differ / 3
    return goals


def _world_of(pair: PairAnalysis) -> World | None:
    """Without its obstacles, which change as the others are solved. None if only soles and hands touch anything."""
    touches, proximity = pair.source.touches.meant(), pair.source.proximity
    if proximity is None:
        return World((), None) if (touches.nearness * ~touches.hand_on_body).any() else None
    twins = twin_clusters(pair.source_body.surface, pair.target_body.surface)
    return World((), combine(lambda values: values[:, twins], proximity))


def _holding(problem: Problem, hold: Tensor, touches: Touches, prop: int) -> Problem:
    """What touches the prop does not also seek the hand that holds it. `hold` is [F, 2].

    So two hands on it have no relation of their own, and the lips want the cup and not the knuckles beside it.
    """
    on_parts, own = (
        by_part(touches.nearness * (touches.obstacle == prop), touches, list(PART.values())),
        touches.hand_on_body,
    )
    on_parts[:, indices(HANDS, hold)] = hold
    given_up = own * on_parts.gather(1, touches.part) * on_parts.gather(1, touches.label * own)
    if gestures := problem.gestures:
        hand_pose = replace(gestures.hand_pose, hold=gestures.hand_pose.hold * (1 - hold.amin(1)))
        kept = touches.of_hands(touches.strength * (1 - given_up)) / touches.of_hands(touches.strength).clamp(min=1e-6)
        gestures = replace(gestures, hand_pose=hand_pose, contact_map=gestures.contact_map * kept[..., None])
    return replace(problem, goals=problem.goals.weakened(1 - given_up), gestures=gestures)


def problem_of(
    scene: SceneAnalysis, index: int, copy: MotionTensors, hanging: Tensor, props: tuple[Held, ...]
) -> Problem:
    pair = scene.pairs[index]
    source, surface = pair.source, pair.target_body.surface
    meant, gestures = source.touches.meant(), None
    if (meant.nearness * meant.between_hands + meant.strength * meant.hand_on_body).any() or len(copy.root) > 1:
        ours = tracked(hand_shapes, surface, copy)
        gestures = carry_gestures(
            pair.source_body.surface,
            source.hands,
            meant,
            source.contact_maps,
            surface,
            ours,
            scene.timing.fps,
            source.clasp,
        )
    problem = Problem(
        copy,
        forward_kinematics(surface.joints, copy),
        _goals_of(scene, index, hanging),
        hinge_axes(copy),
        source.floor * pair.scale,
        arm_order(source.pose),
        limb_order(source.pose),
        source.tolerance,
        gestures,
        _world_of(pair),
    )
    for at, (held, prop) in enumerate(zip(props, scene.request.props, strict=True)):
        if prop.pair == index:
            problem = _holding(problem, held.hold, source.touches, scene.prop_number(at))
    return problem
