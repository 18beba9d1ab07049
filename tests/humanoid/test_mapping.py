import numpy as np
import pytest

from camr_blender import RetargetError
from camr_blender.humanoid.rig.anatomy import anatomy_of
from camr_blender.humanoid.rig.mapping import mirror_bone
from camr_blender.humanoid.rig.vrm import joints_of_humanoid
from camr_blender.humanoid.skeleton import BODY_JOINTS, FINGERS, JOINTS
from camr_blender.humanoid.types import Skin
from tests.bodies import Bones, body

TRUNK = ("hips", "spine", "spine1", "spine2", "neck", "head")
LIMBS = ("shoulder", "upper_arm", "forearm", "hand", "thigh", "shin", "foot", "toe")
MIXAMO = (
    "Hips Spine Spine1 Spine2 Neck Head",
    "Shoulder Arm ForeArm Hand UpLeg Leg Foot ToeBase",
    "HandThumb# HandIndex# HandMiddle# HandRing# HandPinky#",
)
# The trunk's names, a limb's, the fingers', and how a side is written.
CONVENTIONS = {
    "mixamo": (*MIXAMO, "{Side}{}"),
    "unreal": (
        "pelvis spine_01 spine_02 spine_03 neck_01 head",
        "clavicle upperarm lowerarm hand thigh calf foot ball",
        "thumb_0# index_0# middle_0# ring_0# pinky_0#",
        "{}_{s}",
    ),
    "rigify metarig": (
        "spine spine.001 spine.002 spine.003 spine.004 spine.006",
        "shoulder upper_arm forearm hand thigh shin foot toe",
        "thumb.0# f_index.0# f_middle.0# f_ring.0# f_pinky.0#",
        "{}.{S}",
    ),
    "vrm": (
        "hips spine chest upperChest neck head",
        "Shoulder UpperArm LowerArm Hand UpperLeg LowerLeg Foot Toes",
        "Thumb# Index# Middle# Ring# Little#",
        "{side}{}",
    ),
    "vroid": (
        "J_Bip_C_Hips J_Bip_C_Spine J_Bip_C_Chest J_Bip_C_UpperChest J_Bip_C_Neck J_Bip_C_Head",
        "Shoulder UpperArm LowerArm Hand UpperLeg LowerLeg Foot ToeBase",
        "Thumb# Index# Middle# Ring# Little#",
        "J_Bip_{S}_{}",
    ),
    "character creator": (
        "CC_Base_Hip CC_Base_Waist CC_Base_Spine01 CC_Base_Spine02 CC_Base_NeckTwist01 CC_Base_Head",
        "Clavicle Upperarm Forearm Hand Thigh Calf Foot ToeBase",
        "Thumb# Index# Mid# Ring# Pinky#",
        "CC_Base_{S}_{}",
    ),
    "biped": (
        "Bip01_Pelvis Bip01_Spine Bip01_Spine1 Bip01_Spine2 Bip01_Neck Bip01_Head",
        "Clavicle UpperArm Forearm Hand Thigh Calf Foot Toe0",
        "Finger0# Finger1# Finger2# Finger3# Finger4#",
        "Bip01 {S} {}",
    ),
    "daz": (
        "hip abdomenLower abdomenUpper chestLower neckLower head",
        "Collar ShldrBend ForearmBend Hand ThighBend Shin Foot Toe",
        "Thumb# Index# Mid# Ring# Pinky#",
        "{s}{}",
    ),
    "makehuman": (
        "root spine03 spine02 spine01 neck01 head",
        "clavicle upperarm01 lowerarm01 wrist upperleg01 lowerleg01 foot toe1-1",
        "finger1-# finger2-# finger3-# finger4-# finger5-#",
        "{}.{S}",
    ),
    "smpl": (
        "m_avg_Pelvis m_avg_Spine1 m_avg_Spine2 m_avg_Spine3 m_avg_Neck m_avg_Head",
        "Collar Shoulder Elbow Wrist Hip Knee Ankle Foot",
        "thumb# index# middle# ring# pinky#",
        "m_avg_{S}_{}",
    ),
    "mmd": (
        "下半身 上半身 上半身2 上半身3 首 頭",
        "肩 腕 ひじ 手首 足 ひざ 足首 つま先",
        "親指# 人指# 中指# 薬指# 小指#",
        "{jp}{}",
    ),
    "cmu": (
        "root lowerback upperback thorax lowerneck head",
        "clavicle humerus radius wrist femur tibia foot toes",
        MIXAMO[2],
        "{s}{}",
    ),
}


