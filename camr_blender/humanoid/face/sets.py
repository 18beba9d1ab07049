"""The common sets of blend shapes, each as a mix of the units of ARKit's.

A unit has a left and a right half. A name with a side takes that half of its mix, and one without takes both. A mix
lists units or earlier names, each with a weight unless that is 1. Case and separators mean nothing.
"""

UNITS = (
    "eyeBlink", "eyeSquint", "eyeWide", "eyeLookUp", "eyeLookDown", "eyeLookIn", "eyeLookOut",
    "browDown", "browInnerUp", "browOuterUp", "cheekPuff", "cheekSquint", "noseSneer", "tongueOut",
    "jawOpen", "jawForward", "jawSideways", "mouthSideways", "mouthClose", "mouthSmile", "mouthFrown", "mouthDimple",
    "mouthStretch", "mouthPress", "mouthUpperUp", "mouthLowerDown", "mouthRollUpper", "mouthRollLower",
    "mouthShrugUpper", "mouthShrugLower", "mouthFunnelUp", "mouthFunnelDown", "mouthPuckerUp", "mouthPuckerDown",
)  # fmt: skip

# Names whose side is a direction. The names for the right are their mirror images.
DIRECTED = {
    "jaw L": "jawSideways.L",
    "mouth L": "mouthSideways.L",
    "look L": "eyeLookOut.L eyeLookIn.R",
    "eyeLook L": "eyeLookOut.L eyeLookIn.R",
    "eyesLook L": "eyeLookOut.L eyeLookIn.R",
    "eye L look L": "eyeLookOut.L",
    "eye L look R": "eyeLookIn.L",
}

ARKIT = {"mouthFunnel": "mouthFunnelUp mouthFunnelDown", "mouthPucker": "mouthPuckerUp mouthPuckerDown"}

VRM_1 = {
    "aa": "jawOpen=0.7 mouthLowerDown=0.2",
    "ih": "jawOpen=0.15 mouthStretch=0.5 mouthUpperUp=0.3 mouthLowerDown=0.4",
    "ou": "jawOpen=0.1 mouthPucker=0.8 mouthFunnel=0.3",
    "ee": "jawOpen=0.35 mouthStretch=0.4 mouthLowerDown=0.3 mouthDimple=0.2",
    "oh": "jawOpen=0.45 mouthFunnel=0.7 mouthPucker=0.2",
    "blink": "eyeBlink",
    "lookUp": "eyeLookUp",
    "lookDown": "eyeLookDown",
    "happy": "mouthSmile cheekSquint=0.5 eyeSquint=0.4",
    "relaxed": "mouthSmile=0.5 mouthDimple=0.3 browOuterUp=0.2",
    "angry": "browDown noseSneer=0.4 mouthFrown=0.3 eyeSquint=0.3",
    "sad": "browInnerUp=0.9 mouthFrown=0.8 mouthShrugLower=0.2",
    "surprised": "eyeWide=0.9 browInnerUp=0.7 browOuterUp=0.9 jawOpen=0.3",
}

VRM_0 = {
    "a": "aa", "i": "ih", "u": "ou", "e": "ee", "o": "oh", "joy": "happy", "fun": "relaxed", "sorrow": "sad",
}  # fmt: skip

OCULUS = {
    "PP": "mouthPress=0.7 mouthRollUpper=0.3 mouthRollLower=0.3",
    "FF": "jawOpen=0.05 mouthRollLower=0.7 mouthUpperUp=0.3",
    "TH": "jawOpen=0.2 tongueOut=0.3 mouthUpperUp=0.2",
    "DD": "jawOpen=0.2 mouthUpperUp=0.2 mouthLowerDown=0.3",
    "kk": "jawOpen=0.25 mouthStretch=0.2 mouthLowerDown=0.3",
    "CH": "jawOpen=0.1 mouthFunnel=0.6 mouthUpperUp=0.3 mouthLowerDown=0.3",
    "SS": "jawOpen=0.05 mouthStretch=0.3 mouthUpperUp=0.3 mouthLowerDown=0.4",
    "nn": "jawOpen=0.15 mouthLowerDown=0.2",
    "RR": "jawOpen=0.15 mouthPucker=0.4 mouthFunnel=0.3",
}

CHARACTER_CREATOR = {
    "Brow_Raise_Inner": "browInnerUp",
    "Brow_Raise_Outer": "browOuterUp",
    "Brow_Raise": "browInnerUp browOuterUp",
    "Brow_Drop": "browDown",
    "Cheek_Raise": "cheekSquint",
    "Cheek_Blow": "cheekPuff",
    "Mouth_Up_Upper": "mouthUpperUp",
    "Mouth_Down_Lower": "mouthLowerDown",
    "Mouth_Roll_In_Upper": "mouthRollUpper",
    "Mouth_Roll_In_Lower": "mouthRollLower",
    "Mouth_Open": "jawOpen",
    "V_Open": "aa",
    "V_Wide": "ih",
    "V_Tight_O": "ou",
    "V_Tight": "mouthFunnel=0.5 mouthPucker=0.5",
    "V_Explosive": "PP",
    "V_Dental_Lip": "FF",
    "V_Affricate": "CH",
    "V_Lip_Open": "mouthUpperUp=0.5 mouthLowerDown=0.5",
    "V_Tongue_Out": "tongueOut",
}

# What VRoid Studio, MMD and Ready Player Me call the same shapes.
OTHERS = {
    "Eye_Close": "blink", "eyesClosed": "blink", "eyesLookUp": "lookUp", "eyesLookDown": "lookDown",
    "smile": "mouthSmile", "frown": "mouthFrown", "まばたき": "blink",
    "あ": "aa", "い": "ih", "う": "ou", "え": "ee", "お": "oh",
}  # fmt: skip

SETS = (ARKIT, VRM_1, VRM_0, OCULUS, CHARACTER_CREATOR, OTHERS)
# A letter or two name a sound only on their own, or after one of these.
SOUND_PREFIXES = frozenset(("viseme", "visemes", "v", "vi", "mth", "mouth", "phoneme"))
# What has one of these before a known name is another shape: "Brow_Angry" is not "angry".
FACE_WORDS = frozenset((
    "eye", "eyes", "eyeball", "eyelid", "lid", "lash", "brow", "eyebrow", "brw", "mouth", "mth", "lip", "lips", "jaw",
    "cheek", "nose", "tongue", "teeth", "chin", "ear", "upper", "lower",
))  # fmt: skip
