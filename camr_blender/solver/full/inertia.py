"""How strongly a correction resists change: most where the source is still."""

from torch import Tensor

from ...humanoid.skeleton import ARM, JOINT, LEG, both
from ..contacts.goals import PER_HAND
from ..contacts.touches import by_part
from ..energy.surroundings import LOWER_ARMS
from ..energy.terms import Objective
from ..maths.kinematics import FINGER_ROWS, ROOT
from ..maths.tensors import blur, length, ramp, spread
from ..maths.timeline import KNOT_FRAMES
from .newton import Inertia

# Weights of roughness where the copied limb moves calmly and where it moves violently, and the acceleration in
# cm per frame² at which the weight has halved: a quick correction is invisible within a quick motion.
ARM_SMOOTHNESS, LEG_SMOOTHNESS, CALM = (600.0, 12.0), (60.0, 2.0), 0.3
# The weight of drift in a still arm, and the speeds in cm/s over which an arm comes to be still.
STEADINESS, STILL = 1500.0, (40.0, 8.0)
SETTLED = (4.0, 2.0)  # likewise for the change of a contact's strength in a second
IN_WORLD = (2.0, 5.0)  # factors on all smoothness and again on the legs', since the world's links are many and stiff
RUSHING, RUSH_SMOOTHNESS, FADE_SECONDS = (20.0, 90.0), 600.0, 0.1  # the first in cm/s that a correction adds to an arm
KNUCKLES = 9.0  # cm from the wrist

LOWER = [0, *(joint for name in LEG[:3] for joint in both(name)), ROOT]
_ARMS = [[both(name)[side] for name in ARM] + FINGER_ROWS[2 * side : 2 * side + 2] for side in range(2)]
_TRUNK = list(range(JOINT["spine"], JOINT["head"] + 1))


def inertia_of(objective: Objective, fps: float) -> Inertia:
    positions, rate = objective.copied.positions, fps / 30
    smoothness = positions.new_full((max(len(positions) - 2, 0), FINGER_ROWS[-1] + 1), ARM_SMOOTHNESS[0])
    steadiness = positions.new_zeros(len(positions) - 1, smoothness.shape[1])
    if not len(smoothness):
        return Inertia(smoothness, steadiness)
    agitation = blur(positions.diff(n=2, dim=0).square().sum(-1), 3 * rate) * rate**4 / CALM**2
    for rows, (calm, violent) in [*((arm, ARM_SMOOTHNESS) for arm in _ARMS), (LOWER, LEG_SMOOTHNESS)]:
        busiest = agitation[:, [row for row in rows if row < ROOT]].amax(1, keepdim=True)
        smoothness[:, rows] = violent + calm / (1 + busiest)
    if objective.world and objective.world.source:
        smoothness *= IN_WORLD[0]
        smoothness[:, LOWER] *= IN_WORLD[1]
    for side, rows in enumerate(_ARMS):
        _, shoulder, elbow, wrist = rows[:4]
        knuckles = positions[:, wrist] + KNUCKLES * (1 - 2 * side) * objective.copied.rotations[:, wrist, :, 0]
        moves = [length((each - positions[:, shoulder]).diff(dim=0)) for each in (positions[:, elbow], knuckles)]
        speed = blur(spread(fps * moves[0].maximum(moves[1]), 2 * rate), 2 * rate)
        # A contact that the user added has to move an arm that the source holds still.
        change = objective.goals.strength[:, side * PER_HAND].diff().abs()
        if objective.world:
            touches = objective.world.goals.touches
            change = change.maximum(by_part(touches.strength, touches, LOWER_ARMS[side::2]).amax(1).diff().abs())
        onset = spread(fps * change, 3 * rate)
        steadiness[:, rows] = STEADINESS * (ramp(speed, *STILL).square() * ramp(onset, *SETTLED))[:, None]
    steadiness[:, _TRUNK] = steadiness[:, both("hand")].amin(1, keepdim=True)
    return Inertia(smoothness * rate**4, steadiness * rate**2)


def with_slow_fades(inertia: Inertia, objective: Objective, positions: Tensor, fps: float) -> Inertia:
    """A large correction needs longer to come and go than a small one. `positions` are those of the solve so far."""
    if not len(inertia.smoothness):
        return inertia
    smoothness, moved = inertia.smoothness.clone(), positions - objective.copied.positions
    for rows in _ARMS:
        _, shoulder, elbow, wrist = rows[:4]
        speed = fps * length((moved[:, [elbow, wrist]] - moved[:, shoulder, None]).diff(dim=0)).amax(1)[1:]
        rush = blur(spread(ramp(speed, *RUSHING), FADE_SECONDS * fps), FADE_SECONDS * fps)
        smoothness[:, rows] += RUSH_SMOOTHNESS * (fps / 30) ** 4 * rush[:, None]
    return Inertia(smoothness, inertia.steadiness)


def at_knots(inertia: Inertia, knots: Tensor) -> Inertia:
    between = (knots[1:] + knots[:-1] - 1) // 2
    return Inertia(inertia.smoothness[knots[1:-1] - 1] / KNOT_FRAMES**4, inertia.steadiness[between] / KNOT_FRAMES**2)
