import pytest

from camr_blender import BoneMap, RetargetError


def test_a_bone_map_of_format_1_opens(tmp_path):
    text = '{"format_version": 1, "source": {"head": "Tête"}, "target": {"neck": ""}}'
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        (path := tmp_path / "map.json").write_text(text, encoding=encoding)
        assert BoneMap.load(path) == BoneMap({"head": "Tête"}, {"neck": ""})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "not valid JSON"),
        ("[]", "not a camr bone map"),
        ('{"format_version": 2}', "newer camr"),
        ('{"format_version": 1, "source": [1]}', "must each give"),
    ],
)
def test_bad_bone_maps_are_explained(tmp_path, text, message):
    (path := tmp_path / "map.json").write_text(text)
    with pytest.raises(RetargetError, match=message):
        BoneMap.load(path)
