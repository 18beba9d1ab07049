"""How the rows of the panel's lists are drawn."""

from bpy.types import Context, PropertyGroup, UILayout, UIList

from . import choices
from .widgets import short_part_name, short_title, without_prefix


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
        side = settings.bone_side
        name = getattr(item, side)
        doubtful = getattr(item, f"{side}_doubtful") and name == getattr(item, f"{side}_found")
        columns = row.split(factor=0.42)
        columns.alert = doubtful
        columns.label(text=short_part_name(item.name) + "?" * doubtful)
        columns.label(text=without_prefix(name, [getattr(each, side) for each in settings.bones]))


class CAMR_UL_contacts(_Rows, UIList):
    def fill(self, row: UILayout, settings: PropertyGroup, item: PropertyGroup) -> None:
        contact = choices.contact_of(item, settings)
        row.prop(item, "enabled", text="")
        title = row.row()
        title.active = item.enabled
        title.label(text=short_title(contact.hand, contact.part, contact.other))
        frame = row.row()
        frame.alignment, frame.active = "RIGHT", False
        frame.label(text=str(item.first))

    def filter_items(self, context: Context, settings: PropertyGroup, name: str) -> tuple[list[int], list[int]]:
        """Edits of other motions stay stored, but out of sight."""
        return [
            self.bitflag_filter_item * choices.belongs(row, settings, settings.action) for row in settings.contacts
        ], []


class CAMR_UL_stances(_Rows, UIList):
    def fill(self, row: UILayout, settings: PropertyGroup, item: PropertyGroup) -> None:
        text = f"{short_part_name(item.foot)} {item.first}\N{EN DASH}{item.last}"
        row.label(text=text, icon="PINNED" if item.planted else "UNPINNED")

    def filter_items(self, context: Context, settings: PropertyGroup, name: str) -> tuple[list[int], list[int]]:
        shown = (choices.is_said_of(row, settings, settings.action) for row in settings.stances)
        return [self.bitflag_filter_item * each for each in shown], []


class CAMR_UL_garments(_Rows, UIList):
    def fill(self, row: UILayout, settings: PropertyGroup, item: PropertyGroup) -> None:
        row.prop(item, "use", text="")
        row.label(text=item.name, translate=False)

    def filter_items(self, context: Context, settings: PropertyGroup, name: str) -> tuple[list[int], list[int]]:
        shown = choices.garments(settings)
        return [self.bitflag_filter_item * (row in shown) for row in settings.garments], []


class CAMR_UL_ticks(_Rows, UIList):
    def fill(self, row: UILayout, settings: PropertyGroup, item: PropertyGroup) -> None:
        row.prop(item, "use", text=item.name)


class CAMR_UL_things(_Rows, UIList):
    def fill(self, row: UILayout, settings: PropertyGroup, item: PropertyGroup) -> None:
        thing = item.collection if item.kind == "collection" else item.thing
        row.label(text=thing.name if thing else "(none)", icon_value=row.enum_item_icon(item, "kind", item.kind))


class CAMR_UL_partners(_Rows, UIList):
    def fill(self, row: UILayout, settings: PropertyGroup, item: PropertyGroup) -> None:
        row.label(text=" on ".join(each.name if each else "(none)" for each in (item.source, item.target)))


CLASSES = (
    CAMR_UL_bones,
    CAMR_UL_contacts,
    CAMR_UL_stances,
    CAMR_UL_garments,
    CAMR_UL_ticks,
    CAMR_UL_things,
    CAMR_UL_partners,
)
