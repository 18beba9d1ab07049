"""Inspecting, correcting and storing the bone map."""

import json

import bpy
import numpy as np
from bpy.types import Context, Operator, PropertyGroup
from bpy_extras.io_utils import ExportHelper, ImportHelper

from ..bone_map import BoneMap
from ..errors import RetargetError
from ..humanoid.parts import CHAIN_ENDS
from ..humanoid.rig.anatomy import Anatomy
from ..humanoid.rig.mapping import mirror_bone
from ..humanoid.skeleton import JOINTS, opposite
from ..scene.data.rigs import read_rig
from ..scene.reading.characters import read_anatomy
from . import choices
from .base import Action


def _rows(anatomies: list[Anatomy]) -> list[str]:
    """A humanoid's joints; or the first and the last bone of each chain that creatures with these legs may have."""
    beasts = [each for each in anatomies if each.creature]
    if not beasts:
        return list(JOINTS)
    legs = {name.replace("foot", "leg") for each in beasts for name in each.bone_names}
    chains = [
        name for name in CHAIN_ENDS if not name.startswith(("leg", "foot")) or name.replace("foot", "leg") in legs
    ]
    return list(
        dict.fromkeys(
            [*(key for name in chains for key in (name, CHAIN_ENDS[name])), *JOINTS * (len(beasts) < len(anatomies))]
        )
    )


def _fill(context: Context) -> list[str]:
    """Fills the list with what is found automatically.

    Returns the problems: such a rig's column is left to the user.
    """
    settings, problems = context.scene.camr, []
    armatures = choices.settle_pair(context)
    settings.bones.clear()
    settings.shape_pairs = ""
    anatomies = {}
    for side, armature in zip(choices.SIDES, armatures, strict=True):
        setattr(settings, f"mapped_{side}", armature)
        try:
            anatomies[side] = read_anatomy(armature)
        except RetargetError as error:
            problems.append(str(error))
    for joint in _rows(list(anatomies.values())):
        settings.bones.add().name = joint
    for side, anatomy in anatomies.items():
        for row in settings.bones:
            for field in (side, f"{side}_found"):
                setattr(row, field, anatomy.bone_names.get(row.name, ""))
            setattr(row, f"{side}_doubtful", row.name in anatomy.doubts)
    return problems


class CAMR_OT_map_bones(Action, Operator):
    """Fill the list with the bones that are found automatically, dropping any corrections"""

    bl_idname = "camr.map_bones"
    bl_label = "Find Bones"

    def act(self, context: Context) -> None:
        for problem in _fill(context):
            self.report({"WARNING"}, problem)


class CAMR_OT_mirror_bones(Action, Operator):
    """Copy the corrections of one side of the body to the other"""

    bl_idname = "camr.mirror_bones"
    bl_label = "Mirror"

    def act(self, context: Context) -> None:
        settings = context.scene.camr
        for side, armature in zip(choices.SIDES, choices.settle_pair(context), strict=True):
            self._mirror(settings, side, armature)

    def _mirror(self, settings: PropertyGroup, side: str, armature: bpy.types.Object) -> None:
        rig = read_rig(armature, np.eye(4))
        corrected = getattr(choices.bone_map(settings, corrections_only=True), side)
        for joint, name in corrected.items():
            other = opposite(joint)
            if other not in corrected and other in settings.bones:
                setattr(settings.bones[other], side, mirror_bone(rig, name) if name in rig.bones else "")


class CAMR_OT_load_bone_map(Action, Operator, ImportHelper):
    """Load a bone map from a JSON file"""

    bl_idname = "camr.load_bone_map"
    bl_label = "Load"
    filename_ext = ".json"

    filter_glob: bpy.props.StringProperty(default="*.json", description="The files to list", options={"HIDDEN"})

    def act(self, context: Context) -> None:
        loaded = BoneMap.load(self.filepath)
        for side, armature in zip(choices.SIDES, choices.settle_pair(context), strict=True):
            for joint, name in getattr(loaded, side).items():
                if joint not in (*JOINTS, *CHAIN_ENDS, *CHAIN_ENDS.values()) or (
                    name and name not in armature.data.bones
                ):
                    raise RetargetError(
                        f"The map gives '{name}' as '{joint}', which does not fit '{armature.name}'. "
                        "Load a map made for this rig."
                    )
        _fill(context)
        context.scene.camr.shape_pairs = json.dumps(loaded.shapes)
        for side in choices.SIDES:
            for joint, name in getattr(loaded, side).items():
                rows = context.scene.camr.bones
                row = rows.get(joint) or rows.add()
                row.name = joint
                setattr(row, side, name)


class CAMR_OT_save_bone_map(Action, Operator, ExportHelper):
    """Save the bone map as a JSON file, for other scenes and for the command line"""

    bl_idname = "camr.save_bone_map"
    bl_label = "Save"
    filename_ext = ".json"

    filter_glob: bpy.props.StringProperty(default="*.json", description="The files to list", options={"HIDDEN"})

    def act(self, context: Context) -> None:
        if not context.scene.camr.bones:
            _fill(context)
        choices.bone_map(context.scene.camr, corrections_only=False).save(self.filepath)


CLASSES = (CAMR_OT_map_bones, CAMR_OT_mirror_bones, CAMR_OT_load_bone_map, CAMR_OT_save_bone_map)
