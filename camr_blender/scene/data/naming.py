"""What to call a character and a clip, when importers have named them "Armature.002" and "mixamo.com"."""

import re

import bpy

from ...humanoid.rig.names import words_of
from .skins import meshes_of

_SAYS_NOTHING = re.compile(
    r"action|anim|animation|armature|base|body|collection|com|cube|default|fbx|geo|geometry|gltf|hips|layer|lod|mesh|"
    r"metarig|mixamo|model|node|object|rig|root|scene|sketchfab|skel|skeleton|skin|stack|surface|take|unreal|\d+"
)


def _telling(name: str) -> str:
    """The name without Blender's numbering, or nothing if any file might have it."""
    name = re.sub(r"\.\d{3,}$", "", name).strip()
    return "" if all(map(_SAYS_NOTHING.fullmatch, words_of(name))) else name


def character_name(armature: bpy.types.Object) -> str:
    if _telling(armature.name):
        return str(armature.name)
    meshes = sorted(meshes_of(armature), key=lambda mesh: -len(mesh.data.vertices))
    materials = [slot.material for mesh in meshes for slot in mesh.material_slots]
    candidates = (armature.parent, *meshes, armature.data, *armature.users_collection, *materials)
    name = next(filter(None, (_telling(each.name) for each in candidates if each)), "")
    return re.sub(r"(?i)[ _.-](body|geo|mesh|surface|lod\d*)$", "", name) or "Character"


def clip_name(action: str, source: bpy.types.Object) -> str:
    """FBX files give actions names such as "Armature|Walk|Base Layer"."""
    pieces = action.split("|")
    own = [piece for piece in pieces if piece != source.name and not piece.startswith(f"{source.name}.")] or pieces
    if len(pieces) == 1 and _telling(action):
        return action
    return next(filter(None, map(_telling, own)), "") or character_name(source).replace("Character", "Motion")
