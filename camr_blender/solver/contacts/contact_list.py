"""Touches as a list of contacts, and the user's edits of that list."""

from dataclasses import replace

import numpy as np
import torch

from ...contact import HANDS, Contact
from ...humanoid.skeleton import PART, PARTS
from ...humanoid.types import Array
from ..body.correspondence import describe_places
from ..body.sampling import PART_OF_SAMPLE, SLICES
from ..body.surface import Surface, pose_surface
from ..maths.kinematics import MotionTensors, full_pose
from ..maths.tensors import combine, length, take, tensor
from ..maths.timeline import runs_of
from .touches import HANDS as HAND_PARTS
from .touches import TOUCHING, Touches

PAUSE_SECONDS = 0.4  # touches closer together than this, like the claps of applause, are one contact
FADE_SECONDS = 0.2
PALM = (0.0, 0.0, -0.8, 0.0, 0.0, -1.0)  # as a described place on the hand


def touching(touches: Touches) -> Array:
    """[F, 2, parts] bool."""
    return ((touches.gap <= TOUCHING) & (touches.strength > 0.5)).cpu().numpy()


def list_contacts(touches: Touches, fps: float) -> list[Contact]:
    contacts = []
    held = touching(touches)
    for side, part in np.argwhere(held.any(0)):
        for run in runs_of(np.flatnonzero(held[:, side, part]), PAUSE_SECONDS * fps):
            span = int(run[0]), int(run[-1])
            contacts.append(Contact(list(HANDS)[side], PARTS[part], *span, detected=span))
    return sorted(contacts, key=lambda contact: (contact.first, contact.hand))


def apply_edits(
    touches: Touches, edits: list[Contact], source: Surface, clip: MotionTensors, target: Surface, fps: float
) -> Touches:
    """Frames of `edits` are those of `touches`."""
    original, touches = touches, combine(torch.clone, touches)
    # Two hands that touch are one contact, which is listed from both sides.
    mirrored = [replace(e, hand=e.part, part=e.hand, place=None) for e in edits if e.part in HANDS]
    edits = edits + [
        m for m in mirrored if not any((e.hand, e.part) == (m.hand, m.part) and _overlap(e, m) for e in edits)
    ]
    for edit in edits:
        if edit.detected:
            _release(touches, edit, fps)
    for edit in edits:
        frames = np.arange(max(edit.first, 0), min(edit.last + 1, len(clip.root)))
        if edit.enabled and edit.strength > 0 and len(frames):
            _hold(touches, original, edit, frames, source, clip, target, fps)
    return touches


def with_approach(detected: tuple[int, int], fps: float) -> slice:
    reach = round(PAUSE_SECONDS * fps / 2)
    return slice(max(detected[0] - reach, 0), max(detected[1] + reach + 1, 0))


def faded(first: int, last: int, clip: MotionTensors, fps: float) -> tuple[Array, torch.Tensor]:
    """These frames and a few on either side, and how much an edit counts on each."""
    fade = max(1, round(FADE_SECONDS * fps))
    frames = np.arange(max(first - fade, 0), min(last + fade + 1, len(clip.root)))
    return frames, tensor(1 - np.abs(frames - frames.clip(first, last)) / (fade + 1), clip.root.device) ** 2


def _overlap(first: Contact, second: Contact) -> bool:
    return first.first <= second.last and second.first <= first.last


def _release(touches: Touches, edit: Contact, fps: float) -> None:
    """Remove a detected contact with its approach, and the lesser touches that came with it."""
    frames, side = with_approach(edit.detected or (0, 0), fps), HANDS[edit.hand]
    others = (touches.strength[frames, side] > 0.5).any(0)
    others[PART[edit.part]] = False
    for values in (touches.strength, touches.nearness):
        values[frames, side] *= others


def _hold(
    touches: Touches,
    original: Touches,
    edit: Contact,
    frames: Array,
    source: Surface,
    clip: MotionTensors,
    target: Surface,
    fps: float,
) -> None:
    side, part, device = HANDS[edit.hand], PART[edit.part], clip.root.device
    span, ease = faded(int(frames[0]), int(frames[-1]), clip, fps)
    known = np.flatnonzero(touching(original)[:, side, part])
    known = known[(known >= edit.detected[0]) & (known <= edit.detected[1])] if edit.detected else known[:0]
    if len(known):
        # Within the detected frames the touch is the source's; beyond them it holds its first or last state.
        held = take(original, tensor(span.clip(known[0], known[-1]), device))
        strength, nearness, gap, lift, place, spot = (value[:, side, part] for value in vars(held).values())
    else:
        strength = nearness = torch.ones_like(ease)
        gap, lift = 0 * ease, 0 * ease + 0.5
        place, spot = _nearest_place(source, clip, int(np.median(frames)), side, part), ease.new_tensor(PALM)
    if edit.place is not None:
        samples = torch.arange(len(target.bound), device=device)
        own_arm = (samples >= SLICES[HAND_PARTS[side] - 2].start) & (samples < SLICES[HAND_PARTS[side]].stop)
        sample = int((length(target.bound - ease.new_tensor(edit.place)) + 1e3 * own_arm).argmin())
        part, place = int(PART_OF_SAMPLE[sample]), describe_places(target)[sample]
    rows = tensor(span, device)
    if edit.place is not None or not len(known):
        for values in (touches.strength, touches.nearness):  # the user's choice outranks what else the hand was near
            values[rows, side] *= (1 - ease)[:, None]
    edited = (edit.strength * ease * strength, min(edit.strength, 1) * ease * nearness, gap, lift, place, spot)
    for values, value in zip(vars(touches).values(), edited, strict=True):
        values[rows, side, part] = value


def _nearest_place(source: Surface, clip: MotionTensors, frame: int, side: int, part: int) -> torch.Tensor:
    points = pose_surface(source, full_pose(source.joints, take(clip, slice(frame, frame + 1)))).points[0]
    nearest = length(points[SLICES[part]] - points[SLICES[HAND_PARTS[side]]].mean(0)).argmin()
    return describe_places(source)[SLICES[part]][nearest]
