"""The programs whose files are read. The first row that a dictionary fits is its writer."""

from dataclasses import dataclass

from . import skeletons
from .conventions import CAMERA, any_up
from .fields import BARE
from .skeletons import Skeleton


@dataclass(frozen=True)
class Writer:
    """It writes SMPL's `pose`, whole or as the `root` and the rest, or else the `points` of joints."""

    name: str
    source: str  # where its own code or manual says so
    marks: tuple[str, ...] = ()  # keys that tell it from others, beside those below
    pose: tuple[str, ...] = ()  # like the next three, any one of these keys
    root: tuple[str, ...] = ()
    travel: tuple[str, ...] = ()
    points: tuple[str, ...] = ()
    model: str = ""  # of a pose of 22 joints, which could be any model's
    skeletons: tuple[Skeleton, ...] = skeletons.ALL
    ups: tuple[str, ...] = ()  # none leaves it to the skeleton
    fps: float | None = None
    units: str | None = None
    turn: str = ""  # the key of a further turn of the whole body, about the model's origin
    frames_last: bool = False
    adds_mean_hand: bool = False

    def title(self, content: str) -> str:
        return f"{content} from {self.name}" if self.name else content


_ANY_TRAVEL = ("trans", "transl", "Th", "cam_trans", "root_trans", "translation")

WRITERS = (
    Writer(
        "WHAM",
        "yohanshin/WHAM, demo.py, with return_y_up",
        pose=("pose_world",),
        travel=("trans_world",),
        ups=("y",),
        units="m",
    ),
    Writer(
        "GVHMR",
        "zju3dv/GVHMR, hmr4d/model/gvhmr/gvhmr_pl_demo.py",
        marks=("smpl_params_global",),
        root=("global_orient",),
        pose=("body_pose",),
        travel=("transl",),
        model="SMPL-X",
        ups=("y",),
        units="m",
    ),
    Writer(
        "AIST++",
        "google/aistplusplus_api, aist_plusplus/loader.py",
        marks=("smpl_scaling",),
        pose=("smpl_poses",),
        travel=("smpl_trans",),
        ups=("y",),
        fps=60,
        units="m",
    ),
    Writer(
        "EDGE",
        "Stanford-TML/EDGE, model/diffusion.py",
        marks=("full_pose",),
        pose=("smpl_poses",),
        travel=("smpl_trans",),
        ups=("z",),
        units="m",
    ),
    Writer(
        "AIST++",
        "the same keys, as other tools copy them",
        pose=("smpl_poses",),
        travel=("smpl_trans",),
        ups=any_up("y"),
        fps=60,
    ),
    *(
        Writer(
            "AMASS",
            "nghorbani/amass, notebooks/01-AMASS_Visualization.ipynb",
            marks=("mocap_framerate", mark),
            pose=("poses",),
            travel=("trans",),
            ups=("z",),
            units="m",
        )
        for mark in ("dmpls", "surface_model_type")
    ),
    Writer(
        "EasyMocap",
        "zju3dv/EasyMocap, doc/02_output.md",
        marks=("Rh", "Th"),
        pose=("poses",),
        turn="Rh",
        travel=("Th",),
        ups=any_up("z"),
    ),
    Writer(
        "",
        "AMASS's keys, which other tools also use with Y up",
        marks=("mocap_framerate",),
        pose=("poses",),
        travel=("trans",),
        ups=any_up("z"),
    ),
    Writer(
        "CoMotion",
        "apple/ml-comotion; not checked against its source",
        marks=("id", "frame_idx"),
        pose=("pose",),
        travel=("trans",),
        ups=CAMERA,
        units="m",
    ),
    Writer(
        "4D-Humans",
        "brjathu/PHALP, phalp/trackers/PHALP.py",
        marks=("tid", "camera"),
        root=("global_orient",),
        pose=("body_pose",),
        travel=("camera",),
        ups=CAMERA,
        units="m",
    ),
    Writer(
        "TRAM",
        "yufu-wang/tram, scripts/estimate_humans.py",
        pose=("pred_rotmat",),
        travel=("pred_trans",),
        ups=CAMERA,
        units="m",
    ),
    Writer(
        "",
        "Meshcapade/smplcodec, smplcodec/codec.py",
        marks=("bodyTranslation",),
        pose=("bodyPose",),
        travel=("bodyTranslation",),
        model="SMPL-X",
        ups=any_up("y"),
    ),
    Writer("", "a whole pose under a usual key", pose=("poses", "full_pose", "pose"), travel=_ANY_TRAVEL),
    Writer(
        "",
        "vchoutas/smplx, smplx/body_models.py",
        root=("global_orient",),
        pose=("body_pose",),
        travel=_ANY_TRAVEL,
        model="SMPL-X",
        adds_mean_hand=True,
    ),
    Writer(
        "",
        "nghorbani/human_body_prior, body_model/body_model.py",
        root=("root_orient",),
        pose=("pose_body", "body_pose"),
        travel=_ANY_TRAVEL,
    ),
    Writer("", "a .smpl without a translation", pose=("bodyPose",), travel=_ANY_TRAVEL, model="SMPL-X"),
    Writer(
        "Kimodo",
        "nv-tlabs/kimodo, output_formats.md",
        points=("posed_joints",),
        skeletons=(skeletons.SMPLX, skeletons.SOMA_30, skeletons.SOMA_77),
        ups=("y",),
        fps=30,
    ),
    Writer(
        "MDM",
        "GuyTevet/motion-diffusion-model, sample/generate.py",
        marks=("lengths",),
        points=("motion",),
        skeletons=(skeletons.HUMANML,),
        ups=("y",),
        frames_last=True,
    ),
    Writer(
        "AIST++",
        "google/aistplusplus_api, aist_plusplus/loader.py",
        points=("keypoints3d_optim",),
        skeletons=(skeletons.COCO,),
        ups=("y",),
        fps=60,
    ),
    Writer(
        "",
        "CMU-Perceptual-Computing-Lab/openpose, doc/02_output.md",
        points=("pose_keypoints_3d",),
        skeletons=(skeletons.BODY_25,),
        ups=any_up("-y"),
    ),
    Writer(
        "",
        "points under a usual key, as EasyMocap's keypoints3d",
        points=("motion", "joints", "joints3d", "keypoints3d", "reconstruction", "positions", BARE),
    ),
    Writer("", "an array with no key", pose=(BARE,)),
)
