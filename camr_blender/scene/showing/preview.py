"""Shows contacts as vertex groups, and reads back the groups that the user has repainted."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count

import bpy
import numpy as np

from ...contact import Contact, part_name
from ...humanoid.clip.source_clip import SourceClip
from ...humanoid.parts import parts_of
from ...humanoid.rig.binding import Binding, moved
from ...humanoid.types import Array
from ...worker.requests import ContactPreview
from ..data.sandbox import sandbox
from ..data.skins import PREVIEW_BODY, edges_of, meshes_of, to_armature_rest, vertex_positions
from .groups import add_group, can_take_groups, group_names, painted_groups, remove_groups, shown_vertices
from .mannequins import add_skin
from .spots import painted_spot

RADIUS = 5.0  # cm
MOST_NAME_BYTES = 63  # Blender's limit
SOLE_HEIGHT = 3.0
FEWEST_VERTICES = 4  # so that a coarse mesh shows something


def mannequins_of(armature: bpy.types.Object) -> list[bpy.types.Object]:
    return [child for child in armature.children if PREVIEW_BODY in child]


def previewed_meshes(armature: bpy.types.Object) -> list[bpy.types.Object]:
    return [mesh for mesh in meshes_of(armature) + mannequins_of(armature) if can_take_groups(mesh)]


def repainted_groups(armature: bpy.types.Object) -> set[str]:
    painted = (painted_groups(mesh).items() for mesh in previewed_meshes(armature))
    groups = [(name, len(vertices), changed) for each in painted for name, (vertices, _, changed) in each]
    return {name for name, _, changed in groups if changed} & {name for name, size, _ in groups if size}


def clear(armature: bpy.types.Object) -> None:
    """What the user has repainted stays."""
    kept = repainted_groups(armature)
    for mesh in previewed_meshes(armature):
        remove_groups(mesh, set(group_names(mesh)) - kept)
    for mannequin in mannequins_of(armature):
        if not group_names(mannequin):
            bpy.data.meshes.remove(mannequin.data)


def drop_group(armature: bpy.types.Object, name: str) -> None:
    for mesh in previewed_meshes(armature):
        remove_groups(mesh, [name])


def move_group(armature: bpy.types.Object, binding: Binding, name: str, place: Sequence[float]) -> None:
    """Shows a place, in the armature's space at rest, instead of what the group showed."""
    painted = [mesh for mesh in previewed_meshes(armature) if getattr(mesh.vertex_groups.active, "name", "") == name]
    drop_group(armature, name)
    _paint(armature, binding, {name: moved(binding.from_armature, np.array([place]))})
    for mesh in painted:
        mesh.vertex_groups.active_index = max(mesh.vertex_groups.find(name), 0)


def add_empty_group(armature: bpy.types.Object, contact: Contact) -> str:
    """For a contact that no preview has shown. Returns its name."""
    meshes = previewed_meshes(armature)
    name = _group_name(contact, 1, {group.name for mesh in meshes for group in mesh.vertex_groups})
    for mesh in meshes:
        add_group(mesh, name, np.zeros(len(mesh.data.vertices)))
    return name


def _group_name(contact: Contact, number: int, taken: set[str]) -> str:
    names = (f"camr {each} {replace(contact, by='').title}" for each in count(number))
    return next(
        name for whole in names if (name := whole.encode()[:MOST_NAME_BYTES].decode(errors="ignore")) not in taken
    )


def _rest_points(armature: bpy.types.Object, meshes: list[bpy.types.Object]) -> list[Array]:
    """Each mesh's own vertices, in the armature's space at rest."""
    with sandbox() as box:
        for thing in (armature, *meshes):
            box.add(thing)
        graph = box.evaluate(box.home_frame)
        return [moved(to_armature_rest(mesh, armature, graph), vertex_positions(mesh.data)) for mesh in meshes]


def with_painted_places(contacts: Sequence[Contact], target: bpy.types.Object) -> list[Contact]:
    """The contacts, each with its place at the centre of its group if that was repainted."""
    shown = {contact.group for contact in contacts} - {""}
    changed = shown & repainted_groups(target) if shown else set()
    if not changed:
        return list(contacts)
    meshes = previewed_meshes(target)
    rests, painted = _rest_points(target, meshes), [painted_groups(mesh) for mesh in meshes]
    starts, points = np.cumsum([0, *map(len, rests)]), np.concatenate(rests)
    edges = np.concatenate([start + edges_of(mesh.data) for start, mesh in zip(starts, meshes, strict=False)])
    places = {}
    for name in changed:
        weights, is_new = np.zeros(len(points)), np.ones(len(points), bool)
        for start, mesh, groups in zip(starts, meshes, painted, strict=False):
            if name in groups:
                weights[start + groups[name][0]] = groups[name][1]
                is_new[start + np.array(shown_vertices(mesh, name), int)] = False
        x, y, z = painted_spot(points, edges, weights, is_new).tolist()
        places[name] = (x, y, z)
    return [replace(contact, place=places.get(contact.group, contact.place)) for contact in contacts]