def renamer(convention, style=str):
    trunk, limbs, fingers, pattern = CONVENTIONS[convention]
    names = dict(zip(TRUNK, trunk.split(), strict=True))
    sided = dict(zip(LIMBS, limbs.split(), strict=True))
    sided |= {
        f"{f}{n}": name.replace("#", str(n))
        for f, name in zip(FINGERS, fingers.split(), strict=True)
        for n in (1, 2, 3)
    }
    for side, jp in (("left", "左"), ("right", "右")):
        words = {"side": side, "Side": side.title(), "s": side[0], "S": side[0].upper(), "jp": jp}
        names |= {f"{joint}.{side[0]}": pattern.format(name, **words) for joint, name in sided.items()}
    return lambda name: style(names.get(name, name))


def meaningless(seed=0):
    numbers, names = np.random.default_rng(seed).permutation(500), {}
    return lambda name: names.setdefault(name, f"Node_{numbers[len(names)]}")


def assert_mapped(bones, rename, joints=None):
    anatomy = anatomy_of(bones.rig(rename), [])
    expected = {joint: rename(joint) for joint in joints or JOINTS if joint in bones.heads}
    assert {joint: anatomy.bone_names.get(joint) for joint in expected} == expected
    return anatomy


@pytest.mark.parametrize("convention", CONVENTIONS)
def test_naming_conventions(convention):
    assert assert_mapped(Bones(), renamer(convention)).doubts == []


@pytest.mark.parametrize("style", [str.upper, str.lower, "mixamorig1:{}".format, 'my "rig".{}'.format, "Ünï_{}".format])
def test_case_prefixes_and_punctuation(style):
    assert_mapped(Bones(), renamer("mixamo", style))


@pytest.mark.parametrize("seed", range(3))
def test_meaningless_names_are_mapped_by_structure_and_flagged(seed):
    anatomy = assert_mapped(Bones(), meaningless(seed))
    assert {"head", "hand.l", "foot.r"} <= set(anatomy.doubts)


@pytest.mark.parametrize("rename", [renamer("unreal"), meaningless()], ids=["named", "unnamed"])
@pytest.mark.parametrize(
    "change",
    [
        lambda b: b.remove(*FINGERS),
        lambda b: b.remove("neck", "shoulder", "toe", *FINGERS),
        lambda b: b.remove("ring", "pinky"),
        lambda b: b.reparent("spine", "thigh.l", "thigh.r"),
        lambda b: b.add("root", None, (0, 0, 0)).reparent("root", "hips", "foot.l", "foot.r"),
        lambda b: b.insert("lowerarm_twist_l", "hand.l").insert("lowerarm_twist_r", "hand.r"),
        lambda b: (
            b.add("hair", "head", (0, 0.1, 1.7))
            .add("jaw", "head", (0, -0.05, 1.6))
            .add("cape", "spine2", (0, 0.2, 1.3))
        ),
        lambda b: b.add("ik_root", None, (0, 0, 0)).add("ik_hand_l", "ik_root", b.heads["hand.l"]),
    ],
    ids=["no fingers", "minimal", "three fingers", "thighs on spine", "feet on root", "twist", "extras", "second root"],
)
def test_other_hierarchies(change, rename):
    assert_mapped(change(Bones()), rename)


@pytest.mark.parametrize("count", range(1, 7))
def test_the_top_spine_bone_is_the_chest(count):
    bones = Bones().remove(*[name for name in ("spine1",) if count < 3])
    if count == 1:
        del bones.reparent("hips", "spine2").heads["spine"], bones.parents["spine"]
    for extra in range(count - 3):
        bones.insert(f"extra{extra}", "spine2", 0.3)
    assert_mapped(bones, renamer("mixamo"), ["hips", "spine2", *JOINTS[4:BODY_JOINTS]])


def test_given_bones_override_the_guess():
    found = anatomy_of(Bones().rig(), [], {"spine1": "", "neck": "spine1"}).bone_names
    assert found["neck"] == "spine1" and "spine1" not in found


@pytest.mark.parametrize(
    ("given", "message"),
    [({"elbow": "hips"}, "unknown joint"), ({"head": "x"}, "no such bone"), ({"head": ""}, "no bone for head")],
)
def test_bad_maps_are_explained(given, message):
    with pytest.raises(RetargetError, match=message):
        anatomy_of(Bones().rig(), [], given)


def test_a_rig_without_arms_is_no_humanoid():
    with pytest.raises(RetargetError, match="not recognised as a humanoid"):
        anatomy_of(Bones().remove("shoulder", "upper_arm", "forearm", "hand", *FINGERS).rig(), [])


