"""VRM's humanoid bones as standard joints."""

from collections.abc import Mapping

from ..skeleton import FINGERS, SIDES, finger_joints

_LIMBS = {
    "shoulder": "Shoulder", "upper_arm": "UpperArm", "forearm": "LowerArm", "hand": "Hand",
    "thigh": "UpperLeg", "shin": "LowerLeg", "foot": "Foot", "toe": "Toes",
}  # fmt: skip


def joints_of_humanoid(table: Mapping[str, str]) -> dict[str, str]:
    """A bone map from bone names by VRM role. A joint that the table lacks is left out, as in any VRM viewer."""
    roles = {"hips": "hips", "neck": "neck", "head": "head", "spine": "", "spine1": "", "spine2": ""}
    spine = [role for role in ("spine", "chest", "upperChest") if table.get(role)]
    roles |= dict(zip(("spine", "spine1"), spine[:-1], strict=False)) | {"spine2": spine[-1] if spine else ""}
    for side, word in zip(SIDES, ("left", "right"), strict=True):
        roles |= {f"{joint}.{side}": word + role for joint, role in _LIMBS.items()}
        for finger in FINGERS:
            segments = ("Proximal", "Intermediate", "Distal")
            if finger == "thumb" and table.get(f"{word}ThumbMetacarpal"):  # VRM 1 renamed the thumb's bones
                segments = ("Metacarpal", "Proximal", "Distal")
            name = word + ("Little" if finger == "pinky" else finger.title())
            roles |= {joint: name + part for joint, part in zip(finger_joints(finger, side), segments, strict=True)}
    return {joint: table.get(role, "") for joint, role in roles.items()}
