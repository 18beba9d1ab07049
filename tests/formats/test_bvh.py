import re

import numpy as np
import pytest

from camr_blender import RetargetError
from camr_blender.formats.bvh import bvh_of, parse_bvh, read_bvh
from tests.bodies import Bones, matrices, random_motion


@pytest.fixture(scope="module")
def written():
    poses = matrices(random_motion(1, size=1.2))
    return bvh_of(Bones().rig(), poses, 30).text(), poses[..., :3, 3]


@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("Frames: 4", "Frames: 5").encode() + b"\n\n",
        lambda text: text.replace("hips", "hüfte").encode("cp1252"),
        lambda text: text.replace(".", ",").replace(",l", ".l").replace(",r", ".r").encode(),
        lambda text: re.sub(r"\n\s*\{", " {", text).replace("\n", "\r").encode("utf-16-le"),
    ],
)
def test_files_as_people_save_them(written, save, tmp_path):
    (path := tmp_path / "clip.bvh").write_bytes(save(written[0]))
    bvh = read_bvh(path)
    order = [bvh.names.index(name) if name in bvh.names else 0 for name in Bones().heads]
    assert np.allclose(bvh.poses()[..., :3, 3][:, order], written[1], atol=1e-4)


@pytest.mark.parametrize("keep", [0, 0.1, 0.97])
def test_truncated_files_are_refused(written, keep, tmp_path):
    (path := tmp_path / "clip.bvh").write_text(written[0][: int(keep * len(written[0]))])
    with pytest.raises(RetargetError, match="not a complete BVH file"):
        read_bvh(path)


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        ("右シューズ", "cp932"),
        ("左ボタン", "cp932"),
        ("臀部 脊柱 脖子 头 左肩 左上臂 左前臂 左手 左大腿 左小腿 左脚", "gbk"),
        ("골반 척추 목 머리 왼쪽어깨 왼팔 왼손 왼다리 왼발", "cp949"),
        ("Таз Спина Шея Голова Плечо Локоть Кисть Бедро Голень Стопа", "cp1251"),
        ("épaule", "cp1252"),
    ],
)
def test_names_in_legacy_encodings(written, names, encoding):
    left = iter(names.split())
    text = re.sub(r"(?<=JOINT )\S+", lambda name: next(left, name[0]), written[0])
    assert set(names.split()) <= set(parse_bvh("clip", text.encode(encoding)).names)


def test_the_root_has_no_offset(written):
    assert not parse_bvh("clip", written[0].encode()).offsets[0].any()
