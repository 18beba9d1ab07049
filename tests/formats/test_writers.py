"""Layouts that look alike are told apart, and what is no body is refused."""

import json
import lzma
import pickle
from pathlib import Path

import numpy as np
import pytest

from camr_blender import RetargetError
from camr_blender.batch.plan import find_clips
from camr_blender.formats.estimates import skeletons
from camr_blender.formats.estimates.conventions import Conventions
from camr_blender.formats.estimates.reading import read_performances
from camr_blender.formats.estimates.sequences import first_in
from camr_blender.humanoid.pose import forward_kinematics
from camr_blender.humanoid.rotations import from_rotation_vector, rotate, to_rotation_vector
from camr_blender.humanoid.skeleton import JOINT
from tests.bodies import body
from tests.formats.test_estimates import CLIP, FRAMES, JOINTS, POSE, POSE_X, TRAVEL, degrees_off, flat, read, trc
from tests.rough_motion import TO_Y_UP, places

POSES = flat(POSE, np.zeros((FRAMES, 6)))
IN_CAMERA = np.diag([1.0, -1, -1])
# The orders are written out here from their sources, and not taken from the table that is tested.
COCO = "nose eye.l eye.r ear.l ear.r upper_arm.l upper_arm.r forearm.l forearm.r hand.l hand.r thigh.l thigh.r"
COCO += " shin.l shin.r foot.l foot.r"
WHOLE_BODY = f"{COCO} tip.l tip.l heel.l tip.r tip.r heel.r"
HALPE = f"{COCO} crown neck hips tip.l tip.r tip.l tip.r heel.l heel.r"
BODY_25 = "nose neck upper_arm.r forearm.r hand.r upper_arm.l forearm.l hand.l hips thigh.r shin.r foot.r thigh.l"
BODY_25 += " shin.l foot.l eye.r eye.l ear.r ear.l tip.l tip.l heel.l tip.r tip.r heel.r"
MEDIAPIPE = "nose" + " eye.l" * 3 + " eye.r" * 3 + " ear.l ear.r nose nose upper_arm.l upper_arm.r forearm.l forearm.r"
MEDIAPIPE += " hand.l hand.r" * 4 + " thigh.l thigh.r shin.l shin.r foot.l foot.r heel.l heel.r tip.l tip.r"
ON_SKIN = {
    "nose": ("head", (0, -12, 2)),
    "crown": ("head", (0, -3, 14)),
    "eye": ("head", (3, -9.5, 5)),
    "ear": ("head", (7.5, -1, 3)),
    "heel": ("foot", (0, 5, -5)),
    "tip": ("foot", (0, -17, -6)),
    "asis": ("hips", (12.5, -4.75, 7.5)),
    "psis": ("hips", (4, 13, 7.5)),
    "c7": ("neck", (0, 4, 2)),
}


def points(names, count=None):
    """[F, count, 3] in metres, with Z up."""
    turns, joints = forward_kinematics(body().joints, CLIP)
    joints[:, 0] = joints[:, [JOINT["thigh.l"], JOINT["thigh.r"]]].mean(1)
    found = np.full((FRAMES, count or len(names.split()), 3), np.nan)
    for column, name in enumerate(names.split()):
        joint, offset = ON_SKIN.get(name.split(".")[0], (name, (0, 0, 0)))
        joint = JOINT[joint + name[-2:] if joint == "foot" else joint]
        found[:, column] = joints[:, joint] + rotate(
            turns[:, joint], np.multiply(offset, (1 - 2 * (".r" in name), 1, 1))
        )
    return found / 100


def sure(cloud):
    return np.dstack([cloud, np.full(cloud.shape[:2], 0.9)])


def turned(poses, turn):
    roots = to_rotation_vector(turn @ from_rotation_vector(poses[:, :3]))
    return np.hstack([roots, poses[:, 3:]])


def phalp():
    turns = from_rotation_vector(turned(POSES, IN_CAMERA).reshape(FRAMES, 24, 3))
    return {
        f"img/{at:06}.jpg": {
            "time": at,
            "tid": [4],
            "smpl": [{"global_orient": own[:1], "body_pose": own[1:], "betas": np.zeros(10)}],
            "camera": [IN_CAMERA @ TRAVEL[at]],
            "3d_joints": [np.ones((45, 3))],
        }
        for at, own in enumerate(turns)
    }


