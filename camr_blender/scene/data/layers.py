"""An armature's NLA stack as a base layer, which camr may replace, under the animator's fix layers."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import bpy

from ...errors import RetargetError
from .actions import assign, curves_for, playing_actions, playing_tracks, push_to_nla, put_on_track, slot_for
from .results import RECORD, record_of

_STRIP_SETTINGS = (
    "action_frame_start",
    "action_frame_end",
    "scale",
    "repeat",
    "frame_start_ui",
    "blend_type",
    "extrapolation",
    "use_auto_blend",
    "blend_in",
    "blend_out",
    "use_reverse",
    "use_sync_length",
    "mute",
)


@dataclass(frozen=True)
class Layers:
    active_is_fix: bool
    fix_tracks: list[bpy.types.NlaTrack]  # from the bottom up
    base_track: bpy.types.NlaTrack | None  # the highest one that plays under the fixes

    @property
    def has_fixes(self) -> bool:
        return self.active_is_fix or bool(self.fix_tracks)

    @property
    def result_strip(self) -> bpy.types.NlaStrip | None:
        """camr's own layer, if that is a track with nothing else on it."""
        strips = list(self.base_track.strips) if self.base_track else []
        return strips[0] if len(strips) == 1 and record_of(strips[0].action) else None


def layers_of(armature: bpy.types.Object) -> Layers:
    animation = armature.animation_data
    if animation is None or not animation.use_nla:
        return Layers(False, [], None)
    tracks = [track for track in playing_tracks(armature) if not all(strip.mute for strip in track.strips)]
    results = [strip.action for track in tracks for strip in track.strips if record_of(strip.action)]
    half = max((len(curves_for(result, armature)) for result in results), default=0) / 2

    def is_fix(action: bpy.types.Action | None, blend: str, influence: float) -> bool:
        """A layer lets the motion under it show if it blends, or keys only a small part of a result."""
        if action and RECORD in action:
            return False
        return blend != "REPLACE" or influence < 1 or bool(action and len(curves_for(action, armature)) < half)

    influence = animation.action_influence if tracks else 1.0  # Blender ignores it then
    active_is_fix = bool(tracks or animation.action) and is_fix(
        animation.action, animation.action_blend_type, influence
    )
    if animation.action and not active_is_fix:
        return Layers(False, [], None)
    fixes: list[bpy.types.NlaTrack] = []
    while tracks and all(is_fix(strip.action, strip.blend_type, _influence(strip)) for strip in tracks[-1].strips):
        fixes.insert(0, tracks.pop())
    return Layers(active_is_fix, fixes, tracks[-1] if tracks else None)


def _influence(strip: bpy.types.NlaStrip) -> float:
    curve = strip.fcurves.find("influence") if strip.use_animated_influence else None
    return min((key.co.y for key in curve.keyframe_points), default=strip.influence) if curve else 1.0


def base_action(armature: bpy.types.Object) -> bpy.types.Action | None:
    """The action that the armature plays under its fixes; None if strips of the user's give that motion."""
    animation, layers = armature.animation_data, layers_of(armature)
    if animation and animation.action and not layers.active_is_fix:
        return animation.action
    return layers.result_strip.action if layers.result_strip else None


def check_layers(armature: bpy.types.Object) -> None:
    """That a result could be seen."""
    animation, layers = armature.animation_data, layers_of(armature)
    if animation is None:
        return
    if animation.use_tweak_mode:
        raise RetargetError(
            f"An NLA strip of '{armature.name}' is being tweaked. Leave tweak mode (Tab in the NLA editor)."
        )
    soloed = next((track for track in playing_tracks(armature) if track.is_solo), None)
    if soloed and not layers.result_strip:
        raise RetargetError(
            f"The NLA track '{soloed.name}' of '{armature.name}' is soloed, so a result would not play. Unstar it."
        )
    lowest = layers.fix_tracks[0] if layers.fix_tracks and layers.fix_tracks[0] == animation.nla_tracks[0] else None
    if lowest and any(s.type != "CLIP" or s.modifiers or s.use_animated_time for s in lowest.strips):
        raise RetargetError(
            f"The result must go under the NLA track '{lowest.name}' of '{armature.name}'. Add an empty track below it."
        )


@contextmanager
def without_fixes(armature: bpy.types.Object) -> Iterator[None]:
    """Meanwhile the armature may be given any action, which then plays in full. Afterwards all is as it was."""
    animation, layers = armature.animation_data, layers_of(armature)
    with ExitStack() as undo:

        def override(owner: Any, name: str, value: object) -> None:
            if getattr(owner, name) != value:
                undo.callback(setattr, owner, name, getattr(owner, name))
                setattr(owner, name, value)

        if animation is None:
            undo.callback(armature.animation_data_clear)
        else:
            undo.callback(_play_again, animation, animation.action, getattr(animation, "action_slot", None))
            for track in [track for track in animation.nla_tracks if track.is_solo]:
                override(track, "is_solo", False)
            for track in layers.fix_tracks:
                override(track, "mute", True)
            override(animation, "action_blend_type", "REPLACE")
            override(animation, "action_influence", 1.0)
            override(animation, "action_extrapolation", "HOLD")
            if layers.active_is_fix:
                animation.action = None
        yield


