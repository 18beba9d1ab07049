"""Modelled characters from files, and ways to make many bodies out of one."""

import dataclasses
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from camr_blender.humanoid.pose import blend_skin
from camr_blender.humanoid.skeleton import HEIGHT, JOINT, JOINTS, PARENTS, PART, SPINE, TO_PARTS, both
from camr_blender.humanoid.types import Array, Character


def read_character(path: Path) -> Character:
    """Bound in the reference pose. Only this needs bpy, so training on mannequins alone works without it."""
    from camr_blender.exchange.importing import open_file
    from camr_blender.scene.reading.characters import read_target

    character = read_target(open_file(path, for_motion=False)).character
    return dataclasses.replace(
        character,
        bind=np.tile(np.eye(3, 4), (len(JOINTS), 1, 1)),
        vertices=blend_skin(character.vertices, character.weights, character.bind).astype(np.float32),
    )


def reshaped(character: Character, scales: Array) -> Character:
    """Scale the skin and the bones of each joint by its row of [52, 3].

    The body must be bound in the reference pose.
    """
    old, joints = character.joints, character.joints.copy()
    for joint, parent in enumerate(PARENTS[1:], 1):
        joints[joint] = joints[parent] + scales[parent] * (old[joint] - old[parent])
    vertices = character.weights @ (joints - scales * old) + (character.weights @ scales) * character.vertices
    floor = np.array([0, 0, vertices[:, 2].min()])
    size = HEIGHT / np.ptp(vertices[:, 2])
    return dataclasses.replace(
        character, joints=size * (joints - floor), vertices=(size * (vertices - floor)).astype(np.float32)
    )


def caricature_scales(character: Character, random: np.random.Generator) -> Array:
    """[52, 3] for `reshaped`: fatter, bigger-headed or otherwise, as far as the body is not so already."""

    def vary(dilate: float) -> float:
        return float(np.exp(random.uniform(-dilate, dilate)))

    def towards(part: str, widest: float) -> float:
        own = character.vertices[character.weights @ TO_PARTS[:, PART[part]] > 0.5]
        room = widest / np.ptp(np.percentile(own[:, 1], (3, 97))) if len(own) else 1.0
        return room ** random.uniform(0, 1) if random.random() < 0.6 else 1.0

    fat, head = towards("torso", 60.0), towards("head", 55.0)
    arm, leg = 0.95 * vary(0.25), vary(0.15) / max(fat, head) ** random.uniform(0, 0.5)
    arm_girth, leg_girth = fat**0.6 * vary(0.3), fat**0.7 * vary(0.2)
    scales = np.ones((len(JOINTS), 3))
    for name, share in zip(("hips", *SPINE), (0.9, 1.0, 0.9, random.uniform(0.4, 0.9)), strict=True):
        scales[JOINT[name], :2] = fat**share * vary(0.08) * np.array([fat**-0.15, 1])
    scales[JOINT["neck"]] = head**0.5, head**0.5, vary(0.4)
    scales[JOINT["head"]] = head * vary(0.15), head * vary(0.1), head * vary(0.15)
    scales[both("shoulder")] = fat**0.6 * vary(0.25), fat**0.6, 1
    scales[both("upper_arm") + both("forearm")] = arm, arm_girth, arm_girth
    scales[both("forearm"), 1:] *= 1 + 0.7 * random.random() ** 3  # wide sleeves
    scales[both("thigh") + both("shin")] = leg_girth, leg_girth, leg
    scales[both("shin"), :2] *= 1 + 0.7 * random.random() ** 3  # wide trousers
    scales[both("foot") + both("toe")] = 1 + 0.6 * random.random() ** 2
    hands = TO_PARTS[:, [PART["hand.l"], PART["hand.r"]]].any(1)
    scales[hands] = 1.1 * vary(0.35) * np.array([1, vary(0.15), 1.25 * vary(0.4)])
    return scales


def loosely_skinned(character: Character, random: np.random.Generator) -> Character:
    """Automatic weights bleed far: an arm drags the ribs, and a thigh the belly. Fingers stay as they are."""
    hands = character.weights @ TO_PARTS[:, [PART["hand.l"], PART["hand.r"]]].sum(1) > 0
    body = np.flatnonzero(~hands)
    anchors = random.permutation(body)[:1500]
    distances, nearest = KDTree(character.vertices[anchors]).query(character.vertices[body], min(24, len(anchors)))
    shares = np.exp(-0.5 * ((distances - distances[:, :1]) / random.uniform(1.5, 7)) ** 2).astype(np.float32)
    weights = character.weights.copy()
    weights[body] = np.einsum("vk,vkj->vj", shares / shares.sum(1, keepdims=True), weights[anchors][nearest])
    return dataclasses.replace(character, weights=weights)
