"""The settings that a .blend file stores. Enums are saved by number, so their numbers never change."""

import bpy
from bpy.props import (
    BoolProperty,
    CollectionProperty,
    EnumProperty,
    FloatProperty,
    FloatVectorProperty,
    IntProperty,
    IntVectorProperty,
    PointerProperty,
    StringProperty,
)
from bpy.types import Context, PropertyGroup

from ..common.settings import FEET, MOST_KEY_TOLERANCE, MOST_REPAIR_STRENGTH, MOST_STRENGTH
from ..contact import FLOOR_NAME, HANDS, part_name
from ..humanoid.parts import CREATURE_PARTS
from ..humanoid.skeleton import PARTS
from ..scene.data.actions import animates
from ..scene.data.results import keep
from ..worker.client import warm_up
from . import choices, showing
from .bone_list import change_rig
from .comparing import stop_comparing
from .garment_list import list_garments
from .installing import redraw
from .undo import undoable
from .updating import contact_edited

_PARTS = [
    (part, part_name(part).capitalize(), f"It touches the {part_name(part)}", number)
    for number, part in enumerate((*PARTS, FLOOR_NAME, *CREATURE_PARTS))
]


_TOUCHING = [
    (part, part_name(part).capitalize(), f"The {part_name(part)} touches", number)
    for number, part in enumerate(dict.fromkeys((*HANDS, *PARTS, *CREATURE_PARTS)))
    if not part.startswith("upper_arm")
]


def _in_world(row: PropertyGroup, thing: bpy.types.Object) -> bool:
    return thing in choices.others(row.id_data.camr)


def _is_thing(_: PropertyGroup, thing: bpy.types.Object) -> bool:
    return thing.type not in ("ARMATURE", "CAMERA", "LIGHT") and bool(thing.users_scene)


def _is_armature(_: PropertyGroup, thing: bpy.types.Object) -> bool:
    return thing.type == "ARMATURE" and bool(thing.users_scene)


def _suits_source(settings: PropertyGroup, action: bpy.types.Action) -> bool:
    return settings.performer is not None and animates(action, settings.performer)


def _warm_up(settings: PropertyGroup) -> None:
    """The solver loads while the user reaches for the button. A script has no such pause."""
    if settings.source and settings.target and settings.method != "copy" and not bpy.app.background:
        warm_up()


def _source_changed(settings: PropertyGroup, _: Context) -> None:
    stop_comparing(settings)
    change_rig(settings, "source")
    is_another = settings.chosen_for not in (None, settings.source)  # skeletons often have the same bones
    if settings.action and (is_another or not _suits_source(settings, settings.action)):
        keep(settings.action)
        settings.action = None
    if is_another:
        settings.actions.clear()
    settings.chosen_for = settings.source
    if settings.use_actions:
        showing.list_actions(settings, _)
    _warm_up(settings)


def _target_changed(settings: PropertyGroup, _: Context) -> None:
    stop_comparing(settings)
    change_rig(settings, "target")
    list_garments(settings, _)
    _warm_up(settings)


def _partner_changed(row: PropertyGroup, _: Context) -> None:
    stop_comparing(row.id_data.camr)


def _strength(name: str, description: str, **more: object) -> object:
    return FloatProperty(
        name=name, description=description, default=1, min=0, soft_max=2, max=MOST_STRENGTH, subtype="FACTOR", **more
    )


def _count_named(row: PropertyGroup, context: Context) -> None:
    row.named = bool(row.other) + bool(row.by)
    contact_edited(row, context)


@undoable
class CamrBone(PropertyGroup):
    """Its `name` is the joint's."""

    source: StringProperty(
        name="Source Bone", description="The source's bone for this joint. Leave empty if it has none"
    )
    target: StringProperty(
        name="Target Bone", description="The target's bone for this joint. Leave empty if it has none"
    )
    source_found: StringProperty(description="The source's bone as it was found automatically")
    target_found: StringProperty(description="The target's bone as it was found automatically")
    source_doubtful: BoolProperty(description="The source's bone was a guess")
    target_doubtful: BoolProperty(description="The target's bone was a guess")


class CamrRig(PropertyGroup):
    armature: PointerProperty(type=bpy.types.Object, description="An armature that is no longer picked")
    column: StringProperty(description="Its column of the bone map, with the user's corrections, as JSON")


@undoable
class CamrMesh(PropertyGroup):
    mesh: PointerProperty(type=bpy.types.Object, name="Mesh", description="A mesh that one of the armatures moves")
    use: BoolProperty(name="Use", description="Count this mesh as body. Switch off props and capes")


@undoable
class CamrAction(PropertyGroup):
    action: PointerProperty(type=bpy.types.Action, name="Action", description="One of the source's actions")
    use: BoolProperty(name="Use", description="Retarget this action")


