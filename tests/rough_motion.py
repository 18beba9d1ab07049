"""Spoilt versions of the demo's performance, and what an estimator would write of them."""

from dataclasses import replace

import numpy as np

from camr_blender.formats.estimates import smpl
from camr_blender.humanoid.pose import forward_kinematics
from camr_blender.humanoid.rotations import from_rotation_vector, to_rotation_vector
from camr_blender.humanoid.skeleton import FEET, JOINT, both
from tests.bodies import body

TO_Y_UP = np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])


def jittered(motion, degrees=1.0, seed=0):
    random = np.random.default_rng(seed)
    noise = from_rotation_vector(np.radians(degrees) * random.normal(size=motion.rotations.shape[:3]))
    root = motion.root + 0.4 * degrees * random.normal(size=motion.root.shape)
    return replace(motion, rotations=motion.rotations @ noise, root=root)


def drifting(motion, scale=1.25):
    seconds = np.arange(len(motion))[:, None] / motion.fps
    return replace(motion, root=motion.root * (scale, scale, 1) + (7, 4, 5) * np.sin(seconds * (2.0, 1.3, 1.7)))


def losing(motion, joint, frames, turn=(0.5, 0.6, 0.4)):
    rotations = motion.rotations.copy()
    rotations[frames, JOINT[joint]] @= from_rotation_vector(np.array(turn))
    return replace(motion, rotations=rotations)


def rough(motion):
    return losing(drifting(jittered(motion)), "forearm.l", [20, 21])


def places(motion):
    return forward_kinematics(body().joints, motion)[1]


def jerk(motion):
    return np.sqrt(np.square(np.diff(places(motion)[:, both("hand") + both("foot")], 3, axis=0)).sum(-1).mean())


def slide(motion, clean):
    """cm/s of the heels and toes that are still in the clean motion."""
    ours, theirs = (np.linalg.norm(np.diff(places(m)[:, FEET], axis=0), axis=-1) * m.fps for m in (motion, clean))
    return ours[theirs < 1].mean()


def smpl_parameters(motion, names=smpl.BODY):
    """[F, joints, 3] axis-angle vectors and the [F, 3] translation, Y up and in metres."""
    turns = TO_Y_UP @ motion.rotations[:, [JOINT[name] for name in names]] @ TO_Y_UP.T
    return to_rotation_vector(turns.reshape(-1, 3, 3)).reshape(len(motion), -1, 3), motion.root @ TO_Y_UP.T / 100


def joint_positions(motion):
    """[F, 22, 3] in SMPL's order, Y up and in metres."""
    return places(motion)[:, [JOINT[name] for name in smpl.BODY]] @ TO_Y_UP.T / 100
