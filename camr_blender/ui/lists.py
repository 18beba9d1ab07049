"""How the rows of the panel's lists are drawn."""

from bpy.types import Context, PropertyGroup, UILayout, UIList

from ..contact import part_name
from . import choices


class CAMR_UL_bones(UIList):
    def draw_item(
        self,
        context: Context,
        layout: UILayout,
        settings: PropertyGroup,
        item: PropertyGroup,
        icon: int,
        active: object,
        name: str,
    ) -> None:
        doubtful = any(
            getattr(item, f"{side}_doubtful") and getattr(item, side) == getattr(item, f"{side}_found")
            for side in choices.SIDES
        )
        layout.use_property_split = False
        row = layout.row(align=True)
        row.label(text=part_name(item.name).capitalize(), icon="ERROR" if doubtful else "NONE")
        for side in choices.SIDES:
            if armature := getattr(settings, side):
                row.prop_search(item, side, armature.data, "bones", text="")


class CAMR_UL_contacts(UIList):
    def draw_item(
        self,
        context: Context,
        layout: UILayout,
        settings: PropertyGroup,
        item: PropertyGroup,
        icon: int,
        active: object,
        name: str,
    ) -> None:
        layout.use_property_split = False
        row = layout.row(align=True)
        row.prop(item, "enabled", text="")
        row.label(text=choices.contact_of(item, settings).label)

    def filter_items(self, context: Context, settings: PropertyGroup, name: str) -> tuple[list[int], list[int]]:
        """Edits of other motions stay stored, but out of sight."""
        return [
            self.bitflag_filter_item * choices.belongs(row, settings, settings.action) for row in settings.contacts
        ], []


class CAMR_UL_ticks(UIList):
    def draw_item(
        self,
        context: Context,
        layout: UILayout,
        settings: PropertyGroup,
        item: PropertyGroup,
        icon: int,
        active: object,
        name: str,
    ) -> None:
        layout.use_property_split = False
        layout.prop(item, "use", text=item.name)


CLASSES = (CAMR_UL_bones, CAMR_UL_contacts, CAMR_UL_ticks)
