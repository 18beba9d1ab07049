"""The orders in which programs list a body's points. Of those with the right count, the body tells which it is."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...humanoid.skeleton import FINGERS, SIDES
from . import bodies
from .conventions import any_up, leg_of, middle
from .takes import Points


@dataclass(frozen=True)
class Skeleton:
    name: str
    source: str  # where the order is laid down
    counts: tuple[int, ...]  # of all its points, of which `order` has the first
    order: str  # a dash is a point that is not used
    body: Points
    ups: tuple[str, ...] = any_up("y")
    fps: float = 30.0
    fits: Callable[[Points], bool] = lambda _: True  # among skeletons of one order
    refusal: str = ""

    @property
    def columns(self) -> dict[str, int]:
        return {name: column for column, name in enumerate(self.order.split()) if name != "-"}


def _sided(names: str, sides: str = "lr") -> str:
    """One side's names and then the other's."""
    return " ".join(name if name == "-" else f"{name}.{side}" for side in sides for name in names.split())


def _paired(names: str, sides: str = "".join(SIDES)) -> str:
    return " ".join(f"{name}.{side}" for name in names.split() for side in sides)


def _is_in_picture(points: Points) -> bool:
    x, y, depth = middle(points, "thigh").T
    return bool(np.nanmax(np.abs(depth)) < 0.02 < np.nanmedian(x) < 0.98 and 0.02 < np.nanmedian(y) < 1.5)


def _is_round_hips(points: Points) -> bool:
    return bool(np.nanmax(np.abs(middle(points, "thigh"))) < 0.05 * leg_of(points))


_ARM, _LEG, _TRUNK = "upper_arm forearm hand", "thigh shin foot", "- spine spine1 spine2 neck - head"
_SOMA_HAND = " ".join(f"{'- ' * (each != 'thumb')}{each}1 {each}2 {each}3 -" for each in FINGERS)
_SMPL, _SMPL_SOURCE = " ".join(["-", *bodies.SMPL_JOINTS[1:]]), "vchoutas/smplx, smplx/joint_names.py"
_SOMA_SOURCE = "nv-tlabs/kimodo; the 30 are checked on its own files"
_COCO = f"nose {_paired(f'eye ear {_ARM} {_LEG}')}"
_MEDIAPIPE = (
    f"nose {_sided('- eye -')} {_paired('ear')} - - {_paired(_ARM)} {'- ' * 6}{_paired(f'{_LEG} heel toe_tip')}"
)
_MEDIAPIPE_SOURCE = "google-ai-edge/mediapipe, docs/solutions/pose.md"
_MEDIAPIPE_COUNTS = (33, 37, 75, 543, 553)  # FreeMoCap appends four middles, or the hands and a face

HUMANML = Skeleton("HumanML3D's joints", _SMPL_SOURCE, (22,), _SMPL, bodies.SMPL, fps=20.0)
SMPLX = Skeleton("SMPL-X's joints", _SMPL_SOURCE, (22,), _SMPL, bodies.SMPLX)
SOMA_30 = Skeleton(
    "SOMA's joints",
    _SOMA_SOURCE,
    (30,),
    f"{_TRUNK} - {_paired('eye')} {_sided(f'shoulder {_ARM} thumb_tip finger_tip')} {_sided(f'{_LEG} toe')}",
    bodies.SOMA,
)
SOMA_77 = Skeleton(
    "SOMA's joints",
    _SOMA_SOURCE,
    (77,),
    f"{_TRUNK} - - {_paired('eye')} {_sided(f'shoulder {_ARM} {_SOMA_HAND}')} {_sided(f'{_LEG} toe -')}",
    bodies.SOMA,
)
COCO = Skeleton("COCO's points", "cocodataset.org, keypoints", (17,), _COCO, bodies.KEYPOINTS)
BODY_25 = Skeleton(
    "OpenPose's points",
    "CMU-Perceptual-Computing-Lab/openpose, doc/02_output.md",
    (25, 44, 45, 49, 67, 118, 137),  # EasyMocap appends hands and a face, and SPIN's heirs other datasets' joints
    f"nose - {_sided(_ARM, 'rl')} - {_sided(_LEG, 'rl')} {_paired('eye ear', 'rl')} {_sided('toe_tip - heel')}",
    bodies.KEYPOINTS,
    any_up("z"),
)
ALL = (
    HUMANML,
    Skeleton("SMPL's joints", _SMPL_SOURCE, (24, 45, 52, 73), _SMPL, bodies.SMPL),
    Skeleton("SMPL-X's joints", _SMPL_SOURCE, (55, 127, 144), _SMPL, bodies.SMPLX),
    SOMA_30,
    SOMA_77,
    Skeleton(
        "Human3.6M's joints",
        "facebookresearch/VideoPose3D, common/h36m_dataset.py",
        (17,),
        f"- {_sided(_LEG, 'rl')} back nape nose crown {_sided(_ARM)}",
        bodies.KEYPOINTS,
        any_up("z"),
    ),
    COCO,
    Skeleton(
        "COCO-WholeBody's points",
        "freemocap/skellyforge, tracker_info/rtmpose_model_info.yaml",
        (23, 27, 133),
        f"{_COCO} {_sided('toe_tip - heel')}",
        bodies.KEYPOINTS,
        any_up("z"),
    ),
    Skeleton(
        "Halpe's points",
        "perfanalytics/pose2sim, Pose2Sim/skeletons.py",
        (26,),
        f"{_COCO} crown nape - {_paired('toe_tip')} - - {_paired('heel')}",
        bodies.KEYPOINTS,
    ),
    BODY_25,
    Skeleton(
        "MediaPipe's points",
        _MEDIAPIPE_SOURCE,
        _MEDIAPIPE_COUNTS,
        _MEDIAPIPE,
        bodies.KEYPOINTS,
        fits=_is_in_picture,
        refusal="they are shares of the picture, which has lost the body's shape. Save pose_world_landmarks instead",
    ),
    Skeleton(
        "MediaPipe's world points",
        _MEDIAPIPE_SOURCE,
        _MEDIAPIPE_COUNTS,
        _MEDIAPIPE,
        bodies.KEYPOINTS,
        any_up("-y"),
        fits=_is_round_hips,
    ),
    Skeleton("MediaPipe's points", _MEDIAPIPE_SOURCE, _MEDIAPIPE_COUNTS, _MEDIAPIPE, bodies.KEYPOINTS, any_up("z")),
)
