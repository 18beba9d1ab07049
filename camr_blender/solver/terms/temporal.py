"""How strongly a correction resists change: most where the source is still."""

from collections.abc import Callable
from itertools import pairwise

import torch
from torch import Tensor

from ...humanoid.skeleton import ARM, JOINT, LEG, SPINE, both
from ..contacts.touches import FLOOR, LOWER_ARMS, by_part
from ..geometry.kinematics import FINGER_ROWS, ROOT
from ..maths.tensors import dilate, gaussian_filter, length, smoothstep
from ..maths.timeline import KNOT_FRAMES
from ..optimise.gauss_newton import TemporalWeights
from .problem import Problem

# Weights of roughness where the copied limb moves calmly and where it moves violently, and the acceleration in
# cm per frame² at which the weight has halved: a quick correction is invisible within a quick motion.
ARM_ACCELERATION, LEG_ACCELERATION, AGITATED = (600.0, 12.0), (60.0, 2.0), 0.3
# The weight of drift in a still arm, and the speeds in cm/s over which an arm comes to be still.
VELOCITY, STILL = 1500.0, (40.0, 8.0)
SETTLED = (4.0, 2.0)  # likewise for the change of a contact's strength in a second
IN_WORLD = (2.0, 5.0)  # factors on all smoothness and again on the legs': the world's residuals are many and stiff
POP_SECONDS = 0.1
POPPING = (2.0, 5.0)  # the squared jerk, over the copy's
POP_ACCELERATION, POP_FACTOR = 100.0, 4.0
STEADY_HIPS, USUAL_LEG = 25.0, 85.0  # the weight of drift in the hips on legs of this many cm
KNUCKLES = 9.0  # cm from the wrist

LOWER = [0, *(joint for name in LEG[:3] for joint in both(name)), ROOT]
UPPER = [*(JOINT[name] for name in (*SPINE, "neck", "head")), *(joint for name in ARM for joint in both(name))]
_ARM_ROWS = [[both(name)[side] for name in ARM] + FINGER_ROWS[2 * side : 2 * side + 2] for side in range(2)]
_TRUNK = list(range(JOINT["spine"], JOINT["head"] + 1))


def temporal_weights(problem: Problem, fps: float) -> TemporalWeights:
    positions, rate = problem.copied.positions, fps / 30
    acceleration = positions.new_full((max(len(positions) - 2, 0), FINGER_ROWS[-1] + 1), ARM_ACCELERATION[0])
    velocity = positions.new_zeros(len(positions) - 1, acceleration.shape[1])
    if not len(acceleration):
        return TemporalWeights(acceleration, velocity)
    agitation = gaussian_filter(positions.diff(n=2, dim=0).square().sum(-1), 3 * rate) * rate**4 / AGITATED**2
    for rows, (calm, violent) in [*((arm, ARM_ACCELERATION) for arm in _ARM_ROWS), (LOWER, LEG_ACCELERATION)]:
        busiest = agitation[:, [row for row in rows if row < ROOT]].amax(1, keepdim=True)
        acceleration[:, rows] = violent + calm / (1 + busiest)
    if problem.world and problem.world.source:
        acceleration *= IN_WORLD[0]
        acceleration[:, LOWER] *= IN_WORLD[1]
    for side, rows in enumerate(_ARM_ROWS):
        _, shoulder, elbow, wrist = rows[:4]
        knuckles = positions[:, wrist] + KNUCKLES * (1 - 2 * side) * problem.copied.rotations[:, wrist, :, 0]
        moves = [length((each - positions[:, shoulder]).diff(dim=0)) for each in (positions[:, elbow], knuckles)]
        speed = gaussian_filter(dilate(fps * moves[0].maximum(moves[1]), 2 * rate), 2 * rate)
        # A contact that the user added has to move an arm that the source holds still.
        touches = problem.goals.touches
        asked = (touches.strength * touches.hand_on_body, touches.strength * ~touches.hand_on_body)
        change = torch.cat([by_part(each, touches, LOWER_ARMS[side::2]) for each in asked], 1).diff(dim=0).abs().amax(1)
        onset = dilate(fps * change, 3 * rate)
        velocity[:, rows] = VELOCITY * (smoothstep(speed, *STILL).square() * smoothstep(onset, *SETTLED))[:, None]
    velocity[:, _TRUNK] = velocity[:, both("hand")].amin(1, keepdim=True)
    if not (problem.world and problem.world.source):
        velocity[:, ROOT] = _steady_hips(problem, fps)[1:]
    return TemporalWeights(acceleration * rate**4, velocity * rate**2)


def _steady_hips(problem: Problem, fps: float) -> Tensor:
    """[F] the weight that keeps the copy's rise and fall, and leaves it to the knees to fit the feet to the floor."""
    touches, places = problem.goals.touches, problem.copied.positions[0]
    resting = dilate((touches.strength * (touches.obstacle == FLOOR)).amax(1).clamp(max=1), 0.3 * fps)
    leg = sum(length(places[JOINT[f"{a}.l"]] - places[JOINT[f"{b}.l"]]) for a, b in pairwise(LEG[:3]))
    return STEADY_HIPS * (USUAL_LEG / leg) ** 2 * problem.upright * (1 - resting)


def damping_pops(
    usual: Callable[[], TemporalWeights], excess: Tensor, fps: float
) -> tuple[TemporalWeights, Tensor] | None:
    """`excess` is as `geometry.jerk.excess_jerk` gives it. Also returns the [F] frames that pop; None if none does."""
    pop = smoothstep(excess, *POPPING).unflatten(1, (2, 2, 2)).amax(2)  # [F − 3, arm or leg, side]
    if not (pop > 0.1).any():
        return None
    pop = gaussian_filter(dilate(torch.cat([pop[:1], pop]), POP_SECONDS * fps), POP_SECONDS * fps / 2)
    added = torch.zeros_like((temporal := usual()).acceleration)
    added[:, LOWER + _TRUNK] = pop.flatten(1).amax(1, keepdim=True)  # these carry the arms too
    for side, rows in enumerate(_ARM_ROWS):
        added[:, rows] = pop[:, 0, side, None]
    acceleration = temporal.acceleration + added * (
        POP_ACCELERATION * (fps / 30) ** 4 + POP_FACTOR * temporal.acceleration
    )
    frames = added.amax(1) > 0.01
    return TemporalWeights(acceleration, temporal.velocity), torch.cat([frames[:1], frames, frames[-1:]])


def at_knots(temporal: TemporalWeights, knots: Tensor) -> TemporalWeights:
    between = (knots[1:] + knots[:-1] - 1) // 2
    return TemporalWeights(
        temporal.acceleration[knots[1:-1] - 1] / KNOT_FRAMES**4, temporal.velocity[between] / KNOT_FRAMES**2
    )
