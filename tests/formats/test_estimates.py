"""The files of estimators and generators, written here by the same libraries that they use."""

import collections
import gzip
import io
import pickle

import numpy as np
import pytest

from camr_blender import RetargetError
from camr_blender.formats.estimates import bodies, containers, smpl
from camr_blender.formats.estimates.conventions import Conventions
from camr_blender.formats.estimates.reading import read_performances
from camr_blender.humanoid.clip.directions import body_directions
from camr_blender.humanoid.pose import forward_kinematics
from camr_blender.humanoid.rotations import between, from_rotation_vector, rotate, to_rotation_vector, transposed
from camr_blender.humanoid.skeleton import JOINT
from tests.bodies import routine
from tests.rough_motion import TO_Y_UP, joint_positions, places, smpl_parameters

torch, joblib = pytest.importorskip("torch"), pytest.importorskip("joblib")
CLIP = routine(slice(10, 130, 3))
POSE, TRAVEL = smpl_parameters(CLIP)
HANDS = smpl_parameters(CLIP, smpl.FINGERS)[0]


def in_smplx(pose):
    """The same limbs' directions, from SMPL-X's rest pose."""
    turns, at = from_rotation_vector(pose), smpl.BODY.index
    for chain in ("upper_arm forearm hand", "thigh shin foot"):
        for side in "lr":
            names, above = [f"{name}.{side}" for name in chain.split()], np.eye(3)
            for joint, child in zip(names, names[1:], strict=False):
                bones = (TO_Y_UP @ (each[child] - each[joint]) for each in (bodies.SMPLX, bodies.SMPL))
                turns[:, at(joint)] = above.T @ turns[:, at(joint)] @ (above := between(*bones))
    return to_rotation_vector(turns.reshape(-1, 3, 3)).reshape(pose.shape)


POSE_X = in_smplx(POSE)
JOINTS, FRAMES = joint_positions(CLIP), len(CLIP)
MARKERS = {
    "Hip": "thigh",
    "Knee": "shin",
    "Ankle": "foot",
    "Shoulder": "upper_arm",
    "Elbow": "forearm",
    "Wrist": "hand",
}


def flat(*parts):
    return np.concatenate([each.reshape(FRAMES, -1) for each in parts], 1)


def amass(path):
    pose = POSE.copy()
    pose[:, 0] = to_rotation_vector(TO_Y_UP.T @ from_rotation_vector(pose[:, 0]))
    gender = np.array("male", object)
    np.savez(path, poses=flat(pose, HANDS), trans=TRAVEL @ TO_Y_UP, mocap_framerate=50.0, gender=gender)


def meshcapade(path):
    hands = {"leftHandPose": HANDS[:, :15], "rightHandPose": HANDS[:, 15:]}
    with path.open("wb") as file:
        np.savez_compressed(file, bodyPose=POSE_X, bodyTranslation=TRAVEL, frameRate=np.float32(25), **hands)


def aist(path, protocol=2):
    poses = np.asfortranarray(flat(POSE, np.zeros((FRAMES, 6))))
    content = {"smpl_poses": poses, "smpl_trans": 90 * TRAVEL, "smpl_scaling": np.array([90.0]), "loss": np.float32(1)}
    path.write_bytes(pickle.dumps(content, protocol))


def gvhmr(path, **options):
    whole = torch.tensor(flat(POSE_X, TRAVEL)).float()  # its parts are views of one storage
    world = {"global_orient": whole[:, :3], "body_pose": whole[:, 3:66], "transl": whole[:, 66:]}
    camera = {key: -value for key, value in world.items()}
    torch.save({"smpl_params_incam": camera, "smpl_params_global": world, "K": torch.eye(3).half()}, path, **options)


def wham(path, people=(0,), frames=None, **options):
    frames, content = np.arange(FRAMES) if frames is None else frames, collections.defaultdict(dict)
    poses = flat(POSE, np.zeros((FRAMES, 6)))[frames]
    for person in people:
        world = {"pose_world": poses, "trans_world": TRAVEL[frames].astype(">f4"), "frame_ids": 7 + frames}
        content[np.int64(person)] = {"pose": -poses, "trans": -TRAVEL[frames]} | world
    joblib.dump(content, path, **options)


def mdm(path, lengths=(FRAMES,)):
    motion = np.array([JOINTS.transpose(1, 2, 0)] * len(lengths))
    np.save(path, {"motion": motion, "lengths": np.array(lengths), "text": ["a person claps"] * len(lengths)})


