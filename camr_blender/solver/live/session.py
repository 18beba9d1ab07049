"""One stream: each pose takes one round, started from where the last poses were heading."""

from pathlib import Path

import numpy as np
import torch

from ...humanoid.skeleton import FEET, JOINT, PARTS
from ...humanoid.types import Array, Motion
from ...humanoid.vectors import length, smoothstep
from ...worker.requests import SolveRequest, StreamedPose
from ..geometry.kinematics import PAIR, ROOT, MotionTensors
from ..learned.weights import network_on
from ..plan.body_cache import bodies_of
from ..plan.relaxed_contacts import relax_far_contacts
from ..terms.joint_limits import hinge_axes
from ..terms.temporal import STILL
from . import terms
from .body import LiveBody, Posed
from .feet import FootLock
from .hint import network_correction
from .search import Probes, Search, Wishes
from .smoothing import ARM_ROWS, TRUNK_ROWS, Smoothing
from .step import ABOVE, WEIGHT, corrected, stepped
from .surroundings import Surroundings
from .touches import HandDetector

ARRIVING = (4.0, 3.5, 3.0, 2.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0)  # cm; the margins of the rounds of a fresh start
# Costs of a step, times the squared lever: in a fresh start, for the legs, for the rest, and added for a still arm.
FRESH_DAMPING, LEG_DAMPING, DAMPING, STILL_DAMPING = 0.1, 1.0, 2.0, 70.0
CARRIED_PACE = 0.5  # the share of a correction's last change that is expected again, at 30 frames a second
RELAXING_SECONDS, CALMING_SECONDS = 0.4, 0.08
_PART_JOINTS = [JOINT.get(part, 0) for part in PARTS]


