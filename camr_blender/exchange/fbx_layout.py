"""Keeps an FBX file's node paths, axes and units through Blender, whose importer and exporter change them.

Engines bind an animation to a character by the paths of its nodes.
"""

import os
from dataclasses import dataclass, field
from math import degrees, radians
from pathlib import Path
from typing import Any

import bpy
from mathutils import Euler, Matrix

_STORED = "camr_fbx_layout"  # on the scene that the command line opened
_WRITERS = {
    "Z": "int8", "Y": "int16", "B": "bool", "C": "char", "I": "int32", "L": "int64", "F": "float32", "D": "float64",
    "R": "bytes", "S": "string", "i": "int32_array", "l": "int64_array", "f": "float32_array", "d": "float64_array",
    "b": "bool_array", "c": "byte_array",
}  # fmt: skip
Element = Any  # io_scene_fbx.parse_fbx.FBXElem


@dataclass(frozen=True)
class Layout:
    up: str = "Y"
    forward: str = "-Z"
    unit: float = 1.0  # centimetres
    parents: dict[str, str] = field(default_factory=dict)  # by node name; empty for a top node
    mesh_parents: dict[str, str] = field(default_factory=dict)


def _section(root: Element, name: bytes) -> Element:
    return next(element for element in root.elems if element.id == name)


def _name(node: Element) -> str:
    return str(node.props[1].split(b"\0")[0].decode(errors="replace"))


def _nodes(root: Element) -> dict[int, Element]:
    return {element.props[0]: element for element in _section(root, b"Objects").elems if element.id == b"Model"}


def _parent_links(root: Element) -> dict[int, Element]:
    """For each node, the connection to its parent. The file's top is node zero."""
    nodes, links = _nodes(root), _section(root, b"Connections").elems
    return {
        link.props[1]: link
        for link in links
        if link.props[0] == b"OO" and link.props[1] in nodes and (link.props[2] in nodes or not link.props[2])
    }


def remember_layout(path: Path) -> None:
    bpy.context.scene[_STORED] = os.fsencode(path)


def recalled_layout() -> Layout:
    """Of the FBX file that is open, or else Blender's usual one, in metres."""
    from io_scene_fbx import fbx_utils, parse_fbx

    if _STORED not in bpy.context.scene:
        return Layout()
    root = parse_fbx.parse(os.fsdecode(bpy.context.scene[_STORED]))[0]
    table = _section(_section(root, b"GlobalSettings"), b"Properties70")
    settings = {each.props[0].decode(): each.props[-1] for each in table.elems}
    axes = tuple((settings.get(f"{a}Axis"), settings.get(f"{a}AxisSign")) for a in ("Up", "Front", "Coord"))
    up, forward = next((pair for pair, known in fbx_utils.RIGHT_HAND_AXES.items() if known == axes), ("Y", "-Z"))
    nodes, layout = _nodes(root), Layout(up, forward, settings.get("UnitScaleFactor", 1.0))
    for node, link in _parent_links(root).items():
        parents = layout.mesh_parents if nodes[node].props[2] == b"Mesh" else layout.parents
        parents[_name(nodes[node])] = _name(nodes[link.props[2]]) if link.props[2] else ""
    return layout


def forget_layout() -> None:
    bpy.context.scene.pop(_STORED, None)


def mend_export(path: Path, layout: Layout, armature: str) -> None:
    from io_scene_fbx import encode_bin, parse_fbx

    root, version = parse_fbx.parse(str(path))
    if layout.parents:
        _restore_paths(root, layout, armature)
    _remove(root, _still_blend_shapes(root))
    encode_bin.write(str(path), _encoded(root), version)