def humanml_features(path):
    angles = np.linspace(0, 2, FRAMES)
    headings, ground = from_rotation_vector(np.outer(angles, (0, 1, 0))), JOINTS[:, 0] * (1, 0, 1)
    features = np.zeros((FRAMES, 263))
    features[:-1, 0] = np.diff(angles) / 2
    features[:-1, 1:3] = rotate(headings[1:], np.diff(ground, axis=0))[:, ::2]
    features[:, 3:67] = flat(JOINTS[:, 0, 1], rotate(headings[:, None], JOINTS[:, 1:] - ground[:, None]))
    np.save(path, features)


def human36m(path):
    names = "hips thigh.r shin.r foot.r thigh.l shin.l foot.l spine1 neck head head"
    names += " upper_arm.l forearm.l hand.l upper_arm.r forearm.r hand.r"
    points = places(CLIP)[:, [JOINT[name] for name in names.split()]]
    points[:, 9:11] += (0, -11, 2), (0, -2, 14)
    np.save(path, 10 * points)


def trc(path, separator="\t", point=".", gaps=()):
    names = [side + name for side in "RL" for name in MARKERS]
    values = 10 * places(CLIP)[:, [JOINT[f"{MARKERS[name[1:]]}.{name[0].lower()}"] for name in names]] @ TO_Y_UP.T
    rows = [[str(at + 1), f"{at / 50:.3f}", *(f"{v:.2f}" for v in row.ravel())] for at, row in enumerate(values)]
    for frame in gaps:
        rows[frame][-3:] = "", "", ""
    head = [["PathFileType", "4"], ["DataRate", "NumFrames", "Units"], ["50", str(FRAMES), "mm"]]
    head += [["Frame#", "Time", *(cell for name in names for cell in (name, "", ""))], ["", "", "X1", "Y1", "Z1"], []]
    path.write_text("\r\n".join(separator.join(c.replace(".", point) for c in row) for row in head + rows))


WRITERS = {
    "amass.npz": (amass, 50),
    "meshcapade.smpl": (meshcapade, 25),
    "aist.pkl": (aist, 60),
    "aist5.pkl": (lambda path: aist(path, 5), 60),
    "gvhmr.pt": (gvhmr, 30),
    "old.pt": (lambda path: gvhmr(path, _use_new_zipfile_serialization=False), 30),
    "tensors.pkl": (lambda path: path.write_bytes(pickle.dumps({"joints": torch.tensor(JOINTS)})), 20),
    "wham.pkl": (wham, 30),
    "packed.pkl": (lambda path: wham(path, compress=3), 30),
    "mdm.npy": (mdm, 20),
    "momask.npy": (lambda path: np.save(path, JOINTS), 20),
    "features.npy": (humanml_features, 20),
    "h36m.npy": (human36m, 30),
    "markers.trc": (trc, 50),
    "spreadsheet.trc": (lambda path: trc(path, ";", ","), 50),
}


def read(path, **given):
    (performance,) = read_performances(path, Conventions(**given)).values()
    return performance


def degrees_off(performance):
    ours = body_directions(forward_kinematics(performance.joints, performance.motion)[1])
    return np.degrees(np.arccos((ours * body_directions(places(CLIP))).sum(-1).clip(-1, 1))).max()


@pytest.mark.parametrize("name", WRITERS)
def test_each_layout_gives_the_performance(name, tmp_path):
    write, fps = WRITERS[name]
    write(tmp_path / name)
    performance = read(tmp_path / name)
    assert performance.motion.fps == fps and degrees_off(performance) < 8
    assert np.abs(np.diff(performance.motion.root - CLIP.root, axis=0)).max() < 0.5
    assert performance.present[JOINT["index2.r"]] == (name in ("amass.npz", "meshcapade.smpl"))


def test_fingers_and_the_roll_of_limbs_come_through(tmp_path):
    def degrees(path, joints):
        turns = transposed(read(path).motion.rotations) @ CLIP.rotations
        return np.degrees(np.linalg.norm(to_rotation_vector(turns[:, joints].reshape(-1, 3, 3)), axis=1))

    amass(tmp_path / "a.npz"), np.save(tmp_path / "b.npy", JOINTS)
    assert degrees(tmp_path / "a.npz", slice(None)).max() < 1e-3
    assert np.median(degrees(tmp_path / "b.npy", [JOINT["upper_arm.l"], JOINT["thigh.r"]])) < 12


@pytest.mark.parametrize(
    ("axes", "words"),
    [
        (1000 * TO_Y_UP.T, ["Z up (inferred)", "in mm", "right-handed"]),
        (np.diag([100, -100, -100]), ["-Y up (inferred)", "in cm", "right-handed"]),
        (np.diag([-1, 1, 1]), [" Y up", "in m ", "left-handed (inferred)"]),
    ],
)
def test_conventions_are_inferred_and_reported(axes, words, tmp_path):
    np.save(path := tmp_path / "clip.npy", JOINTS @ axes.T)
    performance = read(path)
    assert degrees_off(performance) < 8 and all(word in performance.notes[0] for word in words)


