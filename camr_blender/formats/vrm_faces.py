"""The expressions and the look-at of a VRM or a .vrma, whatever its version. Bad entries are passed over."""

from contextlib import suppress
from typing import Any

from ..humanoid.face.expressions import GROUPS
from ..humanoid.face.types import Expression, LookAt
from .gltf import Gltf

_PRESETS_OF_VRM_0 = {
    "a": "aa", "i": "ih", "u": "ou", "e": "ee", "o": "oh", "joy": "happy", "fun": "relaxed", "sorrow": "sad",
    "blink_l": "blinkLeft", "blink_r": "blinkRight", "lookup": "lookUp", "lookdown": "lookDown",
    "lookleft": "lookLeft", "lookright": "lookRight",
}  # fmt: skip
WAYS = ("VerticalUp", "VerticalDown", "HorizontalInner", "HorizontalOuter")
USUAL_AIM, USUAL_REACH = 90.0, 10.0  # degrees
_BAD_ENTRY = (KeyError, IndexError, TypeError, ValueError, AttributeError)


def name_in_vrm_1(preset: str, name: str) -> str:
    return name if preset in ("", "unknown") else _PRESETS_OF_VRM_0.get(preset, preset)


def look_at_of(*, turns_bones: bool, ranges: list[tuple[float, float]]) -> LookAt:
    """`ranges` has an aim and a reach for each of `WAYS`. Expressions have no inner way: both take the outer one."""
    aims, reaches = ([float(each[at]) for each in ranges] for at in (0, 1))
    if not turns_bones:
        aims[2], reaches[2] = aims[3], reaches[3]
    return LookAt(turns_bones, aims, reaches if turns_bones else [min(reach, 1.0) for reach in reaches])


def name_targets(gltf: Gltf) -> None:
    """Gives every morph target a name of its own, where Blender looks for it. VRM 0 has them on the primitives."""
    for mesh in gltf.document.get("meshes", []):
        first: dict[str, Any] = next((each for each in mesh["primitives"] if each.get("targets")), {})
        extras = [each["extras"] for each in (mesh, first) if isinstance(each.get("extras"), dict)]
        given: list[Any] = next(
            (each["targetNames"] for each in extras if isinstance(each.get("targetNames"), list)), []
        )
        names: list[str] = []
        for number, target in enumerate(first.get("targets", [])):
            accessor = gltf.document["accessors"][target["POSITION"]] if "POSITION" in target else {}
            name = str(dict(enumerate(given)).get(number) or accessor.get("name") or f"target_{number}")
            name = name.encode()[:59].decode(errors="ignore")  # with a number, all that Blender keeps
            names.append(f"{name}.{number:03}" if name in (*names, "Basis") else name)
        if names:
            mesh["extras"] = (mesh["extras"] if isinstance(mesh.get("extras"), dict) else {}) | {"targetNames": names}


def _listed(extension: Any) -> dict[str, Any]:
    groups = extension.get("expressions") or {}
    return dict((groups.get("custom") or {}) | (groups.get("preset") or {}))


def _bind(gltf: Gltf, mesh: int, target: int, weight: float) -> tuple[str, str, float]:
    return str(mesh), gltf.document["meshes"][mesh]["extras"]["targetNames"][target], float(weight)


def read_expressions(gltf: Gltf) -> list[Expression]:
    """After `name_targets`. The binds have the numbers of meshes in place of their names."""
    extensions, found = gltf.document.get("extensions", {}), []
    with suppress(*_BAD_ENTRY):
        for name, each in _listed(extensions["VRMC_vrm"]).items():
            overrides = {group: str(each.get(f"override{group[0].upper()}{group[1:]}")) for group in GROUPS}
            found.append(Expression(name, [], bool(each.get("isBinary")), overrides))
            for bind in each.get("morphTargetBinds", []):
                with suppress(*_BAD_ENTRY):
                    mesh = gltf.document["nodes"][bind["node"]]["mesh"]
                    found[-1].binds.append(_bind(gltf, mesh, bind["index"], bind["weight"]))
        return found
    with suppress(*_BAD_ENTRY):
        for each in extensions["VRM"]["blendShapeMaster"]["blendShapeGroups"]:
            name = name_in_vrm_1(each.get("presetName", ""), each.get("name", ""))
            found.append(Expression(name, [], bool(each.get("isBinary"))))
            for bind in each.get("binds", []):
                with suppress(*_BAD_ENTRY):
                    found[-1].binds.append(_bind(gltf, bind["mesh"], bind["index"], bind["weight"] / 100))
    return found


def read_look_at(gltf: Gltf) -> LookAt | None:
    extensions = gltf.document.get("extensions", {})
    with suppress(*_BAD_ENTRY):
        if "VRMC_vrm" in extensions:
            given = extensions["VRMC_vrm"]["lookAt"]
            kind, prefix, aim, reach = given.get("type"), "rangeMap", "inputMaxValue", "outputScale"
        else:
            given = extensions["VRM"]["firstPerson"]
            kind, prefix, aim, reach = given.get("lookAtTypeName"), "lookAt", "xRange", "yRange"
        maps = [given.get(prefix + way, {}) for way in WAYS]
        ranges = [(each.get(aim, USUAL_AIM), each.get(reach, USUAL_REACH)) for each in maps]
        return look_at_of(turns_bones=kind not in ("expression", "BlendShape"), ranges=ranges)
    return None


def loosen_face_nodes(gltf: Gltf) -> dict[int, str]:
    """A .vrma's nodes that stand for expressions, and "" for its look-at. They are taken off the skeleton."""
    document, found = gltf.document, {}
    extension, nodes = document.get("extensions", {}).get("VRMC_vrm_animation", {}), document.get("nodes", [])
    with suppress(*_BAD_ENTRY):
        entries = _listed(extension) | {"": extension.get("lookAt", {})}
        found = {each["node"]: name for name, each in entries.items() if each.get("node") in range(len(nodes))}
    for node in (node for node in nodes if found and "children" in node):
        node["children"] = [child for child in node["children"] if child not in found]
    for scene in document.get("scenes", []) if found else ():
        scene["nodes"] = list(dict.fromkeys([*scene.get("nodes", []), *found]))
    return found
