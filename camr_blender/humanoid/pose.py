"""Forward kinematics, skinning and rotation transfer. Unless parents are given, on the standard skeleton."""

from functools import lru_cache

import numpy as np

from .rotations import partway, rotate, transposed
from .skeleton import BODY_JOINTS, FINGERS, JOINT, PARENTS, SIDES, both, finger_joints
from .types import Array, Character, Motion

Parents = tuple[int, ...]
STANDARD = tuple(PARENTS)


@lru_cache(32)
def _tree(parents: Parents) -> tuple[list[tuple[Array, Array]], Array]:
    """The joints at each depth with their parents; and [J, J] ones where the column's joint carries the row's."""
    carried_by = np.eye(len(parents))
    for joint, parent in list(enumerate(parents))[1:]:
        carried_by[joint] += carried_by[parent]
    depths = carried_by.sum(1)
    levels = (np.flatnonzero(depths == depth) for depth in range(2, int(depths.max()) + 1))
    return [(joints, np.take(parents, joints)) for joints in levels], carried_by


def to_world(local: Array, parents: Parents = STANDARD) -> Array:
    """[..., J, 3, 3] rotations relative to parents, to rotations in standard space."""
    world = local.copy()
    for joints, above in _tree(parents)[0]:
        world[..., joints, :, :] = world.take(above, -3) @ local.take(joints, -3)
    return world


def to_local(world: Array, present: Array, parents: Parents = STANDARD) -> Array:
    """The inverse of `to_world`. Absent joints get no rotation, and their children make up for it."""
    world = world.copy()
    for joint in np.flatnonzero(~present):
        world[..., joint, :, :] = world[..., parents[joint], :, :]
    world[..., 1:, :, :] = transposed(world[..., parents[1:], :, :]) @ world[..., 1:, :, :]
    return world


def forward_kinematics(joints: Array, motion: Motion, parents: Parents = STANDARD) -> tuple[Array, Array]:
    """Rotations [F, J, 3, 3] and positions [F, J, 3] in standard space."""
    world, above = to_world(motion.rotations, parents), np.maximum(parents, 0)
    bones = joints - joints[above] + (0 if motion.slack is None else motion.slack)
    return world, motion.root[:, None] + _tree(parents)[1] @ rotate(world.take(above, 1), bones)


def posed(character: Character, motion: Motion) -> tuple[Array, Array]:
    """`forward_kinematics` on any skeleton."""
    return forward_kinematics(character.joints, motion, character.parents)


def skinning_transforms(character: Character, motion: Motion) -> Array:
    """[F, J, 3, 4] from the bind pose to each frame's pose."""
    world, positions = posed(character, motion)
    transforms = world @ character.bind
    transforms[..., 3] += positions - rotate(world, character.joints)
    return transforms


def blend_skin(vertices: Array, weights: Array, transforms: Array) -> Array:
    """Linear blend skinning of [V, 3] vertices by one pose's [J, 3, 4] transforms."""
    blended = (weights @ transforms.reshape(-1, 12).astype(weights.dtype)).reshape(-1, 3, 4)
    return np.einsum("vij,vj->vi", blended[..., :3], vertices) + blended[..., 3]


def copy_rotations(source: Character, motion: Motion, target: Character) -> Motion:
    """Give every target joint its source joint's orientation, and scale travel by leg length."""
    rotations = to_local(_with_shared_bend(to_world(motion.rotations), source, target), target.present)
    for hand in (hand for hand in both("hand") if not target.present[hand]):  # knuckles cannot make up for a wrist
        knuckles = [joint for joint, parent in enumerate(PARENTS) if parent == hand]
        rotations[:, knuckles] = motion.rotations[:, knuckles]
    _fill_fingers(rotations, motion, source, target)
    ratio = target.leg_length / source.leg_length
    # Heights are measured from the ankles, so that the thickness of a sole is not scaled with the leg.
    source_home, target_home = (np.array([0, 0, c.joints[both("foot"), 2].mean()]) for c in (source, target))
    return Motion(rotations, target_home + ratio * (motion.root - source_home), motion.fps)


def _with_shared_bend(world: Array, source: Character, target: Character) -> Array:
    """Spine and neck joints that only the target has take a share of the source's next bend, by how near they are."""
    ours, theirs = (
        (c.joints[:, 2] - c.joints[0, 2]) / (c.joints[JOINT["head"], 2] - c.joints[0, 2]) for c in (target, source)
    )
    for joint in (JOINT[name] for name in ("spine", "spine1", "neck")):
        if target.present[joint] and not source.present[joint]:
            above = next(j for j in range(joint + 1, JOINT["head"] + 1) if source.present[j])
            middle = (ours[joint] + ours[next(j for j in range(joint + 1, JOINT["head"] + 1) if target.present[j])]) / 2
            share = 0.5 if joint == JOINT["neck"] else float(np.clip(0.5 + middle - theirs[above], 0.1, 0.9))
            world[:, joint] = partway(world[:, joint], world[:, above], share)
    return world


def _fill_fingers(rotations: Array, motion: Motion, source: Character, target: Character) -> None:
    """A finger that the source lacks follows its nearest neighbour, or else stays as the target was modelled."""
    as_modelled = to_local(transposed(target.bind[:, :, :3]), target.present)
    for side in SIDES:
        chains = [[JOINT[name] for name in finger_joints(finger, side)] for finger in FINGERS]
        donors = [finger for finger in range(1, len(FINGERS)) if source.present[chains[finger][0]]]
        for finger, chain in enumerate(chains):
            if source.present[chain[0]]:
                continue
            if finger and donors:
                rotations[:, chain] = motion.rotations[:, chains[donors[np.abs(np.array(donors) - finger).argmin()]]]
            else:
                rotations[:, chain] = as_modelled[chain]
    rotations[:, BODY_JOINTS + np.flatnonzero(~target.present[BODY_JOINTS:])] = np.eye(3)
