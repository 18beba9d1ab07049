"""The choices that steer a solve."""

from dataclasses import dataclass

METHODS = ("copy", "network", "paper", "full")
DEVICES = ("auto", "cuda", "mps", "cpu")


@dataclass(frozen=True)
class Tuning:
    """Strengths are multiples of the default. The fields after them exist for ablations and are not public."""

    keep_contacts: float = 1.0
    avoid_penetration: float = 1.0
    plant_feet: float = 1.0
    geodesic_weights: bool = True
    use_network: bool = True
    encoder_steps: int = 24
    polish_rounds: int = 4
