"""The panel's list of what the target wears."""

from contextlib import suppress

from bpy.types import Context, PropertyGroup

from .. import api
from ..common.settings import OFF
from ..errors import RetargetError
from . import choices


def find_garments(settings: PropertyGroup) -> None:
    """What the user chose for a garment stays, as long as that garment does."""
    found = api.find_costume(settings.subject, bone_map=choices.bone_map(settings, corrections_only=True))
    chosen = {
        row.name: (row.use, row.material) for row in choices.garments(settings) if choices.material_of(row) != row.found
    }
    for index in reversed(range(len(settings.garments))):
        if settings.garments[index].target in (None, settings.subject):
            settings.garments.remove(index)
    for garment in found:
        row, is_on = settings.garments.add(), garment.material != OFF
        row.name, row.target, row.found = garment.name, settings.subject, garment.material
        row.use, row.material = chosen.get(garment.name, (is_on, garment.material if is_on else "hair"))


def list_garments(settings: PropertyGroup, _: Context) -> None:
    if settings.costume and settings.subject and not choices.garments(settings):
        with suppress(RetargetError):  # an update cannot report it, and Find Costume or a retarget will
            find_garments(settings)