def _still_blend_shapes(root: Element) -> set[int]:
    """Their curve nodes. Blender keys every shape, which would override an engine's own facial animation."""
    objects, links = {each.props[0]: each for each in _section(root, b"Objects").elems}, _section(root, b"Connections")
    curves = (link.props[1:3] for link in links.elems if link.props[-1] == b"d|DeformPercent")
    moving = {node for curve, node in curves if len(set(_section(objects[curve], b"KeyValueFloat").props[0])) > 1}
    return {link.props[1] for link in links.elems if link.props[-1] == b"DeformPercent"} - moving


def _restore_paths(root: Element, layout: Layout, armature: str) -> None:
    """Without the armature node, if Blender made that up, and with the meshes in place."""
    nodes, links = _nodes(root), _parent_links(root)
    by_name = {_name(node): number for number, node in nodes.items() if node.props[2] != b"Mesh"}
    if armature not in layout.parents:
        invented = by_name.pop(armature)
        for link in links.values():
            if link.props[2] == invented:
                link.props[2] = links[invented].props[2]
        _remove(root, {invented})
    for number, node in nodes.items():
        parent = by_name.get(layout.mesh_parents.get(_name(node), ""))
        if node.props[2] == b"Mesh" and parent and not links[number].props[2]:
            links[number].props[2] = parent
            _make_local(node, nodes, links, parent)


def _properties(node: Element) -> dict[bytes, Element]:
    return {each.props[0]: each for each in _section(node, b"Properties70").elems}


def _local_matrix(node: Element) -> Any:
    given = {name: each.props[4:] for name, each in _properties(node).items()}
    rotation = Euler([radians(angle) for angle in given.get(b"Lcl Rotation", (0, 0, 0))])
    return Matrix.LocRotScale(given.get(b"Lcl Translation"), rotation, given.get(b"Lcl Scaling"))


def _make_local(node: Element, nodes: dict[int, Element], links: dict[int, Element], parent: int) -> None:
    """Blender writes a skinned mesh at the top of the file, so its transform is in the world."""
    matrix = _local_matrix(node)
    above = []
    while parent:
        above.append(_local_matrix(nodes[parent]))
        parent = links[parent].props[2]
    for each in reversed(above):
        matrix = each.inverted_safe() @ matrix
    location, rotation, scale = matrix.decompose()
    table, known = _section(node, b"Properties70"), _properties(node)
    values = {b"Lcl Translation": location, b"Lcl Rotation": map(degrees, rotation.to_euler()), b"Lcl Scaling": scale}
    for name, triple in values.items():
        if name in known:
            table.elems.remove(known[name])
        table.elems.append(type(table)(b"P", [name, name, b"", b"A", *triple], bytearray(b"SSSSDDD"), []))


def _remove(root: Element, gone: set[int]) -> None:
    """Objects, with their attributes and curves, and their entries in bind poses."""
    objects, links = _section(root, b"Objects").elems, _section(root, b"Connections").elems
    kinds = {element.props[0]: element.id for element in objects}
    for owned in ((b"NodeAttribute", b"AnimationCurveNode"), (b"AnimationCurve",)):
        gone |= {link.props[1] for link in links if link.props[2] in gone and kinds.get(link.props[1]) in owned}
    objects[:] = [element for element in objects if element.props[0] not in gone]
    links[:] = [link for link in links if gone.isdisjoint(link.props[1:3])]
    for pose in (element for element in objects if element.id == b"Pose"):
        pose.elems[:] = [e for e in pose.elems if e.id != b"PoseNode" or _section(e, b"Node").props[0] not in gone]
        _section(pose, b"NbPoseNodes").props[0] = sum(element.id == b"PoseNode" for element in pose.elems)


def _encoded(element: Element) -> Any:
    from io_scene_fbx import encode_bin

    encoded = encode_bin.FBXElem(element.id)
    for value, kind in zip(element.props, element.props_type, strict=True):
        # Older Blenders parse a character as a boolean.
        writer = "bool" if isinstance(value, bool) else _WRITERS[chr(kind)]
        getattr(encoded, f"add_{writer}")(value)
    encoded.elems.extend(_encoded(child) for child in element.elems)
    return encoded