@undoable
class CamrContact(PropertyGroup):
    enabled: BoolProperty(
        name="Keep",
        description="Hold this touch. Switched off, it is incidental: the parts only keep out of each other",
        default=True,
        update=contact_edited,
    )
    hand: EnumProperty(
        name="Part",
        description="The part that touches",
        items=_TOUCHING,
        update=contact_edited,
    )
    part: EnumProperty(
        name="On", description="The body part that it touches, or the floor", items=_PARTS, update=contact_edited
    )
    first: IntProperty(name="First", description="The frame on which the contact starts", update=contact_edited)
    last: IntProperty(name="Last", description="The frame on which the contact ends", update=contact_edited)
    strength: _strength("Strength", "How hard the part is pulled to its place", update=contact_edited)
    added: BoolProperty(description="The contact was added, not detected", default=True)
    incidental: BoolProperty(description="The touch was found not to be meant")
    detected: IntVectorProperty(description="The frames that the contact was detected on", size=2)
    moved: BoolProperty(description="The contact's place was repainted")
    place: FloatVectorProperty(description="The repainted place, in the target armature's space at rest")
    group: StringProperty(description="The vertex group that shows the contact's place")
    source: PointerProperty(type=bpy.types.Object, description="The armature whose motion has this contact")
    action: PointerProperty(type=bpy.types.Action, description="The action that has this contact")
    target: PointerProperty(type=bpy.types.Object, description="The armature that the place was painted on")
    other: PointerProperty(
        type=bpy.types.Object,
        name="Other",
        description="The scenery, prop or partner's source that is touched. If empty, the character's own body",
        poll=_in_world,
        update=_count_named,
    )
    by: PointerProperty(
        type=bpy.types.Object,
        name="By",
        description="The partner's source that touches. If empty, the main source",
        poll=_is_armature,
        update=_count_named,
    )
    mirrored: BoolProperty(description="The contact is one of the mirrored motion")
    parked: BoolProperty(description="The row only keeps a place that was painted on another target")
    named: IntProperty(description="How many of those two were set. Deleting an object empties them without a trace")


@undoable
class CamrStance(PropertyGroup):
    foot: EnumProperty(
        name="Foot",
        description="The source's foot",
        items=[
            (foot, part_name(foot).split()[0].title(), f"The source's {part_name(foot)}", n)
            for n, foot in enumerate(FEET)
        ],
    )
    planted: BoolProperty(name="Planted", description="Hold the foot on the floor, or else let it go", default=True)
    first: IntProperty(name="First", description="The first frame that this is said of")
    last: IntProperty(name="Last", description="The last frame that this is said of")
    source: PointerProperty(type=bpy.types.Object, description="The armature whose motion this is said of")
    action: PointerProperty(type=bpy.types.Action, description="The action that this is said of")


@undoable
class CamrGarment(PropertyGroup):
    """Its `name` is that of its first bone."""

    use: BoolProperty(name="Move", description="Let this part bend. Otherwise it stays rigid")
    material: EnumProperty(
        name="Material",
        description="How it moves",
        items=[
            ("cloth", "Cloth", "Limp: it hangs and drapes", 0),
            ("hair", "Hair", "Long strands hang, and short ones keep their shape. Also for ropes and cables", 1),
            ("tail", "Tail", "It holds itself up, and sways", 2),
            ("stiff", "Stiff", "It keeps its shape, and only nods", 3),
        ],
    )
    found: StringProperty(description="The material that was found automatically, or 'off'")
    target: PointerProperty(type=bpy.types.Object, description="The armature that wears it")


@undoable
class CamrThing(PropertyGroup):
    kind: EnumProperty(
        name="Kind",
        description="What the thing is to the character",
        items=[
            ("scenery", "Scenery", "It stays as it is, and the target performs in it", "HOME", 0),
            ("prop", "Prop", "It is held or worn, and the target gets its own copy", "TOOL_SETTINGS", 1),
            ("collection", "Collection", "All that is in a collection is scenery", "OUTLINER_COLLECTION", 2),
        ],
    )
    thing: PointerProperty(type=bpy.types.Object, name="Object", description="What the source touches", poll=_is_thing)
    collection: PointerProperty(type=bpy.types.Collection, name="Collection", description="A collection of scenery")


class _Pair:
    """A character on its own is both. The pickers keep a deleted object alive, but it is in no scene."""

    @property
    def performer(self: PropertyGroup) -> bpy.types.Object | None:
        return next((each for each in (self.source, self.target) if each and each.users_scene), None)

    @property
    def subject(self: PropertyGroup) -> bpy.types.Object | None:
        return next((each for each in (self.target, self.source) if each and each.users_scene), None)


