"""The Find Costume button."""

from bpy.types import Context, Operator

from . import choices
from .base import Action
from .garment_list import find_garments


class CAMR_OT_find_costume(Action, Operator):
    """List the target's chains of bones that could swing. Use it again after changing its bones or weights"""

    bl_idname = "camr.find_costume"
    bl_label = "Find Costume"

    @classmethod
    def obstacle(cls, context: Context) -> str:
        return choices.obstacle(context, needs_solver=False, alone=True)

    def act(self, context: Context) -> None:
        choices.settle_character(context)
        find_garments(context.scene.camr)


CLASSES = (CAMR_OT_find_costume,)
