"""How each material moves."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Material:
    bending: float  # cm: about how far it would stand out level before its own weight bends it
    shape: float  # the share of its modelled droop that is taken to be due to its weight already
    drag: float  # of the air, in 1/s
    settling: float  # seconds: how much it resists being bent quickly


MATERIAL = {
    "cloth": Material(bending=7.0, shape=0.4, drag=1.5, settling=0.12),
    "hair": Material(bending=8.0, shape=0.25, drag=1.2, settling=0.1),
    "tail": Material(bending=38.0, shape=1.0, drag=1.0, settling=0.06),
    "stiff": Material(bending=60.0, shape=1.0, drag=1.0, settling=0.05),
}
