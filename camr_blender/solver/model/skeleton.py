"""What the solver knows of a kind of body.

A correction has a row for each joint that turns, a rotation vector; then one for the root's shift in centimetres; and
then, if any are moved, the values of the curls in rows of three.
"""

from dataclasses import dataclass

from torch import Tensor


@dataclass(frozen=True, eq=False)
class Skeleton:
    """A lever is in centimetres: a turn costs the square of the distance that the lever's end moves."""

    parents: Tensor  # [joints] each comes after its parent, and the first has −1
    turning: int  # the first so many turn freely, and the others only curl
    curls: Tensor  # [values, joints that curl, 3] their rotation vectors for a unit of each value
    local_levers: Tensor  # [rows, 3] squared, against the parent
    world_levers: Tensor  # [turning] squared, against the world
    smooth_levers: Tensor  # [rows, 3] squared, against change: about the length of what the joint swings
    most_turns: Tensor  # [turning, 2] radians from the copy: in all, and about the bone
    bones: Tensor  # [turning, 3] their directions at rest
    starts: Tensor  # [parts + 1] each part's first sample, and the number of all
    is_supple: Tensor  # [parts] bool: it changes its shape so much that any of its samples may be the nearest

    @property
    def root(self) -> int:
        """The row of a correction that shifts it."""
        return self.turning
