"""What is prepared once for a creature."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ...humanoid.parts import Parts, parts_of
from ...humanoid.pose import blend_skin, posed
from ...humanoid.sampling import CLUSTER, sizes_of, spread_directions
from ...humanoid.skeleton import limb_of
from ...humanoid.types import Array, Character, Motion
from ...worker.messages import digest_of
from ..geometry.kinematics import Pose
from ..geometry.proximity import FAR, at_samples, clearances, near_boxes
from ..geometry.skinning import make_skin
from ..geometry.surface import PosedSurface, Surface, make_surface, pose_surface, reference_pose
from ..maths.tensors import tensor
from ..model.creature import skeleton_of

MUZZLE = 15.0  # cm of the head, from its front
DIRECTIONS = 20  # in each half of the sphere, in which a joint's outermost vertices are kept
LOOK_AHEAD, GIVE = 2.0, 0.6  # cm
NEAR_HIP = 0.65  # of a leg or a tail, which may sink into the trunk that it hangs from
KEPT_BODIES = 8


@dataclass(frozen=True)
class Probes:
    """Clusters of samples that keep out of other parts."""

    samples: Tensor  # [C, 8]
    parts: Tensor  # [C]
    obstacles: Tensor  # [C, parts] bool
    allowed: Tensor  # [8C] cm that each may sink in


class Beast:
    """Its outline has a run of outermost vertices for each of its `supports`, and then one with the toes' middles."""

    def __init__(self, character: Character) -> None:
        assert character.plan
        self.character, self.plan, self.parts = character, character.plan, parts_of(character)
        self.skeleton, self.joints = skeleton_of(character), tensor(character.joints)
        rest = blend_skin(character.vertices, character.weights, character.bind)
        runs = _outermost(character, self.parts, rest)
        rows, toes = np.concatenate(runs), character.feet
        turns, shifts = character.bind[toes, :, :3], character.bind[toes, :, 3]
        bound = np.linalg.solve(turns, (self.plan.tips[toes] - shifts)[..., None])[..., 0]
        self.bound = np.vstack([character.vertices[rows], bound])
        weights = np.vstack([character.weights[rows], np.eye(len(character.joints))[toes]])
        self.outline = make_skin(character, self.bound, 0 * self.bound, weights, [*map(len, runs), len(toes)])
        self.weights, self.muzzle, names = tensor(weights), len(self.parts.names), self.parts.names
        self.supports = [*names, "muzzle", *(names[foot].replace("foot", "toe") for foot in self.parts.feet)]
        self.clearances = self.outline.posed(reference_pose(self.joints))[2][0, :-1, 0, 2]  # of each run, as it stands

        self.lifts = self.clearances.clamp(min=0) * (torch.arange(len(self.supports)) > self.muzzle)  # of upturned toes

    def pose(self, motion: Motion) -> Pose:
        return Pose(*map(tensor, posed(self.character, motion)))

    @cached_property
    def surface(self) -> Surface:
        return make_surface(self.character, self.skeleton)

    @cached_property
    def probes(self) -> Probes:
        names, surface, starts = self.parts.names, self.surface, self.skeleton.starts.tolist()
        counts = sizes_of(self.character)[1]
        parts = np.repeat(np.arange(len(names)), np.array(counts) // CLUSTER)
        rows = np.concatenate(
            [np.arange(start, start + n, CLUSTER) // CLUSTER for start, n in zip(starts, counts, strict=False)]
        )
        samples = surface.clusters[rows]
        # A wing is a sheet, which has no inside.
        obstacles = np.array(
            [[not (n in limb_of(names[part]) or n.startswith("wing")) for n in names] for part in parts]
        )
        probes = Probes(samples, tensor(parts), tensor(obstacles), torch.zeros(samples.numel()))
        at_rest = depths_of(surface, probes, pose_surface(surface, reference_pose(self.joints)))[0][0]
        roots = np.array([self.parts.joints[names.index(limb_of(names[part])[0])] for part in parts])
        apart = (surface.points[samples] - self.joints[roots, None]).norm(dim=2).flatten()
        allowed = (GIVE - at_rest.clamp(max=0)).masked_fill(apart < NEAR_HIP * self.character.leg_length, FAR)
        return Probes(samples, probes.parts, probes.obstacles, allowed)


def depths_of(surface: Surface, probes: Probes, skin: PosedSurface) -> tuple[Tensor, Tensor]:
    """[F, 8C] each probe's signed distance from the part that it is deepest in, and the sample there."""
    near = near_boxes(skin.boxes, skin.boxes, LOOK_AHEAD).index_select(1, probes.parts) & probes.obstacles
    found = clearances(surface, skin, at_samples(skin.points, probes.samples), near, torch.tensor(LOOK_AHEAD))
    return found.deepest(len(near), torch.arange(probes.samples.numel()).view_as(probes.samples))


def _outermost(character: Character, parts: Parts, rest: Array) -> list[Array]:
    """Vertices for each part, for the muzzle and for each toe. A foot without skin has the end of its leg's."""
    owners, half = character.weights.argmax(1), spread_directions(DIRECTIONS)
    directions, runs = np.concatenate([half, -half, -half * (0.2, 0.2, 1)]), []

    def extremes(own: Array) -> Array:
        return np.unique(own[(rest[own] @ directions.T).argmax(0)]) if len(own) else own

    assert character.plan
    tips = character.plan.tips
    of_feet = np.zeros(len(rest), bool)
    for part, first in enumerate(parts.joints):
        joints = np.flatnonzero(parts.of_joints[:, part])
        own = np.concatenate([extremes(np.flatnonzero(owners == joint)) for joint in joints])
        if not len(own):
            near = np.flatnonzero(owners == character.parents[first]) if first else own
            near = near if len(near) else np.arange(len(rest))
            apart = np.linalg.norm(rest[near] - tips[joints[-1]], axis=1)
            own = extremes(near[apart < apart.min() + MUZZLE])
        of_feet[own] |= part in parts.feet
        runs.append(own)
    head = np.flatnonzero(owners == character.head)
    head = head if len(head) else np.arange(len(rest))
    runs = [own if part in parts.feet or of_feet[own].all() else own[~of_feet[own]] for part, own in enumerate(runs)]
    shares = character.weights[:, character.feet].T
    toes = (np.flatnonzero((own > 0) & (own >= min(0.5, 0.9 * own.max()))) for own in shares)
    return [
        *runs,
        extremes(head[rest[head, 1] < rest[head, 1].min() + MUZZLE]),
        *(extremes(own) if len(own) else runs[foot] for own, foot in zip(toes, parts.feet, strict=True)),
    ]


_beasts: dict[bytes, Beast] = {}


def beast_of(character: Character) -> tuple[Beast, bool]:
    """And whether it was prepared before."""
    known = _beasts.pop(key := digest_of(character), None)
    _beasts[key] = beast = known or Beast(character)
    while len(_beasts) > KEPT_BODIES:
        del _beasts[next(iter(_beasts))]
    return beast, known is not None
