"""Reads from each source what its target has to do in the world."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ...errors import RetargetError
from ...humanoid.skeleton import JOINT, PARTS
from ...worker.requests import Role, SolveRequest
from ..body.obstacles import Figure, Floor, Obstacle, Partner, Places, Rigid
from ..contacts.goals import BLEND_SAMPLES, locate
from ..contacts.grips import Bearer, Held, plan_grips
from ..contacts.touches import HANDS
from ..contacts.world_touches import (
    FEET_PARTS,
    SLOT_PARTS,
    Proximity,
    WorldTouches,
    seated,
    slots_on,
    study_world,
    twin_clusters,
)
from ..energy.surroundings import World, WorldGoals
from ..maths.kinematics import MotionTensors, full_pose
from ..maths.tensors import blur, combine, indices, ramp, spread
from ..maths.timeline import LOOP_TOLERANCE, at_working_rate, loops
from ..setting import Setting, set_up
from .contact_list import apply_edits
from .things import Piece, build_pieces

# By how many cm a part may lie beside its place, and the stiffness beyond that.
ON_SCENERY, FOOTHOLD, HANDHOLD = (7.0, 0.5), (3.0, 1.5), (5.0, 2.5)
ON_PROP_OR_PARTNER = (1.5, 6.0)
TIPTOE = (5.0, 6.0)  # cm by which a seat is higher than the knee, over which feet give up the ground
DANGLE_SECONDS = 0.22
SAME_WAY = 2.0  # cm


@dataclass(frozen=True)
class Studied:
    role: Role
    setting: Setting
    obstacles: tuple[Obstacle, ...]  # as the source meets them
    touches: WorldTouches
    proximity: Proximity

    @property
    def scale(self) -> float:
        """From the source's space to the target's."""
        return self.role.source_size / self.role.target_size


@dataclass(frozen=True)
class SceneStudy:
    play: SolveRequest
    scenery: list[Piece]
    props: list[Piece]
    roles: list[Studied]

    def prop_number(self, index: int) -> int:
        """Among the obstacles."""
        return self.play.on_location + len(self.scenery) + index


def play_loops(play: SolveRequest) -> bool:
    """Whether everyone and everything ends as it began, having all come the same way."""
    if not all(loops(at_working_rate(role.job.motion)) for role in play.roles):
        return False
    ways = [role.source_size * (role.job.motion.root[-1] - role.job.motion.root[0]) for role in play.roles]
    changes = [thing.path[-1] - thing.path[0] for thing in (*play.scenery, *(prop.thing for prop in play.props))]
    turned = any(np.abs(change[:, :3]).max() > 10 * LOOP_TOLERANCE for change in changes)
    return not turned and bool(np.ptp([*ways, *(change[:, 3] for change in changes)], axis=0).max() < SAME_WAY)


def study_play(play: SolveRequest, device: torch.device, *, cyclic: bool) -> SceneStudy:
    settings = [set_up(role.job, device, cyclic=cyclic) for role in play.roles]
    scenery, props = build_pieces(play, len(settings[0].frames), device, cyclic=cyclic)
    poses = [full_pose(each.source.surface.joints, each.performance.clip) for each in settings]
    cast = SceneStudy(play, scenery, props, [])
    for role, setting in zip(play.roles, settings, strict=True):
        partners = [
            Partner(Figure(other.name, theirs.source.surface), pose, other.source_size / role.source_size)
            for other, theirs, pose in zip(play.roles, settings, poses, strict=True)
            if other is not role
        ]
        performance, surface, fps = setting.performance, setting.source.surface, setting.motion.fps
        floor = [Floor(performance.floor)] * play.on_location
        obstacles: tuple[Obstacle, ...] = (
            *floor,
            *(piece.in_space(role.source_size) for piece in scenery + props),
            *partners,
        )
        held = [0 <= number - cast.prop_number(0) < len(props) for number in range(len(obstacles))]
        touches, proximity = study_world(surface, performance.clip, obstacles, held, fps, role.job.source.stand_in)
        edits = setting.on_own_frames([edit for edit in role.job.edits if edit.other])
        touches = apply_edits(touches, edits, surface, performance.clip, obstacles, setting.target.surface, fps)
        cast.roles.append(Studied(role, setting, obstacles, touches, proximity))
    for index, prop in enumerate(play.props):
        touched = (
            ((each.touches.obstacle == cast.prop_number(index)) * each.touches.strength).max() for each in cast.roles
        )
        if prop.joint < 0 and max(touched) < 0.5:
            raise RetargetError(
                f"Nobody touches the prop '{prop.thing.name}' on these frames, and it hangs from no bone. "
                "Leave it out, or give it as scenery."
            )
    return cast


def dangling(studied: Studied) -> Tensor:
    """[F] one while the source sits on something too high for the target's feet to reach what the source's rest on."""
    touches, setting, fps = studied.touches, studied.setting, studied.setting.motion.fps
    sitting = seated(touches, touches.strength) > 0.5
    seat = (_heights(studied) * sitting).amax(1)
    above_feet = studied.scale * (seat - setting.performance.feet.soles.amin(1))
    too_high = above_feet - setting.target.surface.joints[JOINT["shin.l"], 2]
    theirs = above_feet / studied.scale - setting.source.surface.joints[JOINT["shin.l"], 2]
    hanging = sitting.any(1) * ramp(too_high - studied.scale * theirs.clamp(min=0), *TIPTOE)
    return blur(spread(hanging, DANGLE_SECONDS * fps), DANGLE_SECONDS * fps / 2)


def _heights(studied: Studied) -> Tensor:
    """[F, S] of the places that the source touches on rigid things."""
    places = Places(studied.touches.place, studied.touches.label[..., None] * 0, studied.touches.gap[..., None])
    heights = torch.zeros_like(studied.touches.gap)
    for number, obstacle in enumerate(studied.obstacles):
        if isinstance(obstacle, Rigid):
            heights = obstacle.locate(places)[0][..., 2].where(studied.touches.obstacle == number, heights)
    return heights


def held_props(cast: SceneStudy, index: int, copy: MotionTensors) -> dict[int, Held]:
    """The role's own props, by their place in the play's list."""
    studied, props = cast.roles[index], {}
    setting, touches = studied.setting, studied.touches
    source, target = Bearer(setting.source.surface, setting.performance.clip), Bearer(setting.target.surface, copy)
    for at, prop in enumerate(cast.play.props):
        if prop.role == index:
            on_it = (touches.obstacle == cast.prop_number(at)) * touches.strength
            hold = torch.stack([(on_it * slots_on([hand], on_it)).amax(1) for hand in HANDS], 1)
            hold = blur(spread(hold.clamp(max=1), 2), 2.0).maximum(hold)
            theirs = cast.props[at].in_space(studied.role.source_size)
            scale, fixed = studied.scale, bool(cast.play.scenery)
            props[at] = plan_grips(
                theirs, prop.size, prop.joint, hold, source, target, scale, fixed, setting.motion.fps
            )
    return props


def make_world(cast: SceneStudy, index: int, hanging: Tensor) -> World:
    """Without its obstacles, which change as the others are solved. `hanging` is what `dangling` gives."""
    studied = cast.roles[index]
    touches, surface = studied.touches, studied.setting.target.surface
    feet, hands = slots_on(FEET_PARTS, touches.gap), slots_on(HANDS, touches.gap)
    legs = slots_on([part for part, name in enumerate(PARTS) if name.startswith(("foot", "shin"))], touches.gap)
    kept = 1 - hanging[:, None] * legs
    touches = replace(touches, strength=touches.strength * kept, nearness=touches.nearness * kept)
    live = (touches.nearness > 0).flatten()
    spot = locate(
        surface, indices(SLOT_PARTS, live).expand_as(touches.label), touches.spot, live.nonzero()[:, 0], BLEND_SAMPLES
    )

    rules, samples, mix = touches.gap.new_zeros(*touches.gap.shape, 2), torch.zeros_like(spot[0]), spot[1].clone()
    legs_differ = abs(studied.role.job.target.leg_length - studied.scale * studied.role.job.source.leg_length)
    others = iter(each for each in cast.roles if each is not studied)
    for number, obstacle in enumerate(studied.obstacles):
        here, prop = touches.obstacle == number, number - cast.prop_number(0)
        if isinstance(obstacle, Partner):
            rows = (live & here.flatten()).nonzero()[:, 0]
            found = locate(
                next(others).setting.target.surface, touches.label * here, touches.place, rows, BLEND_SAMPLES
            )
            samples[here], mix[here], rules[here] = found[0][here], found[1][here], rules.new_tensor(ON_PROP_OR_PARTNER)
        elif prop >= 0:  # a hand has its grip on its own props
            rules[here & ~(hands & (cast.play.props[prop].role == index))] = rules.new_tensor(ON_PROP_OR_PARTNER)
        elif isinstance(obstacle, Rigid):
            rules[here], rules[here & feet] = rules.new_tensor(ON_SCENERY), rules.new_tensor(FOOTHOLD)
            rules[here & hands] = rules.new_tensor((HANDHOLD[0] + legs_differ / 3, HANDHOLD[1]))
        else:  # anywhere on the floor will do
            rules[here] = rules.new_tensor((1e6, 1.0))
    twins = twin_clusters(studied.setting.source.surface, surface)
    goals = WorldGoals(touches, Places(touches.place, samples, mix), *spot, *rules.unbind(-1))
    return World((), goals, combine(lambda values: values[:, twins], studied.proximity))