class LiveSolve:
    def __init__(self, request: SolveRequest) -> None:
        """The request has one pair, and no props. On one frame a GPU would only wait, so the CPU serves."""
        self._request, self._pair, cpu, tuning = request, request.pairs[0], torch.device("cpu"), request.tuning
        bodies = bodies_of([self._pair.source, self._pair.target], cpu)
        self._source, self._target = (LiveBody(body) for body, _ in bodies)
        self._hands = HandDetector(self._source, self._target, self._pair.source.stand_in)
        self._probes, self._surroundings = Probes(self._target), Surroundings(request)
        self._network = network_on(cpu, Path(request.weights))
        self._terms = dict.fromkeys(terms.APART, tuning.avoid_penetration) | dict.fromkeys(
            terms.TOGETHER, tuning.keep_contacts
        )
        self._terms |= {terms.joint_limits: 1.0, terms.planted_feet: tuning.plant_feet}
        self._fixed = 1e6 * (1 - self._target.surface.movable.numpy())  # as damping, for joints that the rig lacks
        self._last: tuple[Wishes, Smoothing] | None = None
        self._correction, self._pace, self._arm_speeds = np.zeros((ROOT + 1, 3)), np.zeros((ROOT + 1, 3)), np.zeros(2)

    @torch.inference_mode()
    def push(self, pose: StreamedPose) -> Motion:
        """The target's pose."""
        fps = pose.motion.fps
        if pose.afresh or self._last is None:
            wishes = self._wishes(pose, None)
            self._start(wishes)
            shown = Smoothing(self._correction, wishes.copied.positions)
        else:
            last, shown = self._last
            self._follow(wishes := self._wishes(pose, last), last, fps)
            shown.follow(self._correction, wishes.copied.positions, fps)
        self._last = wishes, shown
        return corrected(wishes.copied, shown.correction)

    def _start(self, wishes: Wishes) -> None:
        correction = np.zeros((ROOT + 1, 3))
        if self._request.tuning.use_network:
            correction = network_correction(self._network, Search(wishes, self._probes, wishes.copied, 0.0))
        for margin in ARRIVING:
            correction = self._round(wishes, correction, FRESH_DAMPING, margin, 30.0)
        self._correction, self._pace, self._arm_speeds = correction, 0 * correction, np.zeros(2)

    def _follow(self, wishes: Wishes, last: Wishes, fps: float) -> None:
        moves, rate = wishes.source.positions - last.source.positions, fps / 30
        speeds = fps * np.hypot(*(length(moves[PAIR[name]] - moves[PAIR["upper_arm"]]) for name in ("forearm", "hand")))
        self._arm_speeds = np.maximum(speeds, np.exp(-1 / (CALMING_SECONDS * fps)) * self._arm_speeds)
        arms, damping = (
            DAMPING + STILL_DAMPING * smoothstep(self._arm_speeds, *STILL) ** 2,
            np.full((ROOT + 1, 1), LEG_DAMPING),
        )
        damping[ARM_ROWS[0]], damping[ARM_ROWS[1]], damping[TRUNK_ROWS] = arms[0], arms[1], arms.min()
        start = self._correction + CARRIED_PACE ** (1 / rate) * self._pace / rate
        correction = self._round(wishes, start, rate * damping, 0.0, fps)
        self._correction, self._pace = correction, (correction - self._correction) * rate

    def _wishes(self, pose: StreamedPose, last: Wishes | None) -> Wishes:
        pair, fps, scale = self._pair, pose.motion.fps, self._pair.source_size / self._pair.target_size
        source, copied = Posed(self._source, pose.motion), Posed(self._target, pose.copy)
        lowest = float(min(source.positions[:ROOT, 2].min(), source.soles.min()))
        floor = 2 * lowest * smoothstep(lowest, -8.0, -20.0)  # a swimmer has no floor at zero
        self._surroundings.move_to(pose)
        speeds = fps * length((source.positions - (last.source if last else source).positions)[_PART_JOINTS])
        rests, soles = self._surroundings.under_source(source, speeds, floor)
        stride = 1.0 if self._request.on_location else pair.target.leg_length / pair.source.leg_length
        feet, ground = last.feet if last else FootLock(pair.source.stand_in, stride), scale * (source.soles - soles)
        feet.plan(scale * source.positions[FEET], copied.positions[FEET], scale * soles, copied.soles - ground, fps)
        hands = self._hands.wishes(source, copied, fps, last.hands if last else None)
        if last:
            carried = last.effort, last.partings, last.hinges
        else:
            carried = np.ones(2), source.leg_order.copy(), hinge_axes(MotionTensors.of(pose.copy, "cpu"))[0].numpy()
        return Wishes(source, copied, hands, rests, feet, scale * floor, self._surroundings, pair.target_size, *carried)

    def _round(self, wishes: Wishes, start: Array, damping: Array | float, margin: float, fps: float) -> Array:
        at = Search(wishes, self._probes, Posed(self._target, corrected(wishes.copied, start)), margin)
        found = [(term, rows) for term in self._terms for rows in term(at)]
        for term, rows in found:
            rows[:, WEIGHT] *= self._terms[term]
            rows[:, ABOVE] += term in terms.ARMS_ONLY
        rows, root_weight = np.concatenate([rows for _, rows in found]), 0.1 if self._request.on_location else 1.0
        correction = stepped(rows, at.posed, wishes.copied, start, damping + self._fixed, root_weight)
        if any(term is terms.limb_crossing for term, _ in found):
            wishes.feet.give_way(Posed(self._target, corrected(wishes.copied, correction)).positions[PAIR["foot"]])
        ours, copied = (each.positions[PAIR["upper_arm"]] - each.positions[0] for each in (at.posed, wishes.copied))
        strain = np.maximum(length(ours - copied) - relax_far_contacts.lean, 0)
        effort = relax_far_contacts.effort(torch.from_numpy(at.shortfall + strain)).numpy()
        wishes.effort[:] += (effort - wishes.effort) / max(RELAXING_SECONDS * fps, 1)
        return correction