@undoable
class CamrPartner(_Pair, PropertyGroup):
    source: PointerProperty(
        type=bpy.types.Object,
        name="Source",
        description="A further animated armature",
        poll=_is_armature,
        update=_partner_changed,
    )
    target: PointerProperty(
        type=bpy.types.Object,
        name="Target",
        description="The armature that gets its motion",
        poll=_is_armature,
        update=_partner_changed,
    )
    result: PointerProperty(type=bpy.types.Action, description="The last result")
    copied: PointerProperty(type=bpy.types.Action, description="Copied rotations, while they are shown in its place")


@undoable
class CamrSettings(_Pair, PropertyGroup):
    format_version: IntProperty(description="The version of these settings", default=1)
    source: PointerProperty(
        type=bpy.types.Object,
        name="Source",
        description="The animated armature",
        poll=_is_armature,
        update=_source_changed,
    )
    target: PointerProperty(
        type=bpy.types.Object,
        name="Target",
        description="The armature that gets the motion",
        poll=_is_armature,
        update=_target_changed,
    )

    action: PointerProperty(
        type=bpy.types.Action,
        name="Action",
        description="The action to retarget. If empty, whatever the source plays",
        poll=_suits_source,
    )
    chosen_for: PointerProperty(type=bpy.types.Object, description="The source that the actions were chosen for")
    use_actions: BoolProperty(
        name="Several Actions", description="Retarget each of the ticked actions", update=showing.list_actions
    )
    actions: CollectionProperty(type=CamrAction, description="The source's actions")
    action_index: IntProperty(name="Action", description="The highlighted action")
    use_frame_range: BoolProperty(
        name="Frame Range", description="Retarget only these frames instead of the whole action"
    )
    frame_start: IntProperty(name="First", description="The first frame to retarget", default=1)
    frame_end: IntProperty(name="Last", description="The last frame to retarget", default=250)
    use_floor_height: BoolProperty(
        name="Floor Height", description="Say where the source's floor is, instead of leaving it to camr"
    )
    floor_height: FloatProperty(
        name="Height",
        description="The height in the scene of the floor that the source performs on",
        subtype="DISTANCE",
    )

    method: EnumProperty(
        name="Method",
        description="How much work goes into the result",
        default="full",
        items=[
            ("full", "Full", "Keep contacts, avoid penetration and plant feet", 0),
            ("network", "Network", "A fast, rough preview by the network alone", 1),
            ("copy", "Copy Rotations", "An instant draft that ignores the body's shape. Needs no solver", 2),
            ("paper", "Paper", "The published method, for reference. It keeps fewer contacts", 3),
        ],
    )
    device: EnumProperty(
        name="Device",
        description="Where the solver runs",
        items=[
            ("auto", "Automatic", "A GPU that has proved right and faster, or else the CPU", 0),
            ("cuda", "CUDA", "An NVIDIA GPU", 1),
            ("xpu", "XPU", "An Intel GPU", 4),
            ("mps", "MPS", "An Apple GPU", 2),
            ("cpu", "CPU", "The processor", 3),
        ],
    )
    root_motion: EnumProperty(
        name="Root Motion",
        description="What carries the character's travel",
        items=[
            ("hips", "Hips", "The hips travel", 0),
            ("root", "Root Bone", "The root bone travels over the ground, as game engines expect", 1),
            ("root_turn", "Root Bone, Turning", "The root bone travels, and turns with the character", 3),
            ("in_place", "In Place", "The character does not travel", 2),
        ],
    )
    keep_contacts: _strength("Keep Contacts", "How hard parts are pulled to the places that they touched")
    avoid_penetration: _strength("Avoid Penetration", "How hard limbs are kept out of the body and the floor")
    plant_feet: _strength("Plant Feet", "How firmly feet, and hands that rest on it, hold to the ground")
    mirror: BoolProperty(name="Mirror", description="Swap the performance's left and right. Props change hands")
    loop: BoolProperty(
        name="Loop",
        description="Take the clip as a cycle, and lead its end to its start. One that nearly closes is closed anyway",
    )
    face: BoolProperty(name="Face", description="Carry the source's blend shapes, gaze and jaw", default=True)
    key_tolerance: FloatProperty(
        name="Key Tolerance",
        description="Thin the keys to curves that can be edited, moving no joint further than this many "
        "centimetres on a character 180 tall. Zero keys every frame",
        min=0,
        soft_max=1,
        max=MOST_KEY_TOLERANCE,
        step=5,
    )
    repair: BoolProperty(
        name="Repair Source",
        description="First mend jitter, lost limbs, skating and hovering, as motion from a video or a generator has. "
        "A clean clip and the source's action stay as they are",
        default=True,
    )
    repair_strength: FloatProperty(
        name="Strength",
        description="Less leaves some of the faults in. More smooths further, and mends clips that are nearly clean",
        default=1,
        min=0,
        max=MOST_REPAIR_STRENGTH,
        subtype="FACTOR",
    )
    stances: CollectionProperty(type=CamrStance, description="Frames on which a foot is or is not planted")
    stance_index: IntProperty(name="Stance", description="The highlighted stance")
    costume: BoolProperty(
        name="Move Costume",
        description="Let the target's skirts, capes, hair and tails swing, and keep them out of its body and the floor",
        update=list_garments,
    )
    keep_garments_out: BoolProperty(
        name="Keep Out of the Body",
        description="Bend skirts, capes, hair and tails as far as they must, to stay out of the body and the floor",
        default=True,
    )
    garments: CollectionProperty(type=CamrGarment, description="What was found to swing, on each target so far")
    garment_index: IntProperty(name="Garment", description="The highlighted garment")
    push_to_nla: BoolProperty(name="Push to NLA", description="Put the result on a new NLA track")

    bones: CollectionProperty(
        type=CamrBone, description="The bone map. While it is empty, bones are found automatically"
    )
    shape_pairs: StringProperty(description="The blend shapes that the loaded bone map pairs, as JSON")
    bone_index: IntProperty(name="Joint", description="The highlighted joint")
    bone_side: EnumProperty(
        name="Side",
        description="Whose bones the list shows",
        items=[("source", "Source", "The source's bones", 0), ("target", "Target", "The target's bones", 1)],
        default="target",
    )
    mapped_source: PointerProperty(type=bpy.types.Object, description="The armature that the source's bones are of")
    mapped_target: PointerProperty(type=bpy.types.Object, description="The armature that the target's bones are of")
    other_rigs: CollectionProperty(type=CamrRig, description="Corrected bone maps of armatures that were picked before")
    use_meshes: BoolProperty(
        name="Choose Meshes",
        description="Choose which meshes count as body, instead of leaving it to camr",
        update=showing.list_meshes,
    )
    meshes: CollectionProperty(type=CamrMesh, description="The meshes of both characters")
    mesh_index: IntProperty(name="Mesh", description="The highlighted mesh")

    things: CollectionProperty(type=CamrThing, description="The scenery and the props")
    thing_index: IntProperty(name="Thing", description="The highlighted scenery or prop")
    use_prop_scale: BoolProperty(
        name="Prop Scale",
        description="Choose the props' size. Otherwise they scale with the character, except in scenery",
    )
    prop_scale: FloatProperty(
        name="Scale", description="The size of the target's props, over that of the source's", default=1, min=0.001
    )
    partners: CollectionProperty(
        type=CamrPartner, description="Further pairs, which are solved together with the first"
    )
    partner_index: IntProperty(name="Partner", description="The highlighted pair")

    contacts: CollectionProperty(type=CamrContact, description="The contacts of the last preview, and all edits")
    contact_index: IntProperty(
        name="Contact", description="Click a contact to jump to it and see its place", update=showing.show_contact
    )
    use_markers: BoolProperty(
        name="Timeline Markers",
        description="Mark the start of each contact in the timeline",
        update=showing.update_markers,
    )
    show_handles: BoolProperty(
        name="Handles and Bars",
        description="Show the contacts on the target and in the timeline, where they can be dragged",
        default=True,
        update=lambda *_: redraw(),
    )
    auto_update: BoolProperty(name="Auto Update", description="Update the result after each edit in the list")
    awaits_update: BoolProperty(description="An edit was made that Auto Update has still to take up")
    edit_number: IntProperty(description="The number of that edit")
    marks: StringProperty(description="Where the last result's contacts are, as JSON")
    markers: StringProperty(description="The markers that the preview added, as JSON")
    painted_from: StringProperty(description="The object that was active before a contact was shown")

    show_contacts: BoolProperty(description="The Contacts sub-panel is open")
    show_details: BoolProperty(description="The Report sub-panel is open")

    take: PointerProperty(type=bpy.types.Action, description="The source's last recorded take, until it is solved")
    solved_take: PointerProperty(type=bpy.types.Action, description="The take that Solve Take picked as the action")
    played_at_take: StringProperty(description="The action that the source played then")
    report: StringProperty(description="The last report, as JSON")
    partner_reports: StringProperty(description="The partners' last reports, as a JSON list")
    result: PointerProperty(type=bpy.types.Action, description="The last result")
    result_from: PointerProperty(type=bpy.types.Object, description="The armature that the last result was made from")
    result_source: PointerProperty(type=bpy.types.Action, description="The action that the last result was made from")
    copied: PointerProperty(
        type=bpy.types.Action, description="Copied rotations, while they are shown in the result's place"
    )


CLASSES = (
    CamrBone,
    CamrRig,
    CamrMesh,
    CamrAction,
    CamrContact,
    CamrStance,
    CamrGarment,
    CamrThing,
    CamrPartner,
    CamrSettings,
)
