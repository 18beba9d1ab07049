"""Takes what hangs free out of the body that is solved. Else a character would sit on the hem of a rigid skirt."""

from dataclasses import replace

import numpy as np

from ..rig.binding import Binding, moved
from .fabric import share_of
from .garments import find_garments

FIRM = 12.0  # cm from where it hangs, within which cloth or hair lies on the body, and a hand can rest on it


def without_hanging_skin(binding: Binding) -> Binding:
    """The same whether the costume is to move or not, so that the body's motion is too."""
    anatomy, character, rig = binding.anatomy, binding.character, binding.anatomy.rig
    if anatomy.flesh is None:
        return binding
    hanging, skins = np.zeros(len(character.vertices), bool), {skin.name: skin for skin in anatomy.skins}
    for garment in find_garments(replace(binding, anatomy=replace(anatomy, driven=frozenset(), springs={}))):
        bones = [rig.bones.index(name) for name in garment.bones]
        roots = moved(binding.to_standard, rig.heads[[bone for bone in bones if rig.parents[bone] not in bones]])
        pieces = zip(anatomy.flesh.meshes, anatomy.flesh.used, strict=True)
        own = np.flatnonzero(np.concatenate([share_of(skins[name], bones)[used] for name, used in pieces]) > 0.3)
        if garment.material != "stiff":
            hanging[own] |= np.linalg.norm(character.vertices[own, None] - roots, axis=-1).min(1) > FIRM
    kept = ~hanging[character.triangles].any(1)
    return (
        binding if kept.all() else replace(binding, character=replace(character, triangles=character.triangles[kept]))
    )