def _play_again(animation: bpy.types.AnimData, action: bpy.types.Action | None, slot: Any) -> None:
    if animation.action != action:
        animation.action = action
        if hasattr(animation, "action_slot") and action:
            animation.action_slot = slot


def play(
    armature: bpy.types.Object, action: bpy.types.Action, *, clip: str = "", on_track: bool = False
) -> bpy.types.Action | None:
    """Makes the action the base layer. Returns the one that it put out of its place.

    With `on_track` it goes to the NLA, where results of other clips than `clip` stay on their own tracks.
    """
    animation, layers = armature.animation_data_create(), layers_of(armature)
    strip, soloed = layers.result_strip, bool(layers.base_track and layers.base_track.is_solo)
    earlier = strip and strip.action
    if strip and (soloed or (record_of(earlier)["clip"] == clip if on_track else layers.has_fixes)):
        _replace_strip(armature, layers.base_track, strip, action)
        return earlier
    if layers.has_fixes:
        put_on_track(armature, action, _track_under_fixes(armature, layers))
        return None
    earlier = animation.action
    assign(armature, action)
    animation.action_blend_type, animation.action_influence = "REPLACE", 1.0
    if on_track:
        push_to_nla(armature)
    return earlier


def _replace_strip(
    armature: bpy.types.Object, track: bpy.types.NlaTrack, strip: bpy.types.NlaStrip, action: bpy.types.Action
) -> None:
    """A strip that the user has moved or trimmed stays so, if the new action has the same frames."""
    if track.name == strip.action.name:
        track.name = action.name
    if strip.action.frame_range == action.frame_range:
        strip.name = action.name if strip.name == strip.action.name else strip.name
        assign_to_strip(armature, strip, action)
    else:
        track.strips.remove(strip)
        put_on_track(armature, action, track)


def assign_to_strip(armature: bpy.types.Object, strip: bpy.types.NlaStrip, action: bpy.types.Action) -> None:
    slot = slot_for(action, armature) if hasattr(action, "slots") else None
    strip.action = action
    if hasattr(strip, "action_slot"):
        strip.action_slot = slot


def _track_under_fixes(armature: bpy.types.Object, layers: Layers) -> bpy.types.NlaTrack:
    tracks = armature.animation_data.nla_tracks
    if not layers.fix_tracks:
        return tracks.new()
    lowest = layers.fix_tracks[0]
    if below := list(tracks).index(lowest):
        return tracks.new(prev=tracks[below - 1])
    # Blender adds no track at the very bottom, so the lowest one's strips move up.
    raised = tracks.new(prev=lowest)
    raised.name, raised.lock, lowest.lock = lowest.name, lowest.lock, False
    for strip in list(lowest.strips):
        name, twin = strip.name, _copy_strip(strip, raised)
        lowest.strips.remove(strip)
        twin.name = name
    lowest.name = "NlaTrack"
    return lowest


def _copy_strip(strip: bpy.types.NlaStrip, track: bpy.types.NlaTrack) -> bpy.types.NlaStrip:
    twin = track.strips.new(strip.name, int(strip.frame_start) + 1, strip.action)
    for name in (*_STRIP_SETTINGS, *["action_slot"] * hasattr(strip, "action_slot")):
        setattr(twin, name, getattr(strip, name))
    if strip.use_animated_influence:
        twin.use_animated_influence, twin.influence = True, strip.influence
        keys = twin.fcurves.find("influence").keyframe_points
        keys.clear()
        for key in strip.fcurves.find("influence").keyframe_points:
            keys.insert(*key.co).interpolation = key.interpolation
    return twin


def plays(armature: bpy.types.Object | None, action: bpy.types.Action | None) -> bool:
    return bool(armature and action and action in playing_actions(armature))


def exchange(armature: bpy.types.Object, old: bpy.types.Action, new: bpy.types.Action) -> None:
    """Wherever the armature has `old`, it gets `new`."""
    animation = armature.animation_data
    strips = [strip for track in animation.nla_tracks for strip in track.strips]
    if animation.action == old:
        assign(armature, None if any(strip.action == new for strip in strips) else new)
    for strip in strips:
        if strip.action == old:
            assign_to_strip(armature, strip, new)


def add_fix_layer(armature: bpy.types.Object, name: str) -> bpy.types.Action:
    """An empty action that combines with all that the armature plays, ready to be keyed."""
    animation = armature.animation_data
    if not animation.use_nla:
        for track in animation.nla_tracks:  # they were switched off, and must not start to play
            track.mute = True
        animation.use_nla = True
    if animation.action and layers_of(armature).active_is_fix and not curves_for(animation.action, armature):
        return animation.action
    if animation.action:
        push_to_nla(armature)
    assign(armature, bpy.data.actions.new(name))
    animation.action_blend_type, animation.action_influence, animation.action_extrapolation = "COMBINE", 1.0, "HOLD"
    return animation.action
