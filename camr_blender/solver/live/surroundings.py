"""The floor and the scenery round a stream's source, and what that source rests on."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from ...humanoid.sampling import PART_OF_SAMPLE, PROBES, SLICES
from ...humanoid.types import Array
from ...humanoid.vectors import length, smoothstep, softmin
from ...worker.requests import SolveRequest, StreamedPose
from ..contacts.detection import PASSING
from ..contacts.searches import CUFF, TOUCHING_PARTS
from ..contacts.supports import FOOTING
from ..contacts.touches import FEET_PARTS, NEARBY, RELEASED, STAND_IN_ERROR, TOUCHING
from ..geometry.proximity import FAR, PATCH_DEPTH
from ..geometry.shapes import Shape
from ..plan.things import build_pieces
from .body import Posed

ROAMING = 100.0  # cm from where the scenery was sampled, at which it is sampled again
PROBED = np.concatenate([np.arange(part.start, part.start + count) for part, count in zip(SLICES, PROBES, strict=True)])
OF_PART = [np.flatnonzero(PART_OF_SAMPLE[PROBED] == part) for part in range(len(SLICES))]


@dataclass(frozen=True)
class Rest:
    """A part of the source lies on the floor or on scenery."""

    part: int
    strength: float
    gap: float
    normal: Array
    place: Array | None  # on scenery, in the shared space; on the floor any place will do
    effector_point: Array  # described


class Surroundings:
    def __init__(self, request: SolveRequest) -> None:
        self._request, self._sampled_at = request, np.full(3, np.inf)
        self._shapes: list[Shape] = []
        self._paths: dict[str, Array] = {}  # [3, 4] of what moves

    def __bool__(self) -> bool:
        return bool(self._request.scenery)

    def move_to(self, pose: StreamedPose) -> None:
        """Scenery that can move came with a path of two frames."""
        request, pair = self._request, self._request.pairs[0]
        self._paths = dict(zip((each.name for each in request.scenery if len(each.path) > 1), pose.paths, strict=True))
        if self and length((root := pair.source_size * pose.motion.root[0]) - self._sampled_at) > ROAMING:
            things = [
                replace(t, path=np.stack(2 * [self._paths[t.name]])) if len(t.path) > 1 else t for t in request.scenery
            ]
            here = replace(request, pairs=[replace(pair, motion=pose.motion.take(np.zeros(2, int)))], scenery=things)
            pieces = build_pieces(here, 2, torch.device("cpu"), cyclic=False, roaming=ROAMING)[0]
            self._shapes, self._sampled_at = [piece.shape for piece in pieces], root

    def nearest(self, points: Array, size: float, reach: float) -> tuple[Array, Array]:
        """Signed distances from the scenery and the ways out, in a space whose unit is `size` in the shared one."""
        least, way = np.full(len(points), FAR), np.zeros_like(points)
        for shape in self._shapes:
            path = self._paths.get(shape.names[0], np.eye(3, 4))
            distance, direction, _ = shape.nearest((size * points - path[:, 3]) @ path[:, :3], size * reach)
            nearer = distance / size < least
            least[nearer], way[nearer] = distance[nearer] / size, direction[nearer] @ path[:, :3].T
        return least, way

    def under_source(self, source: Posed, speeds: Array, floor: float) -> tuple[list[Rest], Array]:
        """Its rests, but for its feet's; and the [2] heights of its soles over the ground. `speeds` are by part."""
        pair, points, soles = self._request.pairs[0], source.points[PROBED], source.soles - floor
        is_cuff = source.body.points[PROBED, 2] < CUFF
        surfaces: list[tuple[Array, Array | None]] = [(np.where(is_cuff, FAR, points[:, 2] - floor), None)]
        if self:
            distance, ways = self.nearest(points, pair.source_size, NEARBY)
            bearing = np.where(ways[:, 2] > FOOTING, distance, FAR)
            soles = np.minimum(soles, [bearing[OF_PART[foot]].min() for foot in FEET_PARTS])
            surfaces.append((np.where(is_cuff, FAR, distance), ways))
        rests, error = [], STAND_IN_ERROR * pair.source.stand_in
        for distance, direction in (each for each in surfaces if each[0].min() < RELEASED + error):
            for part, own in ((part, OF_PART[part]) for part in TOUCHING_PARTS if part not in FEET_PARTS):
                if (gap := max(distance[own].min() - error, 0)) < RELEASED:
                    share = softmin(np.maximum(distance[own], -1), PATCH_DEPTH)
                    normal = np.array([0.0, 0.0, 1.0]) if direction is None else share @ direction[own]
                    place = (
                        None
                        if direction is None
                        else pair.source_size * (share @ points[own] - share @ distance[own] * normal)
                    )
                    strength = float(smoothstep(gap, RELEASED, TOUCHING) * smoothstep(speeds[part], *PASSING))
                    rests.append(
                        Rest(
                            part, strength, gap, normal / length(normal), place, share @ source.body.places[PROBED[own]]
                        )
                    )
        return rests, soles
