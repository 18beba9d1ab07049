"""Generated characters, motions and rigs that need no Blender."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from camr_blender.common.files import weights_path
from camr_blender.common.settings import Tuning
from camr_blender.humanoid.clip.sampled_poses import SampledPoses
from camr_blender.humanoid.clip.source_clip import make_source_clip
from camr_blender.humanoid.mannequin.body import BULKY, SLIM, Build, make_mannequin
from camr_blender.humanoid.mannequin.routine import HANGING, act_out, perform
from camr_blender.humanoid.pose import forward_kinematics
from camr_blender.humanoid.rig.anatomy import anatomy_of
from camr_blender.humanoid.rotations import from_rotation_vector
from camr_blender.humanoid.skeleton import JOINT, JOINTS, PARENTS, both
from camr_blender.humanoid.types import Motion, Rig
from camr_blender.worker.requests import alone

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared" / "data"
# Stretches of the demo's routine.
WALK, CLAP, HIPS, HEAD = slice(0, 40), slice(76, 100), slice(112, 136), slice(156, 180)
ROUND = Build(belly=2.6, hips=2.2, chest=1.7, arm_length=0.62, arm_girth=1.5, leg_length=0.5, stance=1.5)


@cache
def body(build=SLIM):
    return make_mannequin(build, cell=3.0)


def bulky():
    return body(BULKY)


@cache
def _routine():
    return perform(body())


def routine(frames=slice(None)):
    """A stretch of the demo's performance, which starts over the origin."""
    motion = _routine().take(frames)
    return replace(motion, root=motion.root - motion.root[0] * (1, 1, 0))


def shuffle_loop():
    """The left foot creeps forward and darts back, then rests. On shorter legs those moves do not cancel out."""
    still = np.zeros((41, 3))
    left = still.copy()
    left[:, 1] = np.interp(np.arange(41), (0, 5, 27, 31, 40), (0, 0, -20, 0, 0))
    hands = [[(0.0, HANGING), (2.0, HANGING)]] * 2
    return act_out(body(), body().joints[0] + still - (0, 0, 4), [left, still], hands, still[:, 0])


def arms_against_the_belly():
    """Straight arms hang as low as the belly lets them."""
    motion = routine(slice(1)).take(np.zeros(20, int))
    motion.rotations[:], motion.root[:] = np.eye(3), body(ROUND).joints[0]
    for joint, sign in zip(both("upper_arm"), (1, -1), strict=True):
        motion.rotations[:, joint] = from_rotation_vector(np.array([0, sign * 1.1, 0]))
    return motion


def solve_request(frames=HIPS, target=None, method="full", motion=None, edits=(), **tuning):
    motion = routine(frames) if motion is None else motion
    return alone(body(), motion, target or bulky(), method, "cpu", Tuning(**tuning), str(weights_path()), edits)


def solved(*arguments, **keywords):
    from camr_blender.solver.session import solve  # not every Blender's tests have torch

    return solve(solve_request(*arguments, **keywords))[0]


def random_motion(seed, frames=4, size=0.5):
    random = np.random.default_rng(seed)
    rotations = from_rotation_vector(random.normal(0, size, (frames, len(JOINTS), 3)))
    return Motion(rotations, random.normal((0, 0, 90), 10, (frames, 3)), 30.0)


def positions(character, motion, joint=None):
    found = forward_kinematics(character.joints, motion)[1]
    return found if joint is None else found[:, JOINT[joint]]


def matrices(motion, scale=0.01):
    """[F, 52, 4, 4] world matrices of the slim body's bones."""
    world, places = forward_kinematics(body().joints, motion)
    poses = np.tile(np.eye(4), (*places.shape[:2], 1, 1))
    poses[..., :3, :3], poses[..., :3, 3] = world, places * scale
    return poses


def clip_from(rig, poses, frames=None, floor_height=None):
    """The take of a bare rig whose joints' bones have these world matrices, from frame 1 on."""
    span = range(1, len(poses) + 1)
    sampled = SampledPoses(np.array(span), poses, np.tile(np.eye(4), (len(poses), 1, 1)), 30.0)
    return make_source_clip("clip", anatomy_of(rig, []), sampled, span, frames or span, floor_height)


def with_joint(motion, joint, turn):
    rotations = motion.rotations.copy()
    rotations[:, JOINT[joint]] = from_rotation_vector(np.array(turn, float)) @ rotations[:, JOINT[joint]]
    return replace(motion, rotations=rotations)


class Bones:
    """An editable skeleton in metres, which starts as the mannequin's under its joints' names."""

    def __init__(self, character=None):
        self.heads = dict(zip(JOINTS, (character or body()).joints / 100, strict=True))
        self.parents = {
            name: JOINTS[parent] if parent >= 0 else None for name, parent in zip(JOINTS, PARENTS, strict=True)
        }
        self.moved_to = {}

    def add(self, name, parent, head):
        self.heads[name], self.parents[name] = np.array(head, float), parent
        return self

    def insert(self, name, above, share=0.5):
        """A bone between `above` and its parent."""
        parent = self.parents[above]
        self.add(name, parent, self.heads[parent] + share * (self.heads[above] - self.heads[parent]))
        self.parents[above] = name
        return self

    def remove(self, *prefixes):
        for name in [name for name in self.heads if name.startswith(prefixes)]:
            parent = self.moved_to[name] = self.parents.pop(name)
            del self.heads[name]
            self.parents = {child: parent if above == name else above for child, above in self.parents.items()}
        return self

    def reparent(self, parent, *names):
        self.parents |= dict.fromkeys(names, parent)
        return self

    def owner(self, joint):
        """The bone that carries a joint's skin."""
        return joint if joint in self.heads else self.owner(self.moved_to[joint])

    def tail(self, name):
        joint = JOINT.get(name, -1)
        natural = JOINTS[PARENTS.index(joint)] if joint >= 0 and joint in PARENTS else None
        following = [child for child, parent in self.parents.items() if parent == name] + [natural] * (
            natural in self.heads
        )
        tips = [self.heads[child] for child in following if np.linalg.norm(self.heads[child] - self.heads[name]) > 1e-3]
        if name.startswith("shin") and natural in self.heads and self.parents[natural] != name:
            return self.heads[natural]
        ahead = (0, -0.08, -0.02) if name.startswith(("foot", "toe")) else (0, 0, 0.03)
        return tips[0] if tips else self.heads[name] + ahead

    def rig(self, rename=lambda name: name):
        names = list(self.heads)
        rest = np.tile(np.eye(4), (len(names), 1, 1))
        rest[:, :3, 3] = list(self.heads.values())
        parents = tuple(names.index(self.parents[name]) if self.parents[name] else -1 for name in names)
        tails = np.array([self.tail(name) for name in names])
        return Rig("rig", tuple(map(rename, names)), parents, rest, tails, np.ones(len(names), bool), np.eye(4))


def prepared(character):
    from camr_blender.solver.plan.body_cache import bodies_of  # not every Blender's tests have torch

    return bodies_of([character])[0][0]
