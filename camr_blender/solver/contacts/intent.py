"""How far each touch of the own body or the floor was meant, judged from the source alone.

Most of what touches in a clip was not: an arm hangs against a belly, a hand brushes a thigh, legs stand side by side.
"""

import torch
from torch import Tensor

from ...humanoid.mannequin.body import SLIM, mannequin_joints
from ...humanoid.skeleton import JOINT, PARTS, SIDE_SIGN
from ..geometry.kinematics import MotionTensors, Pose, forward_kinematics, rotate
from ..geometry.surface import Surface
from ..maths.tensors import (
    constant,
    dilate,
    dot,
    indices,
    length,
    made_once,
    over_runs,
    pick,
    smoothstep,
    tensor,
    unit,
)
from .touches import FLOOR, HANDS, LOWER_ARMS, OWN_BODY, PAUSE_SECONDS, Touches, slots_on

MERELY_RESTING = (
    0.25  # the intent of a part that lies still on another, with nothing else to show that it was put there
)
BRUSHING = 0.15  # that of a hand that only passes by, as any body's would
BY_BULK = 0.4  # the share of that which is left if only the source's bulk brings the parts together
# Each pair is the range over which the evidence grows from none to all.
SETTLING, MEETING = (60.0, 25.0), (140.0, 60.0)  # cm/s between the two parts; two hands meet faster
LASTING = (0.05, 0.2)  # seconds
ON_ORDINARY_BODY = (19.0, 11.0)  # cm between the same parts of an average adult in the same pose
BENT_ELBOW, RAISED_ARM = (0.6, 0.25), (0.85, 0.7)  # cosines: from a straight elbow, and of the arm from hanging
SIDEWAYS = (0.55, 0.25)  # the cosine by which the touched skin faces the side where the part usually is
UPRIGHT = (0.6, 0.8)  # the cosine of the hips
WITH_PALM, WITH_FINGERTIPS = (0.4, 0.7), (0.6, 0.9)  # the palm's cosine; half lengths from the middle of the hand

_PART_JOINTS = tuple(JOINT.get(part, JOINT["spine"]) for part in PARTS)
_SIDE_SIGNS = tuple(SIDE_SIGN.get(part.partition(".")[2], 0.0) for part in PARTS)
# An average adult as capsules: each part's axis from its joint, on the left side, and its radius.
_CAPSULES = {
    "torso": ((0, 0, -12), (0, 0, 40), 14),
    "head": ((0, 0, 0), (0, 0, 12), 9),
    "upper_arm": ((0, 0, 0), (29, 0, 0), 5),
    "forearm": ((0, 0, 0), (26, 0, 0), 4),
    "hand": ((0, 0, 0), (16, 0, 0), 2),
    "thigh": ((0, 0, 0), (0, 0, -43), 8),
    "shin": ((0, 0, 0), (0, 0, -41), 5),
    "foot": ((0, 3, -5), (0, -17, -5), 3),
}


def intent_of(surface: Surface, clip: MotionTensors, touches: Touches, fps: float) -> Tensor:
    """[F, S] from 0 to 1, and the same all through a touch. Things and partners are touched on purpose."""
    pose, on_own = forward_kinematics(surface.joints, clip), touches.obstacle == OWN_BODY
    label, spells = touches.label * on_own, spells_of(touches, fps)
    closeness = touches.strength + 0.05 * touches.nearness
    firmest = closeness >= 0.9 * over_runs(closeness, spells, "amax")

    def at_best(evidence: Tensor) -> Tensor:
        return over_runs(evidence * firmest, spells, "amax")

    def lasting(evidence: Tensor) -> Tensor:
        """A clip that is too short to tell gets the benefit of the doubt."""
        frames = over_runs(smoothstep(evidence, 0.4, 0.9) * firmest, spells, "sum")
        return smoothstep(frames / min(fps, len(frames) / LASTING[1]), *LASTING)

    speed = _speed_between(surface, pose, touches, label, fps)
    settled = smoothstep(speed, *SETTLING)
    by_shape = smoothstep(_ordinary_gap(clip, touches, label), *ON_ORDINARY_BODY)
    plausible = by_shape.maximum(_handled(touches))
    moved = _out_of_usual_place(pose, touches, label)
    placed, stroking = moved * plausible, at_best(smoothstep(moved * by_shape, 0.4, 0.9))
    resting = lasting(settled) * (BY_BULK + (1 - BY_BULK) * at_best(plausible))
    on_body = MERELY_RESTING * resting.maximum(stroking) + (1 - MERELY_RESTING) * lasting(settled * placed)
    # Only long arms reach the floor by chance, and only from a trunk that is upright.
    dangles = smoothstep(pose.rotations[:, :1, 2, 2], *UPRIGHT) * slots_on(LOWER_ARMS, touches) * (1 - by_shape)
    on_floor = 1 - (1 - MERELY_RESTING) * (1 - at_best(1 - dangles))
    brushes = slots_on(HANDS, touches) * at_best(plausible) * (on_body < BRUSHING)
    on_body = on_body.maximum(BRUSHING * brushes)
    on_body = at_best(smoothstep(speed, *MEETING)).where(touches.between_hands, on_body)
    return on_body.where(on_own, on_floor.where(touches.obstacle == FLOOR, 1))


