"""A body in one pose, with the searches that several terms share."""

from dataclasses import dataclass
from functools import cached_property

from torch import Tensor

from ...common.settings import Tuning
from ...humanoid.skeleton import PART
from ..contacts.goals import Goals
from ..contacts.hands.grips import Held
from ..contacts.touches import OWN_BODY, slots_on
from ..geometry.kinematics import Pose
from ..geometry.obstacles import Rigid
from ..geometry.surface import PosedSurface, pose_surface
from .contact_map import feeling_samples
from .crossing import ARM_ON_LEG, LEG_ON_LEG
from .penetration import ARMS, Limb, deepest
from .problem import Body, Problem
from .props import seeking_grip
from .reaching import Reaching, reaching
from .world import Survey, passing_through, survey

EVERY_PART = tuple(PART.values())


@dataclass(frozen=True)
class Scope:
    """Where the terms look, and how near they ask parts to come."""

    parts: tuple[int, ...] = EVERY_PART  # that are searched against the floor and the world
    arms: tuple[Limb, ...] = ARMS
    crossings: tuple[int, ...] = LEG_ON_LEG + ARM_ON_LEG  # the pairs of pieces that keep out of each other
    margin: float | None = 0.0  # cm short of their contacts at which parts stop; with None they close the last gap
    passing: bool = False  # hands and forearms may pass through a partner's, and through a prop to their grip
    contact_sharpness: float = 1.0  # hands' touches of the body weigh this much more, and pull no harder from afar
    hand_weight: float = 1.0  # of the penetration of hands and forearms


class Search:
    """Each search is made when a term first asks for it."""

    def __init__(
        self, body: Body, problem: Problem, pose: Pose, scope: Scope, tuning: Tuning, *, feeling: bool
    ) -> None:
        self.body, self.problem, self.pose, self.scope, self.tuning = body, problem, pose, scope, tuning
        self.surface, self._feeling = body.surface, feeling
        self.gestures, self.world, self.margin = problem.gestures, problem.world, scope.margin or 0.0
        self.clasped = self.gestures.hand_pose.hold[:, None] if self.gestures else 0.0
        self.tolerance = problem.tolerance.depth if problem.tolerance else None

    @cached_property
    def posed(self) -> PosedSurface:
        return pose_surface(self.surface, self.pose)

    @cached_property
    def depths(self) -> list[tuple[Tensor, Tensor]]:
        feeling = feeling_samples(self.gestures) if self.gestures and self._feeling else False
        return deepest(self.surface, self.posed, self.scope.arms, feeling)

    @cached_property
    def goals(self) -> Goals:
        """Without those that need a search which the scope leaves out."""
        touches = self.problem.goals.touches
        on_thing, searched = touches.obstacle > OWN_BODY, slots_on(self.scope.parts, touches)
        return self.problem.goals.weakened(searched | ~(on_thing | touches.hand_on_body))

    @cached_property
    def reaching(self) -> Reaching:
        found = self.surroundings[0]
        obstacles = found.obstacles if found else self.world.at(self.pose) if self.world else []
        return reaching(self.surface, self.posed, self.goals, obstacles, found)

    @cached_property
    def surroundings(self) -> tuple[Survey | None, list[tuple[Held, Rigid, Tensor]]]:
        """What is near each sample; and the held props, each with the hands that are still on their way to it."""
        if not (self.world and self.world.source):
            return None, []
        found, props = survey(self.surface, self.posed, self.world, self.scope.parts), []
        for number, (held, prop) in enumerate(zip(self.world.obstacles, found.obstacles, strict=True)):
            if isinstance(held, Held) and isinstance(prop, Rigid):
                # A hand that starts inside a wide prop goes straight to its grip. Depth would push it out of any face.
                props.append((held, prop, seeking_grip(held, prop, self.pose) & self.scope.passing))
                found = passing_through(found, number, props[-1][2])
        return found, props
