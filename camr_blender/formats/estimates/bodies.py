"""Typical adults with the points of each layout, in round centimetres. They stand in for the licensed body models."""

import numpy as np

from ...humanoid.mannequin.body import SLIM, mannequin_joints
from ...humanoid.skeleton import BODY_JOINTS, JOINT, JOINTS, opposite
from .takes import Points


def _body(**places: tuple[float, float, float]) -> Points:
    """From the middle and the left side, round the point between the hip joints. The fingers are the mannequin's."""
    body = {name.replace("_l_", ".l"): np.array(place, float) for name, place in places.items()}
    hand = mannequin_joints(SLIM) - mannequin_joints(SLIM)[JOINT["hand.l"]]
    body |= {name: body["hand.l"] + hand[JOINT[name]] for name in JOINTS[BODY_JOINTS:] if name.endswith(".l")}
    return body | {opposite(name): place * (-1, 1, 1) for name, place in body.items()} | {"hips": np.zeros(3)}


SMPL_JOINTS = [
    "hips", "thigh.l", "thigh.r", "spine", "shin.l", "shin.r", "spine1", "foot.l", "foot.r", "spine2", "toe.l", "toe.r",
    "neck", "shoulder.l", "shoulder.r", "head", "upper_arm.l", "upper_arm.r", "forearm.l", "forearm.r",
    "hand.l", "hand.r",
]  # fmt: skip
SMPL = _body(
    pelvis=(0, -1, 9), spine=(0, 2, 20), spine1=(0, 1.5, 33), spine2=(0, -1, 39), neck=(0, 3, 60), head=(0, -2, 68),
    shoulder_l_=(8, 2.5, 51), upper_arm_l_=(18, 3.5, 54), forearm_l_=(44, 6, 53), hand_l_=(69, 6, 53),
    thigh_l_=(7, 0, 0), shin_l_=(10, 0.5, -38), foot_l_=(9, 4, -78), toe_l_=(11.5, -8.5, -83.5),
)  # fmt: skip
SMPLX = _body(
    pelvis=(0, -2.5, 10.5), spine=(0, -0.5, 21.5), spine1=(0, 0.5, 36.5), spine2=(0, -1.5, 41.5), neck=(0, 1.5, 58.5),
    head=(0, -1.5, 76), shoulder_l_=(5, -0.5, 50.5), upper_arm_l_=(16.5, 0.5, 56), forearm_l_=(44.5, 4, 51),
    hand_l_=(72, 4.5, 51.5), thigh_l_=(5, 0, 0), shin_l_=(10.5, 0.5, -40.5), foot_l_=(8, 3, -84.5),
    toe_l_=(12.5, -9.5, -91.5),
)  # fmt: skip
SOMA = _body(
    spine=(0, 2.5, 13), spine1=(0, 2.5, 20), spine2=(0, 3.5, 28), neck=(0, 4, 54), head=(0, 0, 68),
    eye_l_=(3, -7.5, 73.5), shoulder_l_=(1.5, -1.5, 51), upper_arm_l_=(16.5, 4, 51), forearm_l_=(45, 4, 51),
    hand_l_=(72, 4, 51), thumb_tip_l_=(84, -1, 48), finger_tip_l_=(91, 4, 51),
    thigh_l_=(10, 0, 0), shin_l_=(10, 1, -43), foot_l_=(10, 4, -85), toe_l_=(10, -9, -90),
)  # fmt: skip
# Keypoints that are seen on the skin. `back` is the middle of the trunk, and `nape` its top.
KEYPOINTS = _body(
    spine=(0, 1, 11), spine1=(0, 1, 24), spine2=(0, 1, 36), neck=(0, 1, 53), head=(0, 0, 62), back=(0, 1, 25),
    nape=(0, 0, 52), crown=(0, -3, 76), nose=(0, -12, 64), eye_l_=(3, -9.5, 67), ear_l_=(7.5, -1, 65),
    shoulder_l_=(3, 0, 49), upper_arm_l_=(17, 0, 49), forearm_l_=(45, 0, 49), hand_l_=(70, 0, 49),
    thumb_tip_l_=(80, -7, 46), finger_tip_l_=(88, 0, 49),
    thigh_l_=(9, 0, 0), shin_l_=(9, 0, -42), foot_l_=(9, 0, -83), toe_l_=(9, -13, -89),
    heel_l_=(9, 5, -88), toe_tip_l_=(9, -17, -89),
)  # fmt: skip
