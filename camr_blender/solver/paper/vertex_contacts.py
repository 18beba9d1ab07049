"""Self-contact detection as published: a hand's triangles intersect another joint's."""

import numpy as np
import torch
from torch import Tensor

from ...humanoid.skeleton import PARENTS, both
from ...humanoid.types import Character
from ..geometry.kinematics import MotionTensors, full_pose
from ..geometry.skinning import mesh_skin
from ..maths.tensors import dot, length, take, unit
from .triangles import Groups, group_triangles, intersecting

SAME_VELOCITY = 0.9
NEAREST_VERTICES = 0.2 * 180 / 138  # cm: the paper's 0.2 on its shortest character, at the standard height
PAIRS = 3
MARGIN = 1.2  # cm; an animator's hands rest on a surface and seldom cross it
STILL = 0.03  # cm a frame; slower groups have no direction to compare


def detect_vertex_contacts(
    character: Character, joints: Tensor, clip: MotionTensors, frames: list[int]
) -> list[Tensor]:
    """For each of these frames, [P, 2] vertices in contact: the hand's, then the other part's."""
    groups = group_triangles(character, everything=False)
    skin = mesh_skin(character)
    last = len(clip.root) - 1
    contacts = []
    for frame in frames:
        neighbour = frame - 1 if frame else min(1, last)
        vertices, other = skin.posed(full_pose(joints, take(clip, torch.tensor([frame, neighbour]))))[0]
        contacts.append(_contacts(groups, vertices, vertices - other))
    return contacts


def _contacts(groups: Groups, vertices: Tensor, velocities: Tensor) -> Tensor:
    joint_of = np.full(len(groups.triangles), -1)
    for joint, members in groups.members.items():
        joint_of[members.numpy()] = joint
    found = [groups.triangles.new_zeros(0, 2)]
    for pair in np.unique(
        joint_of[intersecting(groups, vertices, tuple(both("hand")), MARGIN).numpy()], axis=0
    ).tolist():
        hand, other = pair if pair[0] in both("hand") else pair[::-1]
        if other == PARENTS[hand]:
            continue
        own, theirs = (groups.triangles[groups.members[joint]].unique() for joint in (hand, other))
        distances = torch.cdist(vertices[own], vertices[theirs])
        # The mean cosine over all pairs of vertices is the product of the groups' mean directions.
        together = dot(unit(velocities[own]).mean(0), unit(velocities[theirs]).mean(0)) > SAME_VELOCITY
        together |= length(velocities[torch.cat([own, theirs])]).mean() < STILL
        if together or distances.min() < NEAREST_VERTICES:
            closest = distances.flatten().topk(min(PAIRS, distances.numel()), largest=False).indices
            found.append(torch.stack([own[closest // len(theirs)], theirs[closest % len(theirs)]], 1))
    return torch.cat(found)
