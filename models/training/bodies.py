"""Widely varied bodies to train on."""

import dataclasses
from pathlib import Path

import numpy as np
import torch

from camr_blender.humanoid.mannequin.body import Build, make_mannequin
from camr_blender.humanoid.skeleton import JOINT, SPINE, both
from camr_blender.humanoid.types import Character
from camr_blender.solver.geometry.skinning import Skin
from camr_blender.solver.maths.tensors import tensor, unit
from camr_blender.solver.terms.problem import Body, prepare_body

from .characters import caricature_scales, loosely_skinned, read_character, reshaped


def random_build(random: np.random.Generator) -> Build:
    def vary(dilate: float) -> float:
        return float(np.exp(random.uniform(-dilate, dilate)))

    fat = random.uniform(-0.12, 0.25) if random.random() < 0.45 else random.uniform(0.25, 1.25)
    cartoon = 0.0 if random.random() < 0.55 else random.uniform(0, 1)
    return Build(
        chest=(1 + 0.6 * fat) * vary(0.13),
        belly=(1 + 1.05 * fat) * vary(0.13),
        hips=(1 + 0.85 * fat) * vary(0.15),
        depth=vary(0.16),
        head=(1 + 1.7 * cartoon * random.uniform(0.2, 1)) * vary(0.1),
        head_width=1.05 * vary(0.12),
        neck_length=0.9 * vary(0.4),
        shoulders=(1 + 0.42 * fat) * vary(0.18),
        stance=(1 + 0.6 * fat) * vary(0.15),
        arm_length=vary(0.15 + 0.1 * cartoon) * (1 - 0.12 * cartoon),
        arm_girth=(1 + 0.5 * fat) * vary(0.22),
        leg_length=(1 - 0.4 * random.uniform(0, 1) * min(1, cartoon + max(fat, 0))) * vary(0.08),
        leg_girth=(1 + 0.65 * fat) * vary(0.18) * (1 + 0.6 * random.random() ** 3),
        hands=(1 + 0.25 * fat + 0.2 * cartoon) * vary(0.18),
        feet=(1 + 0.6 * cartoon) * vary(0.2),
    )


def random_bodies(paths: list[Path], count: int, random: np.random.Generator) -> list[Body]:
    """Mannequins and, if there are any files, as many caricatures of the characters in them."""
    modelled = [read_character(path) for path in paths]
    return [
        prepare_body(random_character(modelled[index // 2 % len(modelled)] if modelled and index % 2 else None, random))
        for index in range(count)
    ]


def random_character(model: Character | None, random: np.random.Generator) -> Character:
    if model is None:
        character = make_mannequin(random_build(random), cell=2.4)
    else:
        character = reshaped(model, caricature_scales(model, random))
    if random.random() < 0.5:
        character = loosely_skinned(character, random)
    return _rigged_by_eye(character, random)


def _rigged_by_eye(character: Character, random: np.random.Generator) -> Character:
    """Riggers place the trunk's joints very differently in one and the same body."""
    joints = character.joints.copy()
    trunk = [JOINT[name] for name in (*SPINE, "neck", "head")]
    joints[trunk, 1:] += random.normal(0, 2.5, (len(trunk), 2)) + random.normal(0, 2, 2)
    joints[both("shoulder")] += random.normal(0, 2.5, 3) * [[1, 1, 1], [-1, 1, 1]]
    joints[both("upper_arm")] += random.normal(0, 1.5, 3) * [[1, 1, 1], [-1, 1, 1]]
    legs = [0, *(joint for name in ("thigh", "shin") for joint in both(name))]
    joints[legs, 1:] += random.normal(0, (1.5, 3))
    return dataclasses.replace(character, joints=joints)


def stretched(body: Body, random: np.random.Generator) -> Body:
    """The same body scaled along each axis, so that no two steps see the same one.

    Shrinking stands for hats, hair and ears, which count towards a character's height.
    """
    scale = tensor(np.exp(random.uniform(-0.13, 0.13, 3) * (1, 1, 0.3) + min(0, random.uniform(-0.2, 0.2))))
    by_row = torch.cat([scale, scale.new_ones(1), 1 / scale])[:, None]
    surface = body.surface
    surface = dataclasses.replace(
        surface,
        joints=surface.joints * scale,
        points=surface.points * scale,
        bulk=surface.bulk * scale,
        normals=unit(surface.normals / scale),
        **{
            name: dataclasses.replace(skin, basis=skin.basis * by_row)
            for name, skin in vars(surface).items()
            if isinstance(skin, Skin)
        },  # type: ignore[arg-type]
    )
    return dataclasses.replace(body, surface=surface)