def easymocap():
    turns, pelvis = from_rotation_vector(POSES[:, :3]), np.array([0, -0.23, 0.03])
    return {"poses": POSES * (np.arange(72) > 2), "Rh": POSES[:, :3], "Th": TRAVEL - turns @ pelvis}


LAYOUTS = {
    "COCO's": (lambda: points(COCO), 30),
    "AIST++": (lambda: {"keypoints3d_optim": 100 * points(COCO) @ TO_Y_UP.T}, 60),
    "WholeBody": (lambda: 1000 * points(WHOLE_BODY, 133), 30),
    "Halpe": (lambda: points(HALPE), 30),
    "OpenPose's": (lambda: sure(points(BODY_25)), 30),
    "MediaPipe's": (lambda: 1000 * points(MEDIAPIPE, 543), 30),
    "Kimodo": (lambda: {"posed_joints": JOINTS}, 30),
    "HumanML3D": (lambda: JOINTS.reshape(FRAMES, 66), 20),
    "HumanML3D's joints": (lambda: [{"joints": each} for each in JOINTS], 20),
    "EDGE": (lambda: {"smpl_poses": turned(POSES, TO_Y_UP.T), "smpl_trans": TRAVEL @ TO_Y_UP, "full_pose": JOINTS}, 30),
    "4D-Humans": (phalp, 30),
    "EasyMocap": (easymocap, 30),
    "SMPL parameters": (lambda: {"poses": POSES, "Rh": POSES[:, :3], "trans": TRAVEL}, 30),
    "SMPL-X": (
        lambda: [
            {"global_orient": pose[:1], "body_pose": pose[1:].reshape(1, 63), "transl": at[None]}
            for pose, at in zip(POSE_X, TRAVEL, strict=True)
        ],
        30,
    ),
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (path := tmp_path / "clip.pkl").write_bytes(pickle.dumps(content))
        return path

    return save


def performs(performance):
    steps = np.diff(performance.motion.root - CLIP.root, axis=0)
    return degrees_off(performance) < 9 and np.abs(steps).max() < 0.6


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_writer_is_recognised(name, saved):
    performance = read(saved(LAYOUTS[name][0]()))
    assert name in performance.notes[0] and performance.motion.fps == LAYOUTS[name][1] and performs(performance)


def test_bare_poses_are_told_from_bare_positions(saved):
    for poses in (POSES, POSES.reshape(FRAMES, 24, 3)):
        assert "parameters" in (performance := read(saved(poses))).notes[0] and degrees_off(performance) < 8


@pytest.mark.parametrize("seed", range(12))
def test_points_in_an_unknown_order_are_refused(seed, saved):
    known = (JOINTS, points(COCO), points(BODY_25), JOINTS[:, [*range(22), 20, 21]])[seed % 4]
    with pytest.raises(RetargetError, match=rf"shape \({FRAMES}, {known.shape[1]}, 3\); as ") as refusal:
        read(saved(known[:, np.random.default_rng(seed).permutation(known.shape[1])]))
    assert "bone map" not in str(refusal.value).lower()


def test_degrees_and_shares_of_a_picture_are_refused_by_name(saved):
    with pytest.raises(RetargetError, match="spine and toes"):
        read(saved({"poses": np.degrees(POSES + 0.04)}))
    cloud = points(MEDIAPIPE) - points("hips")
    with pytest.raises(RetargetError, match="pose_world_landmarks"):
        read(saved(cloud[..., [0, 2, 1]] * (0.3, -0.5, 0.3) + (0.5, 0.5, 0)))
    assert degrees_off(read(saved(sure(cloud[..., [0, 2, 1]] * (1, -1, 1))))) < 9


def test_a_writers_up_holds_for_one_who_lies(saved):
    lying = turned(POSES[-9:], from_rotation_vector(np.array([1.4, 0, 0])))
    wham = {0: {"pose_world": lying, "trans_world": np.zeros((9, 3))}}
    amass = {"poses": turned(lying, TO_Y_UP.T), "trans": np.zeros((9, 3)), "mocap_framerate": 60, "dmpls": np.ones(8)}
    for content in (wham, amass):
        performance = read(saved(content))
        heights = forward_kinematics(performance.joints, performance.motion)[1][..., 2]
        assert "(the writer's)" in performance.notes[0] and heights[:, JOINT["head"]].max() < 70


def test_people_are_never_mixed(saved):
    other = JOINTS[::-1] + (2, 0, 0)
    rows = {
        "pose": (POSES, POSES[::-1]),
        "trans": (TRAVEL, TRAVEL[::-1]),
        "id": (np.full(FRAMES, 3), np.full(FRAMES, 8)),
    }
    rows["frame_idx"] = (np.arange(FRAMES),) * 2
    for content in (
        {key: np.stack(both, 1).reshape(2 * FRAMES, *both[0].shape[1:]) for key, both in rows.items()},
        np.stack([JOINTS, other, np.zeros_like(other)], 1),
        np.stack([JOINTS, other]),
        [
            [{"id": 1, "joints": first}, {"id": 2, "joints": second}][:: (-1) ** at]
            for at, (first, second) in enumerate(zip(JOINTS, other, strict=True))
        ],
    ):
        first, second = read_performances(saved(content), Conventions()).values()
        assert performs(first) and len(second.motion) == FRAMES


def test_zeros_and_points_without_confidence_are_gaps(saved):
    poses, travel, cloud, frames = POSES.copy(), TRAVEL.copy(), sure(points(BODY_25)), list(JOINTS)
    poses[5:7] = travel[5:7] = cloud[5, 4] = cloud[6, 7, 3] = 0
    cloud[6, 7, :3], frames[5:7] = 9, (None, [])
    for content in ({"poses": poses, "trans": travel}, cloud, frames):
        performance = read(saved(content))
        assert degrees_off(performance) < 30 and "frames 6\N{EN DASH}7" in performance.notes[1]


def test_an_open_hand_of_the_smplx_library_is_open(saved):
    def bends(curl):
        hands = {
            f"{side}_hand_pose": np.tile(np.outer(sign * np.radians(curl), (0, 0, 1)).ravel(), (FRAMES, 1))
            for side, sign in (("left", -1), ("right", 1))
        }
        turns = read(saved({"global_orient": POSE[:, 0], "body_pose": POSE[:, 1:], **hands})).motion.rotations[0]
        return np.degrees(np.linalg.norm(to_rotation_vector(turns[[JOINT["middle2.l"], JOINT["middle2.r"]]]), axis=1))

    assert bends(-np.full(15, 40.0)).max() < 3 and bends(np.full(15, 20.0)) == pytest.approx([20, 20])


def test_sound_containers_are_not_called_damaged(tmp_path):
    (tmp_path / "a.pkl").write_bytes(lzma.compress(pickle.dumps(JOINTS), lzma.FORMAT_ALONE))
    np.savez(tmp_path / "b.npz", joints=JOINTS, video=Path("video.mp4"))
    assert all(performs(read(path)) for path in tmp_path.iterdir())


@pytest.mark.parametrize("writer", ["openpose", "keypoints3d", "smpl"])
def test_numbered_files_are_one_clip(writer, tmp_path):
    cloud, fitted = sure(points(BODY_25)), easymocap()
    for at in range(-1, FRAMES):
        people = {
            "openpose": [{"person_id": [-1], "pose_keypoints_3d": cloud[at].ravel().tolist()}],
            "keypoints3d": [{"id": 0, "keypoints3d": cloud[at].tolist()}],
            "smpl": [{"id": 0} | {key: [own[at].tolist()] for key, own in fitted.items()}],
        }[writer][: at >= 0]
        name = f"take2_{at + 1:012}_keypoints.json" if writer == "openpose" else f"{at + 1:06}.json"
        (tmp_path / name).write_text(json.dumps({"version": 1.3, "people": people} if writer == "openpose" else people))
    first = first_in(tmp_path)
    (tmp_path / "settings.json").write_text("{// no motion")
    assert performs(read(first)) and performs(read(tmp_path / name))
    assert find_clips([str(tmp_path)], [], []) == find_clips([str(first), str(tmp_path / name)], [], []) == [first]


SETS = {
    "Plug-in Gait": "{S}ASI {S}PSI {S}KNE {S}ANK {S}SHO {S}ELB {S}WRA",
    "OpenCap's laboratory": "{S}.ASIS {S}.PSIS {S}_knee {S}_ankle {S}_Shoulder {S}_elbow_lat {S}_wrist_radius",
    "Leuven": "{S}ASIS {S}PSIS {S}LEPI {S}LMAL {S}ACR {S}ELB {S}WRI",
    "ISB": "{S}_IAS {S}_IPS {S}_FLE {S}_FAL {S}_SAE {S}_HLE {S}_USP",
    "OptiTrack": "Ann_Waist{S}Front Ann_Waist{S}Back Ann_{S}KneeOut Ann_{S}AnkleOut Ann_{S}ShoulderTop Ann_{S}ElbowOut"
    " Ann_{S}WristIn",
}
MARKED = " ".join(
    f"{name}.{side}" for side in "lr" for name in ["asis", "psis", "shin", "foot", "upper_arm", "forearm", "hand"]
)


def labels(template):
    return [name for side in "LR" for name in template.format(S=side).split()]


def write_trc(path, names, cloud):
    head = f"DataRate\tUnits\n30\tm\nFrame#\tTime\t{(chr(9) * 3).join(names)}"
    frames = np.arange(FRAMES)
    np.savetxt(path, np.column_stack([frames, frames / 30, flat(cloud)]), "%.5f", "\t", header=head, comments="")
    return path


@pytest.mark.parametrize("name", SETS)
def test_laboratories_marker_sets(name, tmp_path):
    assert performs(read(write_trc(tmp_path / "a.trc", labels(SETS[name]), points(MARKED))))


def test_subjects_blank_names_and_missing_arms(tmp_path):
    names, cloud = labels(SETS["Plug-in Gait"]), points(MARKED)
    both = [f"{who}:{name}" for who in ("Ann", "Bob") for name in ["", *names]]
    pair = np.hstack([cloud[:, :1], cloud, cloud[:, :1], cloud[::-1] + 2])
    found = read_performances(write_trc(tmp_path / "a.trc", ["", *both[1:]], pair), Conventions())
    assert list(found) == ["Ann", "Bob"] and performs(found["Ann"])
    legs = [0, 1, 2, 3, 7, 8, 9, 10]
    gait = write_trc(tmp_path / "b.trc", [*(names[at] for at in legs), "C7"], np.hstack([cloud[:, legs], points("c7")]))
    performance = read(gait)
    knees = (
        each[:, JOINT["shin.l"]] - each[:, 0]
        for each in (forward_kinematics(performance.joints, performance.motion)[1], places(CLIP))
    )
    assert "they hang" in performance.notes[1] and np.abs(np.subtract(*knees)).max() < 3


def test_a_cut_trc_is_refused(tmp_path):
    trc(path := tmp_path / "a.trc")
    path.write_text("\n".join(path.read_text().splitlines()[:-12]))
    with pytest.raises(RetargetError, match=f"ends after {FRAMES - 12} of the {FRAMES} frames"):
        read(path)


@pytest.mark.filterwarnings("ignore")
def test_c3d(tmp_path):
    c3d = pytest.importorskip("c3d")
    writer, frames = c3d.Writer(point_rate=50), np.pad(1000 * points(MARKED), [(0, 0), (0, 0), (0, 2)])
    frames[5, 6] = 7, 7, 7, -1, -1
    writer.add_frames([(each.astype(np.float32), np.zeros((0, 0))) for each in frames])
    writer.set_point_labels([f"Ann:{name}" for name in labels(SETS["Plug-in Gait"])])
    with (path := tmp_path / "a.c3d").open("wb") as file:
        writer.write(file)
    performance = read(path)
    assert performance.motion.fps == 50 and performs(performance) and "frame 6" in performance.notes[1]
    whole = path.read_bytes()
    for size, words in ((len(whole) // 2, "ends after"), (600, "damaged")):
        path.write_bytes(whole[:size])
        with pytest.raises(RetargetError, match=words):
            read(path)


def test_no_skeleton_lists_more_points_than_it_has():
    assert all(len(each.order.split()) <= min(each.counts) for each in skeletons.ALL)
