"""The scenery round a streamed source, sampled again as it roams."""

from dataclasses import replace

import numpy as np

from ...worker.requests import SolveRequest, StreamedPose
from ..maths.tensors import tensor
from ..plan.things import Piece, build_pieces

ROAMING = 100.0  # cm from where the scenery was sampled, at which it is sampled again


class StreamedScenery:
    def __init__(self, request: SolveRequest) -> None:
        self._request, self._sampled_at = request, np.full(3, np.inf)
        self.sampled: list[Piece] = []

    def at(self, pose: StreamedPose) -> tuple[Piece, ...]:
        """Scenery that can move came with a path of two frames."""
        request, pair = self._request, self._request.pairs[0]
        paths = dict(zip((each.name for each in request.scenery if len(each.path) > 1), pose.paths, strict=True))
        root = pair.source_size * pose.motion.root[0]
        if request.scenery and np.linalg.norm(root - self._sampled_at) > ROAMING:
            things = [replace(t, path=np.stack(2 * [paths[t.name]])) if t.name in paths else t for t in request.scenery]
            here = replace(request, pairs=[replace(pair, motion=pose.motion.take(np.zeros(2, int)))], scenery=things)
            self.sampled, self._sampled_at = build_pieces(here, 2, cyclic=False, roaming=ROAMING)[0], root
        own = (paths.get(piece.shape.names[0], np.eye(3, 4)) for piece in self.sampled)
        return tuple(Piece(piece.shape, tensor(path[None])) for piece, path in zip(self.sampled, own, strict=True))
