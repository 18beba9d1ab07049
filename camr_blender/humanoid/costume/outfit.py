"""All that one character wears and holds, ready to swing and to be measured."""

from collections.abc import Collection
from dataclasses import asdict
from typing import Any

import numpy as np

from ...common.settings import OFF, Costume
from ..rig.binding import Binding
from ..rig.side_bones import plain_name
from ..types import Array, Motion
from .clashes import clashes_of, measured_frames, rigid_things
from .cloth import blocks_of, cloth_of
from .garments import Garment, find_garments
from .obstacles import BareBody, Scenery, moments_of
from .stepping import Stepper
from .swinging import Swinging


class Outfit:
    def __init__(self, binding: Binding, costume: Costume | None, animated: Collection[str]) -> None:
        """`animated` are the plain names of the bones that the source moves. With no `costume`, nothing swings."""
        rig, self._character = binding.anatomy.rig, binding.character
        garments = find_garments(binding, dict(costume.materials) if costume else {}, animated)
        worn = [rig.bones.index(name) for garment in garments for name in garment.bones]
        taken = [bone for bone, name in enumerate(rig.bones) if animated and plain_name(name) in animated]
        self._things = rigid_things(binding, [*worn, *taken, *(below for bone in taken for below in rig.below(bone))])
        self.moving = [garment for garment in garments if costume and garment.material != OFF]
        self.swings = bool(costume and costume.swings)
        self._body = BareBody(binding, worn) if garments or self._things else None
        self._blocks: list[tuple[list[Garment], Stepper]] = [
            (block, Stepper(cloth_of(binding, block), self._body.bound, swings=self.swings))
            for block in (*blocks_of(self.moving), *blocks_of([each for each in garments if each not in self.moving]))
            if self._body
        ]

    def swinging(self, scenery: Scenery | None, motion: Motion, *, loops: bool) -> Swinging:
        assert self._body
        steppers = [stepper for block, stepper in self._blocks if block[0] in self.moving]
        return Swinging(self._character, self._body, steppers, scenery, motion, loops=loops)

    def figures(self, motion: Motion, bends: dict[str, Array]) -> list[dict[str, Any]]:
        """The report's, given the [F, 3] `bends` of the bones that swing. Frames count from zero."""
        if self._body is None:
            return []
        frames, things = measured_frames(len(motion)), list(self._things.values())
        moments = moments_of(self._character, self._body, motion.take(frames), frames / motion.fps)
        listed: list[dict[str, Any]] = [
            {"name": name, "bones": [], "material": None, "moved": False} for name in self._things
        ]
        bound, owners = [each.points for each in things], [np.full(len(e.points), at) for at, e in enumerate(things)]
        posed = [[each.posed(moment.transforms) for moment in moments] for each in things]
        for block, stepper in self._blocks:
            names = [name for garment in block for name in garment.bones]
            own = np.stack([bends[name][frames] if name in bends else np.zeros((len(frames), 3)) for name in names], 1)
            bound.append(stepper.cloth.points)
            owners.append(len(listed) + stepper.cloth.garment)
            posed.append([stepper.posed(each, moment.transforms)[1] for each, moment in zip(own, moments, strict=True)])
            listed += [
                {"name": g.name, "bones": list(g.bones), "material": g.material, "moved": g.name in bends}
                for g in block
            ]
        by_frame = map(np.concatenate, zip(*posed, strict=True))
        clashes = clashes_of(
            (np.concatenate(bound), self._body.bound), np.concatenate(owners), by_frame, moments, frames
        )
        return [each | asdict(clash) for each, clash in zip(listed, clashes, strict=True)]