def spells_of(touches: Touches, fps: float) -> Tensor:
    """[F, S] bool: each run is one touch, with its approach and its short pauses."""
    near = (touches.strength > 0) | (touches.between_hands & (touches.nearness > 0))
    return dilate(near.float(), PAUSE_SECONDS * fps / 2) > 0


def _speed_between(surface: Surface, pose: Pose, touches: Touches, label: Tensor, fps: float) -> Tensor:
    """[F, S] cm/s of the touching point against the touched part. A hand that stops or rebounds has none."""
    own, other = (indices(_PART_JOINTS, label)[each] for each in (touches.part, label))
    centre, size = surface.bulk[touches.part].unbind(2)
    from_joint = centre + size * touches.effector_point[..., :3] - surface.joints[own]

    def seen_by_other(offset: int) -> Tensor:
        frames = (torch.arange(len(own)) + offset).clamp(0, len(own) - 1)
        point = pick(pose.positions, own, frames) + rotate(pick(pose.rotations, own, frames), from_joint)
        return rotate(pick(pose.rotations, other, frames).mT, point - pick(pose.positions, other, frames))

    before, now, after = map(seen_by_other, (-1, 0, 1))
    arriving, leaving = now - before, after - now
    arriving[0], leaving[-1] = leaving[0], arriving[-1]
    return fps * length(torch.stack([arriving, leaving, (arriving + leaving) / 2])).amin(0)


def _out_of_usual_place(pose: Pose, touches: Touches, label: Tensor) -> Tensor:
    """[F, S]. An arm usually hangs beside the body, and a leg stands beside the other."""
    side = constant(_SIDE_SIGNS, label)[touches.part]
    turned = rotate(pick(pose.rotations, indices(_PART_JOINTS, label)[label]), unit(touches.place[..., 3:]))
    beside = smoothstep(side * dot(turned, pose.rotations[:, None, 0, :, 0]), *SIDEWAYS)
    shoulder, elbow, wrist = (
        pick(pose.positions, torch.where(side > 0, JOINT[f"{name}.l"], JOINT[f"{name}.r"]))
        for name in ("upper_arm", "forearm", "hand")
    )
    bent = smoothstep(dot(unit(elbow - shoulder), unit(wrist - elbow)), *BENT_ELBOW)
    raised = smoothstep(dot(unit(shoulder - wrist), pose.rotations[:, None, 0, :, 2]), *RAISED_ARM)
    return beside.maximum(bent.maximum(raised) * slots_on(LOWER_ARMS, touches))


def _handled(touches: Touches) -> Tensor:
    """[F, S]. A palm or a fingertip is put on things. Bulk that is in the way meets a hand on any side."""
    outwards = constant(_SIDE_SIGNS, touches.gap)[touches.part] * touches.effector_point[..., 0]
    palm = smoothstep(-touches.effector_point[..., 5], *WITH_PALM) * smoothstep(outwards, -0.7, -0.3)
    return palm.maximum(smoothstep(outwards, *WITH_FINGERTIPS)) * slots_on(HANDS, touches)


@made_once
def _ordinary_body() -> tuple[Tensor, Tensor, Tensor]:
    """Its [52, 3] joints, [parts, 5, 3] points along each part's axis, and [parts] radii."""
    starts, ends, radii = (
        tensor([_CAPSULES[part.partition(".")[0]][column] for part in PARTS]).float() for column in range(3)
    )
    axes = starts[:, None].lerp(ends[:, None], torch.linspace(0, 1, 5)[:, None])
    axes[..., 0] *= tensor(_SIDE_SIGNS)[:, None]
    return tensor(mannequin_joints(SLIM)), axes, radii


def _ordinary_gap(clip: MotionTensors, touches: Touches, label: Tensor) -> Tensor:
    """[F, S] cm that an average adult in this pose would leave. If wide, only the source's bulk touches."""
    joints, axes, radii = _ordinary_body()
    pose, carriers = forward_kinematics(joints, clip), indices(_PART_JOINTS, label)
    points = pose.positions[:, carriers, None] + axes @ pose.rotations[:, carriers].mT
    own, other = pick(points, touches.part), pick(points, label)
    apart = length(own[:, :, :, None] - other[:, :, None]).amin((2, 3)) - radii[touches.part] - radii[label]
    lowest = points[..., 2].amin(2) - radii
    return apart.where(touches.obstacle == OWN_BODY, (lowest - lowest.amin(1, keepdim=True)).gather(1, touches.part))
