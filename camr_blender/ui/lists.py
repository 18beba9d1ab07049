"""How the rows of the panel's lists are drawn."""

from bpy.types import Context, PropertyGroup, UILayout, UIList

from ..contact import part_name
from . import choices


class _Rows:
    def draw_item(
        self: UIList,
        context: Context,
        layout: UILayout,
        settings: PropertyGroup,
        item: PropertyGroup,
        icon: int,
        active: object,
        name: str,
    ) -> None:
        layout.use_property_split = False
        self.fill(layout.row(align=True), settings, item)


class CAMR_UL_bones(_Rows, UIList):
    def fill(self, row: UILayout, settings: PropertyGroup, item: PropertyGroup) -> None:
        doubtful = any(
            getattr(item, f"{side}_doubtful") and getattr(item, side) == getattr(item, f"{side}_found")
            for side in choices.SIDES
        )
        row.label(text=part_name(item.name).capitalize(), icon="ERROR" if doubtful else "NONE")
        for side in choices.SIDES:
            if armature := getattr(settings, side):
                row.prop_search(item, side, armature.data, "bones", text="")


class CAMR_UL_contacts(_Rows, UIList):
    def fill(self, row: UILayout, settings: PropertyGroup, item: PropertyGroup) -> None:
        row.prop(item, "enabled", text="")
        row.label(text=choices.contact_of(item, settings).label)

    def filter_items(self, context: Context, settings: PropertyGroup, name: str) -> tuple[list[int], list[int]]:
        """Edits of other motions stay stored, but out of sight."""
        return [
            self.bitflag_filter_item * choices.belongs(row, settings, settings.action) for row in settings.contacts
        ], []


class CAMR_UL_ticks(_Rows, UIList):
    def fill(self, row: UILayout, settings: PropertyGroup, item: PropertyGroup) -> None:
        row.prop(item, "use", text=item.name)


class CAMR_UL_things(_Rows, UIList):
    def fill(self, row: UILayout, settings: PropertyGroup, item: PropertyGroup) -> None:
        row.label(text="", icon="DOT")  # somewhere to click that highlights the row
        row.prop(item, "kind", text="")
        row.prop(item, "collection" if item.kind == "collection" else "thing", text="")


class CAMR_UL_partners(_Rows, UIList):
    def fill(self, row: UILayout, settings: PropertyGroup, item: PropertyGroup) -> None:
        row.label(text="", icon="DOT")
        for side in choices.SIDES:
            row.prop(item, side, text="", icon="ARMATURE_DATA")


CLASSES = (CAMR_UL_bones, CAMR_UL_contacts, CAMR_UL_ticks, CAMR_UL_things, CAMR_UL_partners)
