"""Generated animals in a scene, on rigs of every kind."""

from dataclasses import replace
from functools import cache

import bpy
import numpy as np
from mathutils import Matrix

from camr_blender.creature.menagerie import BOAR, HOUND, Breed, make_animal, walk_and_graze
from camr_blender.humanoid.rotations import from_rotation_vector
from camr_blender.scene.showing.animals import add_animal, key_animal
from tests.staging import world_vertices


@cache
def animal(breed=HOUND):
    return make_animal(breed, cell=3.5)


def random_breed(random, pairs=2):
    sizes = {
        name: getattr(HOUND, name) * random.uniform(0.7, 1.35)
        for name in ("length", "height", "girth", "neck", "neck_rise", "head", "tail")
    }
    counts = {"spine_bones": (2, 6), "neck_bones": (1, 5), "tail_bones": (2, 7), "leg_bones": (2, 4)}
    breed = Breed(**sizes, **{name: int(random.integers(*span)) for name, span in counts.items()}, pairs=pairs)
    return replace(breed, length=breed.length * max(pairs - 1, 2) / 2, spine_bones=max(breed.spine_bones, pairs))


def performing(breed=HOUND, frames=slice(None), *, in_place=False):
    source = add_animal(animal(breed), "Source")
    key_animal(source, animal(breed), walk_and_graze(animal(breed), in_place=in_place).take(frames))
    return source


def standing(breed=BOAR, name="Target", bones=()):
    target = add_animal(animal(breed), name, bones)
    bpy.context.view_layer.update()
    return target


def anonymous(breed, random):
    return [f"b{number}" for number in random.permutation(len(animal(breed).joints))]


def with_feet_on_a_root(armature, breed, names):
    bpy.context.view_layer.objects.active = armature
    bpy.ops.object.mode_set(mode="EDIT")
    bones = armature.data.edit_bones
    root = bones.new("top")
    root.tail = (0, 0.2, 0)
    for joint in (0, *animal(breed).feet):
        bones[names[joint]].parent = root
    bpy.ops.object.mode_set(mode="OBJECT")


def turned(armature, vector):
    """Its bones and its mesh, as if it had been modelled so."""
    matrix = np.eye(4)
    matrix[:3, :3] = from_rotation_vector(np.array(vector, float))
    for data in (armature.data, armature.children[0].data):
        data.transform(Matrix(matrix.tolist()))
    bpy.context.view_layer.update()


def skins(armature, frames):
    """[F, V, 3] centimetres."""
    return 100 * np.array([world_vertices(armature, frame) for frame in frames])


def feet_of(breed, points):
    """[F, legs] their lowest heights, and [F, legs, 3] their middles."""
    own = [animal(breed).weights[:, joint] > 0.5 for joint in animal(breed).feet]
    return np.stack([points[:, e, 2].min(1) for e in own], 1), np.stack([points[:, e].mean(1) for e in own], 1)


def muzzle_of(breed, points):
    rest = animal(breed).vertices
    return points[:, rest[:, 1] < rest[:, 1].min() + 8, 2].min(1)