def show(
    source: bpy.types.Object,
    source_clip: SourceClip,
    target: bpy.types.Object,
    binding: Binding,
    previews: list[ContactPreview],
    earlier: list[Contact],
) -> list[Contact]:
    """Replace any earlier preview. Returns the detected contacts with the `earlier` edits, then the added ones."""
    nowhere = np.zeros((0, 3))
    edits = [contact for contact in earlier if contact.edited]
    shown = []
    for preview in previews:
        span = (
            preview.contact.first + source_clip.first_frame,
            preview.contact.last + source_clip.first_frame,
        )
        found = replace(preview.contact, first=span[0], last=span[1], detected=span)
        edit = next((edit for edit in edits if same_contact(edit, found)), None)
        if edit:
            edits.remove(edit)
        shown.append(replace(preview, contact=replace(edit, detected=span) if edit else found))
    shown += [ContactPreview(edit, nowhere, nowhere) for edit in edits]

    contacts, on_source, on_target, repainted = [], {}, {}, repainted_groups(target)
    for armature in (source, target):
        clear(armature)
    taken = {group.name for each in (source, target) for mesh in previewed_meshes(each) for group in mesh.vertex_groups}
    for number, preview in enumerate(shown, 1):
        contact = preview.contact
        if contact.group not in repainted:
            contact = replace(contact, group=_group_name(contact, number, taken))
        contacts.append(contact)
        taken.add(contact.group)
        on_source[contact.group] = preview.on_source
        chosen = contact.place and moved(binding.from_armature, np.array([contact.place]))
        on_target[contact.group] = preview.on_target if chosen is None else chosen
    if source != target:
        _paint(source, source_clip.binding, on_source)
    _paint(target, binding, on_target)
    return contacts


def same_contact(edit: Contact, found: Contact) -> bool:
    if edit.detected is None or (edit.hand, edit.part, edit.other) != (found.hand, found.part, found.other):
        return False
    return edit.detected[0] <= found.last and found.first <= edit.detected[1]


def _paint(armature: bpy.types.Object, binding: Binding, places: dict[str, Array]) -> None:
    character, flesh = binding.character, binding.anatomy.flesh
    if flesh is None and not mannequins_of(armature):
        add_skin(armature, binding, f"{armature.name} mannequin")[PREVIEW_BODY] = True
    meshes = [
        mesh for mesh in previewed_meshes(armature) if (mesh.name in flesh.meshes if flesh else PREVIEW_BODY in mesh)
    ]
    if not meshes:
        return
    rests = _rest_points(armature, meshes)
    points = moved(binding.from_armature, np.concatenate(rests))
    soles = {}
    for part in (parts := parts_of(character)).feet:
        foot = character.vertices[character.weights @ parts.of_joints[:, part] > 0.5]
        sole = foot[foot[:, 2] <= foot[:, 2].min(initial=np.inf) + SOLE_HEIGHT / 2]
        soles[f"camr {part_name(parts.names[part]).capitalize()} on floor"] = sole[:: 1 + len(sole) // 100]
    for name, centres in (places | soles).items():
        weights = _falloff(points, centres, SOLE_HEIGHT if name in soles else RADIUS)
        for mesh, own in zip(
            meshes, np.split(weights, np.cumsum([len(rest) for rest in rests[:-1]], dtype=int)), strict=True
        ):
            if name not in mesh.vertex_groups:
                add_group(mesh, name, own)


def _falloff(points: Array, centres: Array, radius: float) -> Array:
    distance = np.full(len(points), np.inf)
    if not len(centres):
        return np.zeros(len(points))
    for centre in centres:
        np.minimum(distance, np.linalg.norm(points - centre, axis=1), out=distance)
    reach = max(radius, 1.2 * np.sort(distance)[:FEWEST_VERTICES][-1])
    return (2 * (1 - distance / reach)).clip(0, 1)
