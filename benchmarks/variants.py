"""Methods and ablations as functions of (source, target), for a scorer to call. Results: docs/results.md."""

from collections.abc import Callable
from typing import Any

import bpy

from camr_blender.api import start
from camr_blender.run import Result
from camr_blender.settings import Options, Tuning


def _variant(method: str = "full", **tuning: Any) -> Callable[[bpy.types.Object, bpy.types.Object], Result]:
    return lambda source, target: start(source, target, Options(method, tuning=Tuning(**tuning))).finish(target)


copy, network, paper, full = map(_variant, ("copy", "network", "paper", "full"))

no_contacts = _variant(keep_contacts=0)
no_penetration = _variant(avoid_penetration=0)
no_feet = _variant(plant_feet=0)
no_geodesic = _variant(geodesic_weights=False)
no_eso = _variant(encoder_steps=0)
no_polish = _variant(polish_rounds=0)
# Four more rounds take about the time that the network and ESO do.
no_network = _variant(use_network=False, polish_rounds=Tuning().polish_rounds + 4)
