"""The cost of leaving the copied pose: E_weak is Σ (local lever · ‖δ‖)² + Σ (world lever · ‖log(R R_copyᵀ)‖)²."""

from torch import Tensor

from ..geometry.kinematics import PAIR, Pose
from ..maths.tensors import smoothstep
from ..model.humanoid import HUMANOID
from ..model.skeleton import Skeleton

ON_SIDE, IDLE_FOOT = (0.4, 0.65), 0.2  # the sine of a foot's roll, and the share of its lever that is then left


def feet_on_side(copied: Pose) -> Tensor:
    """[F, 2] from 0 to 1. Such a foot bears no weight, so it may turn and rise to make room."""
    return smoothstep(copied.rotations[:, PAIR["foot"], 2, 0].abs(), *ON_SIDE)


def world_weights(copied: Pose) -> Tensor:
    """[F, 22] a humanoid's squared levers against the world."""
    weights = HUMANOID.world_levers.repeat(len(copied.positions), 1)
    weights[:, PAIR["foot"]] *= (IDLE_FOOT**2) ** feet_on_side(copied)
    return weights


def moved_by(before: Tensor, after: Tensor, skeleton: Skeleton) -> Tensor:
    """[F] roughly the cm by which the joint that changed most has moved what it carries."""
    return (skeleton.smooth_levers[: after.shape[1]] * (after - before).square()).sum(2).amax(1).sqrt()