def test_a_body_that_lies_is_not_stood_up(tmp_path):
    np.save(path := tmp_path / "clip.npy", (JOINTS[-9:] - JOINTS[-1, 0]) @ TO_Y_UP.T + (0, 0.1, 0))
    assert " Y up" in read(path).notes[0]


def test_the_user_overrides_each_convention(tmp_path):
    np.save(path := tmp_path / "clip.npy", JOINTS)
    usual, told = read(path), read(path, up="z", units="dm", handedness="left", fps=48)
    assert told.notes[0].count("(given)") == 4 and told.motion.fps == 48 and degrees_off(told) > 45
    assert told.joints[0, 2] == pytest.approx(usual.joints[0, 2] / 10)


def test_people_and_takes_are_kept_apart(tmp_path):
    wham(tmp_path / "two.pkl", (0, 3)), mdm(tmp_path / "two.npy", (FRAMES, 12))
    assert list(read_performances(tmp_path / "two.pkl", Conventions())) == ["person 0", "person 3"]
    takes = read_performances(tmp_path / "two.npy", Conventions())
    assert {name: len(each.motion) for name, each in takes.items()} == {"take 1": FRAMES, "take 2": 12}


def test_missing_frames_are_bridged_and_noted(tmp_path):
    holed = JOINTS.copy()
    holed[5], holed[6, 20] = np.nan, np.inf
    np.save(tmp_path / "a.npy", holed), trc(tmp_path / "b.trc", gaps=(5, 6))
    wham(tmp_path / "c.pkl", frames=np.delete(np.arange(FRAMES), [5, 6]))
    for path in tmp_path.iterdir():
        performance = read(path)
        assert len(performance.motion) == FRAMES and degrees_off(performance) < 30
        assert "frames 6\N{EN DASH}7" in performance.notes[1]


class Call:
    def __init__(self, *reduced):
        self.reduced = reduced

    def __reduce__(self):
        return self.reduced


@pytest.mark.parametrize("container", ["pickle", "gzip", "npy", "npz", "joblib", "torch"])
def test_a_pickle_that_names_anything_else_is_refused(container, tmp_path):
    content = np.array({"joints": JOINTS, "more": Call(open, (str(tmp_path / "written"), "w"))}, object)
    with (path := tmp_path / "clip.pkl").open("wb") as file:
        {
            "pickle": lambda: pickle.dump(content, file),
            "gzip": lambda: file.write(gzip.compress(pickle.dumps(content))),
            "npy": lambda: np.save(file, content),
            "npz": lambda: np.savez(file, content=content),
            "joblib": lambda: joblib.dump(content, file),
            "torch": lambda: torch.save(content, file),
        }[container]()
    with pytest.raises(RetargetError, match=r"names _?io\.open.*numpy.savez"):
        read(path)
    assert not (tmp_path / "written").exists()


def test_the_size_limits_hold(tmp_path, monkeypatch):
    np.savez_compressed(long := tmp_path / "long.npz", poses=np.zeros((50_001, 72), np.float32))
    with pytest.raises(RetargetError, match="50,001 frames"):
        read(long)
    monkeypatch.setattr(containers, "MOST_BYTES", 100_000)
    (packed := tmp_path / "packed.pkl").write_bytes(gzip.compress(bytes(200_000)))
    for path in (long, packed):
        with pytest.raises(RetargetError, match="the limit is 100,000"):
            read(path)


def test_other_arrays_are_refused_with_what_they_hold(tmp_path):
    np.save(tmp_path / "a.npy", np.ones((9, 19, 3))), np.savez(tmp_path / "b.npz", betas=np.ones(10))
    (tmp_path / "c.trc").write_text("Frame#\tTime\tM1\n1\t0\t1\t2\t3\n")
    for name, words in (("a.npy", r"\(9, 19, 3\)"), ("b.npz", "the keys betas"), ("c.trc", "no left and right hip")):
        with pytest.raises(RetargetError, match=words):
            read(tmp_path / name)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["amass.npz", "aist.pkl", "old.pt", "wham.pkl", "mdm.npy", "markers.trc"])
def test_a_damaged_file_is_read_or_refused(name, tmp_path):
    WRITERS[name][0](path := tmp_path / name)
    whole, random = path.read_bytes(), np.random.default_rng(0)
    for trial in range(40):
        with io.BytesIO(whole[: random.integers(len(whole))] if trial % 4 == 0 else whole) as damaged:
            damaged.seek(random.integers(400 if trial % 2 else len(whole)))
            damaged.write(random.bytes(2))
            path.write_bytes(damaged.getvalue())
        try:
            assert all(
                np.isfinite(each.motion.rotations).all() for each in read_performances(path, Conventions()).values()
            )
        except RetargetError as error:
            assert name in str(error) or "limit" in str(error)
