"""Converts between a rig in the scene and a character in standard space, in both directions."""

from dataclasses import dataclass, replace

import numpy as np

from ..mannequin.body import estimate_stature, fit_mannequin
from ..pose import blend_skin, skinning_transforms, to_local
from ..rotations import nearest_rotation, transposed, unit
from ..skeleton import HEIGHT, JOINT, PARENTS, both
from ..types import Array, Character, Motion
from .aiming import aimed_at_joints
from .anatomy import Anatomy, Flesh, joint_heads, rest_heads
from .reference import lay_soles_flat, reference_pose, upright_axes

FAR_START = 50.0  # cm from its rest position; a clip that starts further away is moved to start there
BALL_OF_FOOT = 13.0  # cm ahead of the ankle
FOREARM_SHARE = 0.9  # a typical forearm's length over the upper arm's
PALM_SHARE = 0.22  # of the length from the elbow to the knuckles
ANKLE_SHARE = 0.11  # a typical ankle's height over the leg's length


@dataclass(frozen=True)
class Binding:
    anatomy: Anatomy
    to_standard: Array  # [4, 4] from world space
    character: Character

    @property
    def bones(self) -> Array:
        return self.anatomy.bones

    @property
    def trunk(self) -> list[str]:
        """The names of the bones from the hips to the head."""
        plan, head = self.character.plan, self.character.head
        joints = [*plan.chains[0].joints, head] if plan else range(head + 1)
        return [
            self.anatomy.rig.bones[bone] for bone in self.bones[joints] if bone not in (-1, self.anatomy.object_bone)
        ]

    @property
    def from_armature(self) -> Array:
        """[4, 4] from the armature's own space to standard space."""
        return self.to_standard @ self.anatomy.rig.placement


def moved(matrix: Array, points: Array) -> Array:
    return points @ matrix[:3, :3].T + matrix[:3, 3]


def bind(anatomy: Anatomy) -> Binding:
    """A rig without flesh gets a mannequin's body."""
    if anatomy.creature:
        return Binding(anatomy, *anatomy.creature[:2])
    flesh, present = anatomy.flesh, anatomy.bones >= 0
    heads = rest_heads(anatomy)
    placed = present.copy()
    for hand in (hand for hand in both("hand") if not present[hand]):
        heads[hand], placed[hand] = _wrist(anatomy, heads, hand), True
        flesh = flesh and _with_hand(flesh, heads, hand)
    axes, standing = upright_axes(heads, anatomy.rig.axes)
    floor, height = _floor_and_height(heads @ axes, placed, flesh, axes, standing)
    to_standard = np.eye(4)
    to_standard[:3] = HEIGHT / height * np.column_stack([axes.T, -np.array([*(heads[0] @ axes)[:2], floor])])

    heads = moved(to_standard, heads)
    for foot, toe in zip(both("foot"), both("toe"), strict=True):
        if not present[toe]:  # a foot without toes still rolls over its ball
            heads[toe] = heads[foot] - (0, BALL_OF_FOOT, min(0.75 * heads[foot, 2], 0.6 * BALL_OF_FOOT))
    joints, moves = reference_pose(heads, placed, standing, rigid=placed & ~present)
    if flesh is None:
        lift = 0.0 if standing else ANKLE_SHARE * np.ptp(joints[[0, JOINT["foot.l"]], 2]) - joints[JOINT["foot.l"], 2]
    else:
        vertices = moved(to_standard, flesh.vertices).astype(np.float32)
        if not standing:
            lay_soles_flat(joints, moves, vertices, flesh.weights)
        lift = 0.0 if standing else -blend_skin(vertices, flesh.weights, moves)[:, 2].min()
    joints[:, 2] += lift
    moves[:, 2, 3] += lift
    if flesh is None:
        return Binding(anatomy, to_standard, fit_mannequin(joints, present, moves))
    return Binding(
        anatomy,
        to_standard,
        Character(joints, present, moves, vertices, flesh.triangles, flesh.weights, flesh.softness),
    )


