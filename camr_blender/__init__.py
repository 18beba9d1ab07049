"""camr: contact-aware motion retargeting for Blender. Importing this loads neither bpy nor torch."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .common.version import __version__ as __version__
from .errors import RetargetError

if TYPE_CHECKING:
    from .api import (
        clean_up,
        clear_preview,
        detect_contacts,
        find_costume,
        follow,
        map_bones,
        retarget,
        retarget_together,
    )
    from .bone_map import BoneMap
    from .common.settings import Stance
    from .contact import Contact
    from .retargeting.run import Result

__all__ = [
    "BoneMap",
    "Contact",
    "Result",
    "RetargetError",
    "Stance",
    "clean_up",
    "clear_preview",
    "detect_contacts",
    "find_costume",
    "follow",
    "map_bones",
    "register",
    "retarget",
    "retarget_together",
    "unregister",
]

_MODULES = {"BoneMap": "bone_map", "Contact": "contact", "Result": "retargeting.run", "Stance": "common.settings"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES.get(name, 'api')}", __name__), name)


def register() -> None:
    import_module(".ui", __name__).register()


def unregister() -> None:
    import_module(".ui", __name__).unregister()
