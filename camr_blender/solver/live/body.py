"""A prepared body on one frame."""

from functools import cached_property

import numpy as np
import torch
from scipy.sparse import csr_array

from ...humanoid.discs import Discs
from ...humanoid.pose import forward_kinematics
from ...humanoid.sampling import SLICES
from ...humanoid.skeleton import BODY_JOINTS
from ...humanoid.types import Array, Motion
from ...humanoid.vectors import dot, length, softmin
from ..geometry.correspondence import NORMAL_SCALE, describe_places
from ..geometry.kinematics import Pose
from ..terms.crossing import LEG_ON_LEG, limb_order
from ..terms.problem import Body

PLACE_BLUR = 2.0  # cm over which samples blend to a place, so that it glides from one to the next


class LiveBody:
    """A `Body`'s tensors as arrays."""

    def __init__(self, body: Body) -> None:
        self.prepared, self.surface = body, body.surface
        own = {name: getattr(body.surface, name).numpy() for name in body.surface.__match_args__}
        self.joints, self.points, self.weights, self.bulk = own["joints"], own["points"], own["weights"], own["bulk"]
        self.radius, self.thickness, self.softness = own["radius"], own["thickness"], own["softness"]
        self.normals, self.geodesic, self.landmark = own["normals"], own["geodesic"], own["landmark"]
        bases = (own[name] for name in ("point_basis", "normal_basis", "sole_basis"))
        self.bases = [csr_array(basis.reshape(len(basis), -1)) for basis in bases]
        self.places = describe_places(body.surface).numpy()
        self._known = np.hstack([self.points, NORMAL_SCALE * self.normals])

    def locate(self, part: int, place: Array) -> Array:
        """The mix of a part's samples that is at a described place."""
        centre, size = self.bulk[part]
        offsets = self._known[SLICES[part]] - np.concatenate([centre + size * place[:3], NORMAL_SCALE * place[3:]])
        return softmin(dot(offsets, offsets), 2 * PLACE_BLUR**2)


class Posed:
    """The skin is posed when it is first asked for."""

    def __init__(self, body: LiveBody, pose: Motion) -> None:
        self.body, self.local = body, pose.rotations[0].astype(np.float32)
        single = Motion(self.local[None], pose.root.astype(np.float32), pose.fps)
        (self.rotations,), (self.positions,) = forward_kinematics(body.joints, single)

    @cached_property
    def _columns(self) -> Array:
        return np.concatenate([self.rotations.swapaxes(1, 2), self.positions[:, None]], 1)

    @cached_property
    def points(self) -> Array:
        return self.body.bases[0] @ self._columns.reshape(-1, 3)

    @cached_property
    def normals(self) -> Array:
        normals = self.body.bases[1] @ self._columns[:, :3].reshape(-1, 3)
        return normals / length(normals)[:, None]

    @cached_property
    def soles(self) -> Array:
        """[2] the height of each foot's lowest vertex."""
        return (self.body.bases[2] @ self._columns[..., 2].ravel()).reshape(2, -1).min(1)

    @cached_property
    def discs(self) -> Discs:
        return Discs(self.points, self.normals, self.body.radius, self.body.thickness)

    @cached_property
    def pose(self) -> Pose:
        """The body's joints, for what the offline solve shares."""
        return Pose(*(torch.from_numpy(each[None, :BODY_JOINTS]) for each in (self.rotations, self.positions)))

    @cached_property
    def leg_order(self) -> Array:
        """As `terms.crossing.limb_order`, for the legs' pairs."""
        return limb_order(self.pose)[0, : len(LEG_ON_LEG)].numpy()