def _wrist(anatomy: Anatomy, heads: Array, hand: int) -> Array:
    """Where the wrist of an arm without a hand bone would be."""
    elbow = heads[hand - 1]
    knuckles = [j for j, parent in enumerate(PARENTS) if parent == hand and anatomy.bones[j] >= 0]
    if knuckles:
        rig, forearm = anatomy.rig, int(anatomy.bones[hand - 1])
        lines = (rig.lineage(int(anatomy.bones[knuckle])) for knuckle in knuckles)
        roots = rig.heads[[line[line.index(forearm) - 1] if forearm in line else line[0] for line in lines]].mean(0)
        palm = np.linalg.norm(heads[knuckles].mean(0) - roots) / np.linalg.norm(roots - elbow)
        return elbow + min(1, 1 - PALM_SHARE + palm) * (roots - elbow)
    return elbow + FOREARM_SHARE * np.linalg.norm(elbow - heads[hand - 2]) * unit(
        anatomy.rig.tails[anatomy.bones[hand - 1]] - elbow
    )


def _with_hand(flesh: Flesh, heads: Array, hand: int) -> Flesh:
    """The forearm's skin beyond that wrist becomes the hand, which moves the same but can touch."""
    beyond = (flesh.vertices - heads[hand]) @ (heads[hand] - heads[hand - 1]) > 0
    weights = flesh.weights.copy()
    weights[beyond, hand], weights[beyond, hand - 1] = flesh.weights[beyond, hand - 1], 0
    return replace(flesh, weights=weights)


def standard_motion(binding: Binding, poses: Array, fps: float) -> Motion:
    """From the [F, 52, 4, 4] world matrices of the joints' bones."""
    character, axes = binding.character, binding.to_standard[:3, :3]
    change = poses[..., :3, :3] @ np.linalg.inv(binding.anatomy.rig.rest[binding.bones, :3, :3])
    world = nearest_rotation(axes @ change @ np.linalg.inv(axes)) @ transposed(character.bind[:, :, :3])
    heads = moved(binding.to_standard, joint_heads(binding.anatomy, poses))
    return Motion(to_local(aimed_at_joints(character, world, heads), character.present), heads[:, 0], fps)


def joint_moves(binding: Binding, motion: Motion) -> Array:
    """[F, 52, 4, 4] the move in world space, from rest, of whatever rides on each joint."""
    moves = np.tile(np.eye(4), (*motion.rotations.shape[:2], 1, 1))
    moves[:, :, :3] = skinning_transforms(binding.character, motion)
    return np.linalg.inv(binding.to_standard) @ moves @ binding.to_standard


def _floor_and_height(
    heads: Array, present: Array, flesh: Flesh | None, axes: Array, standing: bool
) -> tuple[float, float]:
    """In the scene's units, from joint positions along the character's own axes."""
    if flesh is None:
        return _floor_under(heads, present), estimate_stature(heads)
    vertices = flesh.vertices @ axes
    floor = vertices[:, 2].min()
    if standing:
        return floor, np.ptp(vertices[:, 2])
    height = np.ptp(blend_skin(vertices, flesh.weights, reference_pose(heads, present, standing)[1])[:, 2])
    # A character that rests in mid-air lands on the level of the world's origin, if that is near.
    return (0.0 if abs(floor) < 0.25 * height else floor), height


def _floor_under(heads: Array, present: Array) -> float:
    """Where a bare skeleton's soles are: at zero if it stands there, else a typical way below its ankles."""
    ankle = heads[both("foot"), 2].mean()
    leg = np.linalg.norm(heads[both("thigh")] - heads[both("foot")], axis=1).mean()
    if 0.5 * ANKLE_SHARE < ankle / leg < 2 * ANKLE_SHARE:
        return 0.0
    under_toes = heads[both("toe"), 2].mean() - 0.01 * leg if present[JOINT["toe.l"]] else np.inf
    return float(min(ankle - ANKLE_SHARE * leg, under_toes))
