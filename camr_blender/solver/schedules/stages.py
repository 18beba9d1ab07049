"""The stages: what each moves, on which terms, and how near it asks hands to come."""

from dataclasses import dataclass, replace

from ...humanoid.skeleton import PART
from ..geometry.kinematics import FINGER_ROWS, ROOT
from ..terms import energy as e
from ..terms.crossing import ARM_ON_LEG, LEG_ON_LEG
from ..terms.penetration import ARMS, LEGS_AT_TRUNK, LOOSE_ARMS
from ..terms.search import EVERY_PART, Scope
from ..terms.temporal import LOWER, UPPER


@dataclass(frozen=True)
class Stage:
    """Rounds of Gauss-Newton steps on some terms."""

    name: str
    moves: list[int]  # rows of the correction
    terms: e.Terms
    scope: Scope
    margins: tuple[float | None, ...] = (None,)  # the scope's in each round
    steps: int = 2  # of a round
    settled: float = 1.2  # cm that a round may move a frame by, for that frame to need no further one
    root_weight: float = 1.0  # a factor on the cost of leaving the copied path

    @property
    def once(self) -> "Stage":
        """With only its first round."""
        return replace(self, margins=self.margins[:1])

    def at(self, margin: float | None) -> "Stage":
        return replace(self, scope=replace(self.scope, margin=margin))


EVERY_ROW, HANDS_TOO = list(range(ROOT + 1)), UPPER + FINGER_ROWS
_BELOW = Scope((PART["torso"], *(part for leg in LEGS_AT_TRUNK for part in leg.parts)), crossings=LEG_ON_LEG)
# The neck and the spine lift a big head off the floor; the hips would lift the whole body with it.
_ABOVE = Scope((PART["torso"], PART["head"], *(part for arm in ARMS for part in arm.parts)), crossings=ARM_ON_LEG)


def _terms(*own: e.Term) -> dict[e.Term, float]:
    """With those that every stage has. The floor has to lift a body against its footholds."""
    return dict.fromkeys((*own, e.joint_limits, e.world_penetration, e.grips, e.touches), 1.0) | {e.floor: 6.0}


_LEGS = e.leg_penetration, e.limb_crossing
_ARMS = e.arm_penetration, e.prop_penetration, e.prop_turns, e.world_contact_map, e.relative_hand_pose, e.contact_map

ROAM = Stage("roam", EVERY_ROW, _terms(*e.GEOMETRY), Scope(passing=True), (3.0,), root_weight=0.02)
ARRIVE = replace(ROAM, name="arrive", scope=Scope(), margins=(1.0,))
STEP_ASIDE = Stage("step aside", LOWER, _terms(*_LEGS, e.loose_footholds), _BELOW, steps=3)
SHIFT_ASIDE = Stage("shift aside", EVERY_ROW, _terms(*e.GEOMETRY, e.loose_footholds), Scope(), (3.0,), steps=3)
PLACE = Stage("place", EVERY_ROW, _terms(*e.GEOMETRY, e.footholds), Scope(), (1.0,), steps=3)
PLANT = Stage("plant", LOWER, _terms(*_LEGS, e.footholds), _BELOW, steps=3)
# A body that has been placed may stand on its head.
PLANT_PLACED = replace(PLANT, scope=replace(_BELOW, parts=(*_BELOW.parts, PART["head"])))
# Hands close in on their contacts from outside, and while far, arms may pass through each other.
APPROACH = Stage("approach", HANDS_TOO, _terms(*_ARMS, e.limb_crossing, e.arm_order), _ABOVE, (2.0, 1.0), settled=2.5)
UNTANGLE = Stage(
    "untangle", UPPER, APPROACH.terms, replace(_ABOVE, arms=LOOSE_ARMS, passing=True), (4.0, 3.0), settled=2.5
)
SETTLE = Stage(
    "settle",
    HANDS_TOO,
    _terms(*_ARMS) | {e.world_penetration: 2.6},
    replace(_ABOVE, contact_sharpness=2.5, hand_weight=4.0),
    (None, None),
)
FINAL = replace(SETTLE, name="final", terms={**SETTLE.terms, e.palms: 1.0})
SMOOTH = Stage(
    "smooth",
    EVERY_ROW,
    {**PLANT.terms, **FINAL.terms},
    replace(FINAL.scope, parts=EVERY_PART, crossings=LEG_ON_LEG),
)
CALM = Stage("calm", EVERY_ROW, {e.calm_joints: 1.0}, Scope(), steps=1)