def test_zero_length_limbs_are_named():
    bones = Bones()
    bones.heads["hand.l"] = bones.heads["forearm.l"]
    with pytest.raises(RetargetError, match="forearm.l has zero length"):
        anatomy_of(bones.rig(), [])


@pytest.mark.parametrize("rename", [renamer("daz"), meaningless()])
def test_mirror_bone(rename):
    assert mirror_bone(Bones().rig(rename), rename("forearm.l")) == rename("forearm.r")


def with_side_chains(bones, random, count):
    """Mirrored chains as long as limbs, from the head, the chest and the hips."""
    for chain in range(count):
        parent = ("head", "spine2", "hips")[chain % 3]
        start, step = random.uniform(0.05, 0.15, 3), random.uniform((0.02, 0.02, -0.33), (0.12, 0.1, -0.2))
        for side, mirror in (("L", 1), ("R", -1)):
            above = parent
            for link in range(4 + chain % 4):
                head = bones.heads[parent] + (start + link * step) * (mirror, 1, 1)
                bones.add(name := f"Strand{chain}_{side}_{link}", above, head)
                above = name
    return bones


def skin_of(bones, owner=lambda joint: joint):
    character, names = body(), list(bones.heads)
    vertices, joints = np.nonzero(character.weights)
    owners = np.array([names.index(owner(bones.owner(joint))) for joint in JOINTS])
    weights = character.weights[vertices, joints]
    return Skin(
        "body",
        character.vertices / 100,
        character.triangles,
        vertices,
        owners[joints],
        weights,
        np.zeros(len(character.vertices)),
    )


@pytest.mark.parametrize("seed", range(12))
def test_prefixes_and_side_chains_do_not_change_the_map(seed):
    random = np.random.default_rng(seed)
    style = ["Actor1_{}", "R2 Tip {}", "hero{}", "a:b|Ring_{}_bind", "L_Wing_{}", "Head01.{}"][seed % 6].format
    known = renamer([name for name in CONVENTIONS if name not in ("mmd", "cmu", "rigify metarig")][seed % 9], style)
    bones = with_side_chains(Bones(), random, int(random.integers(1, 40)))
    anatomy = assert_mapped(
        bones, lambda name: name if name.startswith("Strand") else known(name), JOINTS[:BODY_JOINTS]
    )
    assert anatomy.doubts == []


@pytest.mark.parametrize("seed", range(4))
def test_side_chains_are_not_taken_for_the_limbs_of_an_unnamed_rig(seed):
    bones, rename = with_side_chains(Bones(), np.random.default_rng(seed), 3), meaningless(seed)
    found = anatomy_of(bones.rig(rename), [skin_of(bones)]).bone_names
    assert all(found[joint] == rename(joint) for joint in JOINTS[:BODY_JOINTS])


def test_names_outrank_the_lengths_of_bones():
    bones = Bones()
    for side, sign in (("l", 1), ("r", -1)):
        for joint, reach in (("shoulder", 0.65), ("upper_arm", 0.53), ("forearm", 0.32)):
            bones.heads[f"{joint}.{side}"] = bones.heads[f"hand.{side}"] - (sign * reach, 0, 0)
    assert_mapped(bones, renamer("mixamo"))


def test_a_guess_that_the_skin_contradicts_is_refused():
    bones = Bones()
    armless = skin_of(
        bones, lambda joint: "spine2" if joint.endswith(".l") and JOINTS.index(joint) not in range(14, 18) else joint
    )
    with pytest.raises(RetargetError, match="the bones that move its skin"):
        anatomy_of(bones.rig(meaningless()), [armless])


def test_a_robot_with_serial_numbers_no_hands_and_feet_on_its_root():
    bones = Bones().remove("hand", "toe").add("root", None, (0, 0, 0)).add("top", "root", (0, 0, 0.1))
    bones.reparent("top", "hips", "foot.l", "foot.r")
    names = {"upper_arm": "UpperArm", "forearm": "LowerArm", "thigh": "UpperLeg", "shin": "LowerLeg"}

    def rename(name):
        part, _, side = name.partition(".")
        return f"{names.get(part, part.title())}{side.upper()}_{list(bones.heads).index(name)}"

    assert "hand.l" not in assert_mapped(bones, rename).bone_names


def test_vrm_roles_of_both_versions():
    old = joints_of_humanoid({"spine": "a", "chest": "b", "leftThumbProximal": "c", "rightLittleDistal": "d"})
    assert (old["spine"], old["spine1"], old["spine2"], old["thumb1.l"], old["pinky3.r"]) == ("a", "", "b", "c", "d")
    assert joints_of_humanoid({"leftThumbMetacarpal": "a", "leftThumbProximal": "b"})["thumb2.l"] == "b"
