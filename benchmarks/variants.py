"""Methods and ablations as functions of (source, target), for a scorer to call. Results: docs/results.md."""

from collections.abc import Callable
from typing import Any

import bpy

from camr_blender.api import retarget, start
from camr_blender.common.settings import Options, Tuning
from camr_blender.retargeting.run import Result
from camr_blender.scene.data.actions import curves_of


def _variant(method: str = "full", **tuning: Any) -> Callable[[bpy.types.Object, bpy.types.Object], Result]:
    return lambda source, target: start(source, target, Options(method, tuning=Tuning(**tuning))).finish(target)


copy, network, paper, full = map(_variant, ("copy", "network", "paper", "full"))

# Without ESO its rounds are made in joint space.
no_eso = _variant(use_eso=False)
no_network = _variant(use_network=False)

paper_no_contacts = _variant("paper", keep_contacts=0)
paper_no_penetration = _variant("paper", avoid_penetration=0)
paper_no_feet = _variant("paper", plant_feet=0)
paper_no_geodesic = _variant("paper", geodesic_weights=False)
paper_in_joint_space = _variant("paper", use_eso=False)


def thinned(source: bpy.types.Object, target: bpy.types.Object) -> None:
    """At a `key_tolerance` of 0.3. It prints its keys and those of the dense action."""
    actions = (retarget(source, target, key_tolerance=tolerance).action for tolerance in (0.0, 0.3))
    dense, thin = (sum(len(curve.keyframe_points) for curve in curves_of(action)) for action in actions)
    print(f"keys: {thin} of {dense}")
