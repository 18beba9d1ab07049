"""Forward kinematics, skinning and rotation transfer on the standard skeleton."""

import numpy as np

from .rotations import partway, rotate, transposed
from .skeleton import BODY_JOINTS, CARRIED_BY, FINGERS, GENERATIONS, JOINT, PARENTS, SIDES, both, finger_joints
from .types import Array, Character, Motion


def to_world(local: Array) -> Array:
    """[..., 52, 3, 3] rotations relative to parents, to rotations in standard space."""
    world = local.copy()
    for joints, parents in GENERATIONS:
        world[..., joints, :, :] = world.take(parents, -3) @ local.take(joints, -3)
    return world


def to_local(world: Array, present: Array) -> Array:
    """The inverse of `to_world`. Absent joints get no rotation, and their children make up for it."""
    world = world.copy()
    for joint in np.flatnonzero(~present):
        world[..., joint, :, :] = world[..., PARENTS[joint], :, :]
    world[..., 1:, :, :] = transposed(world[..., PARENTS[1:], :, :]) @ world[..., 1:, :, :]
    return world


def forward_kinematics(joints: Array, motion: Motion) -> tuple[Array, Array]:
    """Rotations [F, 52, 3, 3] and positions [F, 52, 3] in standard space."""
    world = to_world(motion.rotations)
    parents = np.maximum(PARENTS, 0)
    return world, motion.root[:, None] + CARRIED_BY @ rotate(world.take(parents, 1), joints - joints[parents])


def skinning_transforms(character: Character, motion: Motion) -> Array:
    """[F, 52, 3, 4] from the bind pose to each frame's pose."""
    world, positions = forward_kinematics(character.joints, motion)
    transforms = world @ character.bind
    transforms[..., 3] += positions - rotate(world, character.joints)
    return transforms


def blend_skin(vertices: Array, weights: Array, transforms: Array) -> Array:
    """Linear blend skinning of [V, 3] vertices by one pose's [52, 3, 4] transforms."""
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
