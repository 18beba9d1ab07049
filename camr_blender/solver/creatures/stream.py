"""A creature's poses one at a time. A planted foot keeps its place, and gives up the difference in its next swing."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ...creature.legs import with_toes_at
from ...humanoid.types import Motion
from ...worker.requests import SolveRequest, StreamedPose
from ..live.scenery import StreamedScenery
from ..optimise.descent import Prior
from .footing import BODY_SECONDS, FIRM, STEP, STRAY, Footing, on_ground, shifted, standing_share, usual_footing
from .performance import for_target, performance_of
from .schedule import rounds, with_correction
from .session import Stage
from .terms import Wishes

DAMPING = 0.3  # the cost of a step, times the squared lever
MOST_LAG = 25.0  # cm; a foot that has been left this far behind is dragged along


@dataclass(frozen=True)
class _Last:
    theirs: Tensor  # [1, legs, 3] toes
    hold: Tensor
    moves: Tensor  # [1, legs, 2] of our toes from their usual places
    footing: Footing
    correction: Tensor


class CreatureStream:
    def __init__(self, request: SolveRequest) -> None:
        self._request, self._scenery, self._stage = request, StreamedScenery(request), Stage.of(request, [])
        self._last: _Last | None = None
        assert self._stage.target.probes  # it is prepared before the first pose comes

    @torch.inference_mode()
    def push(self, pose: StreamedPose) -> Motion:
        if pieces := self._scenery.at(pose):
            self._stage = replace(
                self._stage,
                grounds=(self._stage.grounds[0].with_pieces(pieces), self._stage.grounds[1].with_pieces(pieces)),
            )
        stage, last, fps = self._stage, None if pose.afresh else self._last, pose.motion.fps
        target, ground = stage.target, stage.grounds[1]
        done = for_target(performance_of(stage.source, pose.motion, stage.grounds[0]), stage.source, target)
        usual, over_sole, soles = usual_footing(stage.source, pose.motion, done, target, pose.copy, stage.stride)
        hold, moves = done.hold[:, target.parts.feet], 0 * usual[..., :2]
        if last:
            firm = FIRM * hold.minimum(last.hold)[..., None] ** 2
            kept = (last.footing.toes + stage.stride * (done.toes - last.theirs) - usual)[..., :2]
            moves = (firm * kept + fps / 30 * last.moves) / (firm + fps / 30 + STRAY)
            moves = moves / (moves.norm(dim=2, keepdim=True) / MOST_LAG).clamp(min=1)
        places = torch.cat([usual[..., :2] + moves, usual[..., 2:]], 2)
        under, carrying = ground.under(places, STEP * target.character.leg_length), hold * standing_share(pose.copy)
        offsets = torch.cat([moves, (under + soles + over_sole - usual[..., 2])[..., None]], 2)
        shift = (carrying[..., None] * offsets).sum(1) / (carrying.sum() + 0.02)
        shift = last.footing.shift.lerp(shift, float(1 - np.exp(-1 / (BODY_SECONDS * fps)))) if last else shift
        places[..., 2], soles = on_ground(usual, over_sole, soles, under, shift[:, 2])
        footing = Footing(places, soles, shift)
        start = with_toes_at(target.character, shifted(pose.copy, shift), places.double().numpy())
        prior = Prior(torch.full((1, 1), DAMPING * fps / 30), last.correction) if last else None
        around = ground, slice(None), self._request.tuning
        correction = rounds(target, Wishes(done, footing), start, around, 1 if last else 5, prior)
        self._last = _Last(done.toes, hold, moves, footing, correction)
        return with_correction(target, start, correction)
